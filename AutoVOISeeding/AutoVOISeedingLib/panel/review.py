"""The table of VOIs, and their editing."""

from collections.abc import Callable
from functools import cache
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from autovoi.core import columns
from autovoi.core.errors import InputError
from autovoi.core.statuses import Status
from autovoi.tracts.atlas.names import built_in_names, planning_rank
from AutoVOISeedingLib.logic.session import Key
from AutoVOISeedingLib.logic.vois import NOT_TRACKED
from AutoVOISeedingLib.nodes.views import rendering_paused
from AutoVOISeedingLib.panel.controls import say
from AutoVOISeedingLib.panel.painting import open_segment_editor, prepare_segment_editor
from AutoVOISeedingLib.panel.rows import Row, RowList
from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.status import status_text, with_labels

_GROUPS = ("explained", "unexplained", "not compared")


@cache
def _texts() -> dict[str, str]:
    """Translated once, since a translation is slow and every row needs these."""
    return {
        "left-right": _("left-right"),
        "front-back": _("front-back"),
        "up-down": _("up-down"),
        "fa": _("{name}: mean FA {fa:.2f}."),
        "seeding": _("Planes {planes:g} %, seeds per voxel {seeds}."),
        "runs as": _("Its fibres run as {tract}."),
        "explained": _("Named by the atlas"),
        "unexplained": _("Not explained"),
        "not compared": _("Not compared yet"),
    }


def _group(voi: columns.Row) -> str:
    if voi["tract"] is None:
        return "not compared"
    return "explained" if voi["tract"] else "unexplained"


def _rows(vois: list[columns.Row]) -> list[Row]:
    """Once tracts are named, they are grouped by whether the atlas explains them. A group's tick shows it."""
    if all(voi["tract"] is None for voi in vois):
        return [_row(voi, "") for voi in vois]
    return [_row(voi, _texts()[group]) for group in _GROUPS for voi in vois if _group(voi) == group]


def _row(voi: columns.Row, group: str) -> Row:
    texts = _texts()
    details = texts["fa"].format(**voi)
    if voi["planes"] and voi["seeds"]:
        details += " " + texts["seeding"].format(**voi)
    if voi["tract"]:
        details += " " + texts["runs as"].format(**voi)
    return Row(
        key=voi["id"],
        colour=voi["colour"],
        visible=voi["visible"],
        cells=(
            voi["name"],
            texts[voi["direction"]],
            voi["voxels"],
            voi["fibres"],
            status_text(voi["status"], voi["edited"]),
        ),
        details=f"{details} {with_labels(voi['reason'])}".strip(),
        needs_care=voi["status"] not in (Status.OK, NOT_TRACKED),
        group=group,
    )


