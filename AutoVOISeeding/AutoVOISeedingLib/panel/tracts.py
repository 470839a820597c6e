"""The list of named tracts, with full titles, groups and search; their ROIs and their profiles."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import qt
from slicer.i18n import tr as _

from autovoi.core import columns
from autovoi.core.statuses import Status
from autovoi.core.tract_names import Side, TractName
from autovoi.tracts.atlas.names import group_of, planning_rank
from AutoVOISeedingLib.logic.session import Key
from AutoVOISeedingLib.nodes.views import rendering_paused
from AutoVOISeedingLib.panel.controls import ask_folder, fill_with_measures, say
from AutoVOISeedingLib.panel.painting import open_segment_editor, prepare_segment_editor
from AutoVOISeedingLib.panel.rows import Row, RowList
from AutoVOISeedingLib.panel.runner import Keywords
from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.status import Plots, status_text, with_labels

Tract = columns.Row
_MANY = 12  # more tracts than this hide each other


def _is_main(tract: Tract) -> bool:
    return planning_rank(tract["name"]) is not None


def _side(tract: Tract) -> Side | None:
    return TractName.parse(tract["name"]).side


@cache
def _other_kind() -> str:
    return _("Other")


def _by_kind(tract: Tract) -> str:
    """The atlas's own group if it gives one, and otherwise the one that the name is known for."""
    return tract.get("group") or group_of(tract["name"]) or _other_kind()


def _by_side(tract: Tract) -> str:
    return {Side.LEFT: _("Left"), Side.RIGHT: _("Right"), None: _("Both sides")}[_side(tract)]


def _needs_care(tract: Tract) -> bool:
    return tract["status"] != Status.OK or bool(tract.get("deviation"))


def _by_status(tract: Tract) -> str:
    return _("To check") if _needs_care(tract) else _("OK")


GROUPINGS: tuple[Callable[[Tract], str], ...] = (_by_kind, _by_side, _by_status, lambda tract: "")
"""In the order of the form's list."""


def _title(tract: Tract) -> str:
    title, side = tract.get("title") or tract["name"], _side(tract)
    if side is None or title == tract["name"] or side.value in title.lower():
        return title
    return f"{title}, {_('left') if side == Side.LEFT else _('right')}"


def _row(tract: Tract, group: str) -> Row:
    size = tract.get(columns.CROSS_SECTION)
    details = _("{name}: {fibres:,} fibres").format(**tract)
    if tract.get("seeds_per_ml") and tract["yield"]:  # its count of fibres only follows the seeding
        details += _(", from {share:.1%} of the seeds in its corridor").format(share=tract["yield"])
    if tract["volume_mm3"] is not None:
        details += _(", {ml:.1f} ml").format(ml=tract["volume_mm3"] / 1e3)
    if tract["fa"] is not None:
        details += _(", mean FA {fa:.2f}").format(fa=tract["fa"])
    distance = tract.get("lesion_distance_mm")
    if distance is not None:
        distance = round(distance, 1)
        text = _(". It is {mm:g} mm from the lesion, with {ml:.1f} ml within 5 mm")
        details += text.format(mm=distance, ml=tract["within_5mm_mm3"] / 1e3)
    status = status_text(tract["status"], tract["edited"])
    if tract.get("made_from"):
        details += _(". You made it from {made_from}").format(**tract)
        status = (
            _("Yours")
            if tract["status"] == Status.OK and not tract["edited"]
            else _("{status}, yours").format(status=status)
        )
    if tract.get("deviation") and status == status_text(Status.OK):  # a bare "OK" would be read as healthy
        status = _("OK, deviates")
    return Row(
        key=tract["name"],
        colour=tract["colour"],
        visible=tract["visible"],
        cells=(_title(tract), None if size is None else round(size), distance, status),
        details=" ".join(filter(None, [tract.get("deviation"), f"{details}.", with_labels(tract["reason"])])),
        needs_care=_needs_care(tract),
        group=group,
    )


def _matches(row: Row, word: str) -> bool:
    """At the start of a word, so that "or" finds the optic radiation and not every "superior"."""
    text = f" {row.cells[0]} {row.key} {row.cells[-1]} {row.group}".lower()
    return any(mark + word in text for mark in " -_")


def rows_of(tracts: Sequence[Tract], grouping: Callable[[Tract], str], search: str) -> list[Row]:
    rows = [_row(tract, grouping(tract)) for tract in tracts]
    if grouping is _by_kind and len(tracts) > _MANY:  # the main ones lead, and the many callosal ones come last
        ranked = sorted(filter(_is_main, tracts), key=lambda tract: planning_rank(tract["name"]) or 0)
        main = [_row(tract, _("Main")) for tract in ranked]
        sided = {grouping(tract) for tract in tracts if _side(tract)}
        others = [row for row, tract in zip(rows, tracts, strict=True) if not _is_main(tract)]
        rows = main + sorted(others, key=lambda row: row.group not in sided)
    return [row for row in rows if all(_matches(row, word) for word in search.lower().split())]


_ATLASES: tuple[dict[str, str], ...] = ({}, {"only": "all"}, {"atlas": "landmarks"})
"""Keywords of `findTracts`, in the order of the form's list."""
_DISTANCE_COLUMN = 2


