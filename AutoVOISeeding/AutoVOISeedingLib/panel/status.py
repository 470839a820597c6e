"""What stays in sight under the input: progress, Cancel, the last message, and the findings."""

from collections.abc import Sequence
from typing import Any

from slicer.i18n import tr as _

from autovoi.core import compiling
from autovoi.core.findings import Finding, Severity, Subject, note
from AutoVOISeedingLib.jobs import Job
from AutoVOISeedingLib.panel.controls import ERROR, WARNING, say
from AutoVOISeedingLib.panel.wording import with_labels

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
            notes.insert(0, note(Subject.VERDICT, self._verdict))
        ui.showNotes.text, ui.showNotes.visible = _("Notes ({count})").format(count=len(notes)), bool(notes)
        say(ui.warnings, "\n".join(map(_in_words, warnings)), WARNING)
        say(ui.notes, "\n".join(map(_in_words, notes)) if ui.showNotes.checked else "")
        ui.fixGradients.visible = any(finding.subject == Subject.ORIENTATION for finding in warnings)
        shown = [label for label in (ui.warnings, ui.notes) if label.text]
        height = sum(label.heightForWidth(self.widget.width - 30) + 4 for label in shown)
        ui.findings.setFixedHeight(min(height, _TALLEST_FINDINGS))
        ui.findings.visible = bool(shown)
