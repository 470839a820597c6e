"""The list of named tracts, their ROIs and their profiles."""

from typing import Any

import qt
from slicer.i18n import tr as _

from autovoi.core.statuses import Status
from AutoVOISeedingLib.nodes.views import rendering_paused
from AutoVOISeedingLib.panel.controls import ask_folder, fill_with_measures, say
from AutoVOISeedingLib.panel.painting import open_segment_editor, prepare_segment_editor
from AutoVOISeedingLib.panel.plots import Plots
from AutoVOISeedingLib.panel.rows import Key, RowList
from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.tract_rows import GROUPINGS, rows_of

_ATLASES: tuple[dict[str, str], ...] = ({}, {"only": "all"}, {"atlas": "landmarks"})
"""Keywords of `findTracts`, in the order of the form's list."""
_DISTANCE_COLUMN = 2


class TractsSection(Section):
    def __init__(self, services: Services, plots: Plots) -> None:
        super().__init__(services, "Tracts")
        ui, logic = self.ui, self.logic
        self.rows = RowList(ui.table, lambda ticks, _names: self.attempt(lambda: self._ticked(ticks)))
        self._hasDistances = False
        ui.table.setColumnHidden(_DISTANCE_COLUMN, True)
        self._measures: list[str] = []
        self.onClick(ui.findTracts, lambda: self.start(logic.findTracts, **self.atlas()))
        self.onClick(ui.otherAtlas, self._otherAtlas)
        self.onClick(ui.undo, lambda: self.start(logic.undo))
        self.on(ui.search, "textChanged(QString)", services.refreshSoon)
        self.on(ui.grouping, "currentIndexChanged(int)", services.refreshSoon)
        self.on(ui.table, "itemSelectionChanged()", self._selected)
        self.onClick(ui.alone, self._showAlone)
        self.onClick(ui.plotProfile, lambda: self._plot(plots))
        self.onClick(ui.editRois, self._editRois)
        self.onClick(ui.retrack, lambda: self.start(logic.retrackTract, self._one()))
        self.onClick(ui.saveRois, self._save)

    def reset(self) -> None:
        self.ui.alone.checked, self.ui.search.text = False, ""
        self.rows.show([])

    def atlas(self) -> dict[str, Any]:
        return _ATLASES[self.ui.atlas.currentIndex]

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
        chosen = self.rows.chosen()
        self.logic.showOnlyTracts(chosen if chosen and self.ui.alone.checked else None)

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
            self.start(self.logic.findTracts, atlas=folder)

    def _followLesion(self, hasDistances: bool) -> None:
        """Groups or another order would hide which tracts are nearest. The user may choose them again."""
        if hasDistances != self._hasDistances:
            self._hasDistances = hasDistances
            self.ui.table.setColumnHidden(_DISTANCE_COLUMN, not hasDistances)
            self.ui.table.header().setSortIndicator(-1, qt.Qt.AscendingOrder)
            self.ui.grouping.currentIndex = len(GROUPINGS) - 1 if hasDistances else 0

    def refresh(self) -> None:
        ui, tracts = self.ui, self.logic.tractTable()
        self._measures = fill_with_measures(ui.measure, list(self.logic.maps()))
        self._followLesion(any("lesion_distance_mm" in tract for tract in tracts))
        rows = rows_of(tracts, GROUPINGS[ui.grouping.currentIndex], ui.search.text)
        self.rows.show(rows)
        ui.summary.text = _("{count} tracts").format(count=len(tracts)) if tracts else ""
        if len(rows) < len(tracts):
            ui.summary.text = _("{shown} of {count} tracts").format(shown=len(rows), count=len(tracts))
        if care := sum(tract["status"] != Status.OK for tract in tracts):
            ui.summary.text += _(", {count} to check").format(count=care)
        say(ui.details, self.rows.details() or _("Choose a tract to move the views to it."))
        ui.findTracts.enabled = ui.otherAtlas.enabled = self.logic.input()[0] is not None
        ui.plotProfile.enabled = ui.editRois.enabled = ui.retrack.enabled = len(self.rows.chosen()) == 1
        ui.saveRois.enabled = ui.alone.enabled = bool(tracts)
        ui.undo.enabled = self.logic.canUndo()