class TractsSection(Section):
    def __init__(self, services: Services, plots: Plots) -> None:
        super().__init__(services, "Tracts")
        ui, logic = self.ui, self.logic
        self.rows = RowList(ui.table, lambda ticks, _names: self.attempt(lambda: self._ticked(ticks)))
        self._hasDistances = False
        self._shownBefore: list[str] | None = None  # while the chosen ones show alone
        ui.table.setColumnHidden(_DISTANCE_COLUMN, True)
        self._measures: list[str] = []
        self.onClick(ui.findTracts, self.name)
        self.onClick(ui.otherAtlas, self._otherAtlas)
        self.on(ui.search, "textChanged(QString)", services.refreshSoon)
        self.on(ui.grouping, "currentIndexChanged(int)", services.refreshSoon)
        self.on(ui.table, "itemSelectionChanged()", self._selected)
        self.onClick(ui.alone, self._showAlone)
        self.onClick(ui.plotProfile, lambda: self._plot(plots))
        self.onClick(ui.editRois, self._editRois)
        self.onClick(ui.retrack, lambda: self.start(logic.retrackTract, self._one()))
        self.onClick(ui.saveRois, self._save)

    def reset(self) -> None:
        self.ui.alone.checked, self.ui.search.text, self.ui.seeds.value = False, "", 0
        self._shownBefore = None
        self.rows.show([])

    def name(self, **keywords: Any) -> None:
        """Name tracts by the atlas that is chosen."""
        self._name(_ATLASES[self.ui.atlas.currentIndex] | keywords)

    def _name(self, keywords: Keywords) -> None:
        are_first = not self.logic.tractTable()

        def named(_result: Any) -> None:
            tracts = self.logic.tractTable()
            if are_first and len(tracts) > _MANY and (main := list(filter(_is_main, tracts))):
                self.logic.showOnlyTracts([tract["name"] for tract in main])
            self.services.review()

        seeds = {"seeds": self.ui.seeds.value} if self.ui.seeds.value else {}
        self.start(self.logic.findTracts, then=named, **seeds, **keywords)

    def _plot(self, plots: Plots) -> None:
        measure = self._measures[self.ui.measure.currentIndex]
        self.start(self.logic.plotProfile, self._one(), measure, spread=True, then=plots.show)

    def _one(self) -> str:
        return self.rows.chosen()[0]

    def _selected(self) -> None:
        with rendering_paused():
            if chosen := self.rows.chosen():
                self.logic.centreViewsOnTract(chosen[-1])
            if self.ui.alone.checked:
                self._showAlone()

    def _showAlone(self) -> None:
        """Afterwards those come back that were on show, since all at once hide each other."""
        tracts, chosen, before = self.logic.tractTable(), self.rows.chosen(), self._shownBefore
        if chosen and self.ui.alone.checked:
            if before is None:
                self._shownBefore = [tract["name"] for tract in tracts if tract["visible"]]
            self.logic.showOnlyTracts(chosen)
        elif before is not None:
            self._shownBefore = None
            self.logic.showOnlyTracts([tract["name"] for tract in tracts if tract["name"] in before + chosen])

    def _ticked(self, ticks: dict[Key, bool]) -> None:
        with rendering_paused():
            for name, visible in ticks.items():
                self.logic.setTractVisible(str(name), visible)

    def _editRois(self) -> None:
        prepare_segment_editor()
        self.start(self.logic.showTractRois, self._one(), then=self._openEditor)

    def _openEditor(self, segmentation: Any) -> None:
        first = segmentation.GetSegmentation().GetNthSegmentID(0)
        open_segment_editor(segmentation, self.logic.result().colorFA, first)

    def _save(self) -> None:
        if folder := ask_folder(_("Save the ROIs in an empty folder")):
            self.start(self.logic.saveRois, folder, only=self.rows.chosen() or None, then=self.saved)

    def _otherAtlas(self) -> None:
        if folder := ask_folder(_("Choose an atlas folder or saved ROIs")):
            self._name({"atlas": folder})

    def _followLesion(self, hasDistances: bool) -> None:
        """Groups or another order would hide which tracts are nearest. The user may choose them again."""
        if hasDistances != self._hasDistances:
            self._hasDistances = hasDistances
            self.ui.table.setColumnHidden(_DISTANCE_COLUMN, not hasDistances)
            self.ui.table.header().setSortIndicator(-1, qt.Qt.AscendingOrder)
            self.ui.grouping.currentIndex = len(GROUPINGS) - 1 if hasDistances else 0

    def refresh(self) -> None:
        ui, tracts = self.ui, self.logic.tractTable()
        self._measures = fill_with_measures(ui.measure, list(self.logic.maps()), [columns.CROSS_SECTION])
        self._followLesion(any("lesion_distance_mm" in tract for tract in tracts))
        rows = rows_of(tracts, GROUPINGS[ui.grouping.currentIndex], ui.search.text)
        self.rows.show(rows)
        ui.summary.text = _("{count} tracts").format(count=len(tracts)) if tracts else ""
        if len(rows) < len(tracts):
            ui.summary.text = _("{shown} of {count} tracts").format(shown=len(rows), count=len(tracts))
        if care := sum(map(_needs_care, tracts)):
            ui.summary.text += _(", {count} to check").format(count=care)
        say(ui.details, self.rows.details() or _("Choose a tract to move the views to it."))
        ui.findTracts.enabled = ui.otherAtlas.enabled = self.logic.input()[0] is not None
        ui.plotProfile.enabled = ui.editRois.enabled = ui.retrack.enabled = len(self.rows.chosen()) == 1
        if any(tract.get("made_from") and [tract["name"]] == self.rows.chosen() for tract in tracts):
            ui.editRois.enabled = ui.retrack.enabled = False  # it has no ROIs
        ui.saveRois.enabled = ui.alone.enabled = bool(tracts)
