"""The lesion, and how the chosen tracts are shown beside it."""

from collections.abc import Callable
from typing import Any

from slicer.i18n import tr as _

from AutoVOISeedingLib.logic.lesions import LesionChoice
from AutoVOISeedingLib.nodes.segments import names_in
from AutoVOISeedingLib.panel.controls import WARNING, fill, say
from AutoVOISeedingLib.panel.painting import open_segment_editor, prepare_segment_editor
from AutoVOISeedingLib.panel.section import Section, Services


def _choices(node: Any, chosen: str) -> dict[str, str]:
    """The text for each segment ID. A label map counts whole, unless a script chose one of its labels."""
    if node is None:
        return {}
    choices = {"": _("All segments")} | names_in(node)
    choices.setdefault(chosen, chosen)
    return choices


class LesionSection(Section):
    def __init__(self, services: Services, chosen: Callable[[], list[Any]]) -> None:
        super().__init__(services, "Lesion")
        ui, self._chosen = self.ui, chosen
        self._segments: list[str] = []
        self._used: Any = None
        self._words = ""
        services.selectors.add(ui.lesion)
        self.on(ui.lesion, "currentNodeChanged(vtkMRMLNode*)", self._nodeChosen)
        self.onClick(ui.look, self._nodeChosen)
        self.on(ui.segment, "activated(int)", self._segmentChosen)
        self.onClick(ui.editRegion, self._editRegion)
        self.onClick(ui.byDistance, lambda: self.logic.colourByDistance(chosen(), ui.byDistance.checked))
        self.onClick(ui.surface, self._showMargins)
        self.onClick(ui.outline, self._showMargins)
        self.on(ui.margin, "valueChanged(int)", self._showMargins)

    def _nodeChosen(self) -> None:
        node = self.ui.lesion.currentNode()
        if node is None:
            self.logic.setLesion(None if self.ui.look.checked else "none")
        else:
            self.logic.setLesion(node, segment=next(filter(None, _choices(node, "")), ""))

    def _segmentChosen(self) -> None:
        self.logic.setLesion(self.ui.lesion.currentNode(), segment=self._segments[self.ui.segment.currentIndex])

    def _editRegion(self) -> None:
        prepare_segment_editor()
        node, segmentId = self.logic.adoptAbnormalRegion()
        open_segment_editor(node, self.logic.result().colorFA, segmentId)

    def _showMargins(self) -> None:
        ui = self.ui
        options = {"marginMm": ui.margin.value, "surface": ui.surface.checked, "outline": ui.outline.checked}
        self.start(self.logic.showMargins, self._chosen(), **options)

    def _message(self, lesion: LesionChoice) -> tuple[str, str]:
        """The text and its colour."""
        if lesion["stale"] and self.logic.tractogram():
            return _("The tracts do not know of this change yet. Press Name its fibres."), WARNING
        if lesion["stale"]:
            return _("The tracts do not know of this change yet. Press Name tracts."), WARNING
        if lesion["used"] is None:
            return "", ""
        caution = _("Distances hold only for the fibres that were found.")
        if lesion["used"].given:
            return f"{_('Lesion')}: {self._words}. {caution}", ""
        return f"{_('Abnormal region, and no diagnosis')}: {self._words}. {caution}", WARNING

    def refresh(self) -> None:
        ui, lesion = self.ui, self.logic.lesion()
        if lesion["used"] is not self._used:
            self._used = lesion["used"]
            if self._used is not None:
                self._words, ui.section.collapsed = self._used.in_words(), False
        ui.lesion.setCurrentNode(lesion["node"])
        ui.lesion.enabled = self.logic.input()[0] is not None
        choices = _choices(lesion["node"], lesion["segment"])
        self._segments = list(choices)
        fill(ui.segment, list(choices.values()))
        if choices:
            ui.segment.currentIndex = self._segments.index(lesion["segment"])
        ui.segment.visible, ui.look.visible = bool(choices), not choices
        ui.look.checked, ui.look.enabled = lesion["looking"], ui.lesion.enabled
        ui.editRegion.visible = self._used is not None and not self._used.given and not choices
        say(ui.message, *self._message(lesion))
        self._refreshLook()

    def _refreshLook(self) -> None:
        ui, chosen = self.ui, self._chosen()
        ui.surface.enabled = ui.outline.enabled = ui.margin.enabled = bool(chosen)
        ui.byDistance.enabled = bool(chosen) and self._used is not None
        if self.services.runner.busy:  # or a control would jump back before its step has run
            return
        look = self.logic.tractLook(chosen[-1]) if chosen else {}
        for name in ("byDistance", "surface", "outline"):
            getattr(ui, name).checked = bool(look.get(name))
        if margin_mm := look.get("marginMm"):
            ui.margin.value = round(margin_mm)
