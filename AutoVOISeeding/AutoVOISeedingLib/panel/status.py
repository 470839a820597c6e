"""What stays in sight under the input: progress, Cancel, messages, findings, and the way back from a plot."""

import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import slicer
from slicer.i18n import tr as _

from autovoi.core import compiling
from autovoi.core.findings import Finding, Severity, Subject, note
from autovoi.core.parameters import PARAMETERS
from autovoi.core.statuses import Status
from AutoVOISeedingLib.jobs import Job
from AutoVOISeedingLib.logic.vois import NOT_TRACKED
from AutoVOISeedingLib.panel.controls import ERROR, WARNING, say


# Tables ask for these at every refresh, and each of Slicer's translations inspects the call stack.
@cache
def status_text(status: str, is_edited: bool = False) -> str:
    """Short enough for a narrow column. The reason is shown in full for the chosen row."""
    texts = {
        NOT_TRACKED: _("Not tracked"),
        Status.OK: _("OK"),
        Status.TOO_SHORT: _("Too short"),
        Status.NO_FIBRES: _("No fibres"),
        Status.FEW_FIBRES: _("Few fibres"),
        Status.INCOMPLETE: _("Incomplete"),
        Status.NOT_FOUND: _("No result"),
        Status.PARTLY_COVERED: _("Cut off"),
        Status.OUTSIDE_SCAN: _("Not in scan"),
        Status.DOUBTFUL_DATA: _("Poor data"),
        Status.DOUBTFUL_REGISTRATION: _("Doubtful"),
        Status.REGISTRATION_FAILED: _("Failed"),
        Status.BAD_SOURCE: _("Bad source"),
    }
    text = texts.get(status) or status.replace("_", " ").capitalize()
    if is_edited:
        return _("Edited") if status == Status.OK else _("{status}, edited").format(status=text)
    return text


@lru_cache(maxsize=512)
def with_labels(text: str) -> str:
    """A message with each parameter called what its control is called, and not by its keyword or flag."""
    for name, parameter in PARAMETERS.items():
        # A keyword that is also a plain word, such as "seeds", stays.
        spellings = [parameter.flag, name] if "_" in name else [parameter.flag]
        for spelling in spellings:
            if spelling in text:
                text = re.sub(rf"(?<![\w/\\-]){spelling}(?![\w/\\-])", f'"{_(parameter.label)}"', text)
    return text


_TALLEST_FINDINGS = 76  # pixels; more of them scroll


def _in_words(finding: Finding) -> str:
    if finding.subject == Subject.ORIENTATION and finding.severity == Severity.WARNING:
        return finding.cause  # its remedy is the button below
    return with_labels(str(finding))


class StatusStrip:
    def __init__(self, widget: Any, ui: Any) -> None:
        self.widget, self.ui = widget, ui
        self._findings: Sequence[Finding] = ()
        self._verdict = ""
        ui.showNotes.connect("clicked(bool)", lambda *_checked: self.showFindings(self._findings))

    def tell(self, text: str) -> None:
        say(self.ui.message, text)

    def complain(self, text: str) -> None:
        say(self.ui.message, with_labels(text), ERROR)

    def showProgress(self, job: Job | None, busy: bool) -> None:
        self.ui.cancel.enabled = busy
        self.ui.bar.value = round(100 * job.fraction) if job else 0
        if job is None:
            self.ui.bar.format = _("Ready")
        elif compiling.active.is_set():
            self.ui.bar.format = _("Compiling, on first use only...")
        else:
            self.ui.bar.format = f"{_(job.stage) or _('Starting')}..."

    def showVerdict(self, verdict: Any) -> None:
        """Its grade always shows. The whole of it is the tool tip, and the first of the notes."""
        self._verdict = self.ui.verdict.toolTip = "" if verdict is None else str(verdict)
        if verdict is None:
            say(self.ui.verdict, "")
        else:
            colour = {"fair": WARNING, "poor": ERROR}.get(verdict.grade, "")
            say(self.ui.verdict, _("Data: {grade}").format(grade=_(str(verdict.grade))), colour)

    def showFindings(self, findings: Sequence[Finding]) -> None:
        """Warnings always show. Notes are one click away."""
        ui, self._findings = self.ui, findings
        warnings = [finding for finding in findings if finding.severity == Severity.WARNING]
        notes = [finding for finding in findings if finding.severity == Severity.NOTE]
        if self._verdict:
            notes = [note(Subject.VERDICT, self._verdict), *(one for one in notes if one.subject != Subject.VERDICT)]
        ui.showNotes.text, ui.showNotes.visible = _("Notes ({count})").format(count=len(notes)), bool(notes)
        say(ui.warnings, "\n".join(map(_in_words, warnings)), WARNING)
        say(ui.notes, "\n".join(map(_in_words, notes)) if ui.showNotes.checked else "")
        ui.fixGradients.visible = any(finding.subject == Subject.ORIENTATION for finding in warnings)
        shown = [label for label in (ui.warnings, ui.notes) if label.text]
        height = sum(label.heightForWidth(self.widget.width - 30) + 4 for label in shown)
        ui.findings.setFixedHeight(min(height, _TALLEST_FINDINGS))
        ui.findings.visible = bool(shown)


class Plots:
    """A plot in place of the 3D view, and the way back."""

    def __init__(self, closeButton: Any, renderOnce: Callable[[], None]) -> None:
        self._button, self._renderOnce = closeButton, renderOnce
        self._layouts: tuple[int, int] | None = None  # before the plot, and with it
        closeButton.connect("clicked(bool)", lambda *_checked: self.close())

    def show(self, chart: Any) -> None:
        manager = slicer.app.layoutManager()
        before = manager.layout
        self._renderOnce()
        slicer.modules.plots.logic().ShowChartInLayout(chart)
        if manager.layout != before:
            self._layouts = before, manager.layout
            self._button.visible = True

    def close(self) -> None:
        manager = slicer.app.layoutManager()
        if self._layouts is not None and manager.layout == self._layouts[1]:  # unless the user has chosen another
            self._renderOnce()
            manager.setLayout(self._layouts[0])
        self._layouts = None
        self._button.visible = False