class ReviewSection(Section):
    def __init__(self, services: Services, chooseTract: Callable[[str], None]) -> None:
        super().__init__(services, "Review")
        self._chooseTract = chooseTract
        ui, logic = self.ui, self.logic
        self.rows = rows = RowList(
            ui.table, lambda *edits: self.attempt(lambda: self._edited(*edits)), [_texts()["explained"]]
        )
        self._clickedInView = False
        self._keys: list[Key] = []
        self.on(ui.table, "itemSelectionChanged()", self._selected)
        self.on(ui.table, "itemDoubleClicked(QTreeWidgetItem*,int)", lambda: rows.rename(self.one()))
        self.onClick(ui.alone, self._showAlone)
        self.onClick(ui.union, lambda: self.start(logic.union, *rows.chosen()))
        self.onClick(ui.intersection, lambda: self.start(logic.intersection, *rows.chosen()))
        self.onClick(ui.difference, lambda: self.start(logic.difference, *rows.chosen()))
        self.onClick(ui.remove, lambda: self.start(logic.delete, *rows.chosen()))
        self.onClick(ui.rename, lambda: rows.rename(self.one()))
        self.onClick(ui.paint, self._paint)
        self.onClick(ui.makeTract, self._makeTract)

    def one(self) -> int:
        if len(chosen := self.rows.chosen()) != 1:
            raise InputError(_("Choose one VOI in the table first."))
        return chosen[0]

    def chooseAt(self, pointWorld: Any) -> None:
        """Choose a VOI under a click, without moving the view. Each further click goes on to the next one there."""
        there, chosen = self.logic.voisAt(pointWorld), self.rows.chosen()
        if not self.ui.alone.checked:
            shown = {voi["id"] for voi in self.logic.voiTable() if voi["visible"]}
            there = [voi for voi in there if voi in shown] or there
        if not there:
            return
        place = (there.index(chosen[0]) + 1) % len(there) if len(chosen) == 1 and chosen[0] in there else 0
        self._clickedInView = True
        try:
            with rendering_paused():
                self.rows.choose(there[place])
        finally:
            self._clickedInView = False
        if len(there) > 1:
            text = _("This is {place} of {count} VOIs there. Click again for the next.")
            self.services.status.tell(text.format(place=place + 1, count=len(there)))

    def reset(self) -> None:
        self.ui.alone.checked = False
        self.rows.show([])

    def _selected(self) -> None:
        with rendering_paused():
            if (chosen := self.rows.chosen()) and not self._clickedInView:
                self.logic.centreViews(chosen[-1])
            self.logic.highlightVois(chosen)
            if self.ui.alone.checked:
                self._showAlone()

    def _showAlone(self) -> None:
        chosen = self.rows.chosen()
        self.logic.showOnly(chosen if chosen and self.ui.alone.checked else None)

    def _edited(self, ticks: dict[Key, bool], names: dict[Key, str]) -> None:
        if ticks:  # in one call, since a group's tick changes many
            self.logic.showOnly([voi["id"] for voi in self.logic.voiTable() if ticks.get(voi["id"], voi["visible"])])
        for voi, name in names.items():
            self.start(self.logic.rename, voi, name)

    def _paint(self) -> None:
        voi = self.one()
        prepare_segment_editor()
        self.logic.setVoiVisible(voi, True)
        self.start(
            self.logic.showStage, "merged", then=lambda _volume: open_segment_editor(*self.logic.paintingNodes(voi))
        )

    def _makeTract(self) -> None:
        chosen = self.rows.chosen()
        alike = {voi["tract"] for voi in self.logic.voiTable() if voi["id"] in chosen}
        listed = sorted(
            built_in_names(), key=lambda tract: (tract.name not in alike, planning_rank(tract.name) is None)
        )
        names = {f"{tract.name}: {tract.title}": tract.name for tract in listed}
        # Cancel returns the item that the dialog started with, so that one is empty.
        label, window = _("Choose the tract's name, or type one:"), slicer.util.mainWindow()
        if answer := qt.QInputDialog.getItem(window, _("Make a tract"), label, ["", *names], 0, True).strip():
            name = names.get(answer, answer)
            self.start(self.logic.tractFromVois, name, *chosen, then=lambda _result: self._chooseTract(name))

    def refresh(self) -> None:
        ui, rows = self.ui, _rows(self.logic.voiTable())
        self.rows.show(rows)
        if (keys := sorted(row.key for row in rows)) != self._keys:
            self._keys = keys
            if rows and ui.alone.checked:  # new VOIs start visible
                self._showAlone()
            if rows:  # a scene keeps its highlight, and not its chosen rows
                self.logic.highlightVois(self.rows.chosen())
        count, care = len(self.rows.chosen()), sum(row.needs_care for row in rows)
        ui.summary.text = _("{count} VOIs").format(count=len(rows)) if rows else ""
        if unexplained := sum(row.group == _texts()["unexplained"] for row in rows):
            ui.summary.text += _(", {count} not explained").format(count=unexplained)
        if care:
            ui.summary.text += _(", {count} to check").format(count=care)
        say(ui.details, self.rows.details() or _("Choose a row, or click a VOI in a slice."))
        ui.union.enabled, ui.remove.enabled, ui.alone.enabled = count >= 2, count >= 1, bool(rows)
        ui.intersection.enabled = ui.difference.enabled = count == 2
        ui.rename.enabled = ui.paint.enabled = count == 1
        ui.makeTract.enabled = count >= 1
        # Each pair is of use only where the other is not, so they take turns.
        ui.intersection.visible = ui.difference.visible = count >= 2
        ui.rename.visible = ui.paint.visible = count < 2
