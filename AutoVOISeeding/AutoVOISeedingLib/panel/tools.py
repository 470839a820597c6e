"""The head of the review: which results show, Undo, and the tools that edit the chosen row's fibres."""

from collections.abc import Callable
from functools import partial
from typing import Any

from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from AutoVOISeedingLib.logic.display import WAYS
from AutoVOISeedingLib.panel.controls import say
from AutoVOISeedingLib.panel.pointer import Stroke
from AutoVOISeedingLib.panel.section import Section, Services

_TOOLS = ("erase", "keep", "add")


class ToolsSection(Section):
    def __init__(self, services: Services, chosen: Callable[[], list[Any]], taken_up: Callable[[], None]) -> None:
        """`taken_up` is called when a tool is."""
        super().__init__(services, "Tools")
        ui, logic, self._chosen, self._takenUp = self.ui, self.logic, chosen, taken_up
        self.tool: str | None = None
        for way in WAYS:
            self.onClick(getattr(ui, way), partial(logic.showWay, way))
        for tool in _TOOLS:
            self.onClick(getattr(ui, tool), partial(self._toggle, tool))
        self.onClick(ui.outlines, lambda: logic.showOutlines(ui.outlines.checked))
        self.onClick(ui.undo, lambda: self.start(logic.undo))
        self.onClick(ui.reset, lambda: self.start(logic.resetFibres, chosen()[0]))

    def reset(self) -> None:
        self.tool = None

    def _toggle(self, tool: str) -> None:
        self.tool = None if tool == self.tool else tool
        if self.tool is not None:
            self._takenUp()

    def apply(self, stroke: Stroke) -> None:
        logic, bundle = self.logic, self._chosen()[0]
        (logic.setTractVisible if isinstance(bundle, str) else logic.setVoiVisible)(bundle, True)
        # A slice shows the voxels that it cuts, so it reaches that far.
        depth = max(logic.input()[0].GetSpacing()) if stroke.is_on_slice else None
        drawing = bundle, stroke.points, stroke.normal
        if self.tool == "erase":
            self.start(logic.eraseFibres, *drawing, radiusMm=stroke.radius_mm, depthMm=depth, eyeWorld=stroke.eye)
        elif self.tool == "keep" and not stroke.is_click:
            self.start(logic.keepFibres, *drawing, depthMm=depth, eyeWorld=stroke.eye)
        elif self.tool == "add" and stroke.is_click and stroke.is_on_slice:
            self.start(logic.addFibres, bundle, stroke.points[0])
        else:
            raise InputError(self._hint())

    def _hint(self) -> str:
        hints = {
            "erase": _("Draw over the fibres to remove, in a slice or in 3D."),
            "keep": _("Draw an outline around the fibres to keep, in a slice or in 3D."),
            "add": _("Click in a slice where a part is missing."),
        }
        return f"{hints[self.tool]} {_('Press the button again to move the views.')}" if self.tool else ""

    def refresh(self) -> None:
        ui, chosen, shown = self.ui, self._chosen(), self.logic.displayOptions()
        rows = {"tracts": self.logic.tractTable(), "vois": self.logic.voiTable()}
        way = shown["way"] or "tracts"
        ui.tracts.enabled, ui.vois.enabled, ui.outlines.checked = (
            bool(rows["tracts"]),
            bool(rows["vois"]),
            shown["outlines"],
        )
        getattr(ui, way).checked = True
        if len(chosen) != 1 or shown["hidden"]:
            self.tool = None
        for tool in _TOOLS:
            button = getattr(ui, tool)
            button.enabled, button.checked = len(chosen) == 1 and not shown["hidden"], tool == self.tool
        ui.reset.enabled = any(row["edited"] and [row.get("id", row["name"])] == chosen for row in rows[way])
        ui.undo.enabled = self.logic.canUndo()
        say(ui.hint, self._hint())
