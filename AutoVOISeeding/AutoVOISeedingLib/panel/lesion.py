"""The lesion, and how the chosen tracts are shown beside it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import qt
from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from AutoVOISeedingLib.logic.lesions import LesionChoice
from AutoVOISeedingLib.nodes.segments import names_in
from AutoVOISeedingLib.nodes.volumes import image_array
from AutoVOISeedingLib.panel.controls import WARNING, say
from AutoVOISeedingLib.panel.painting import open_segment_editor, prepare_segment_editor
from AutoVOISeedingLib.panel.section import Section, Services


def _choices(node: Any) -> dict[str, str]:
    """The text for each segment's ID, or for each label's number."""
    if node is None or not node.IsA("vtkMRMLLabelMapVolumeNode"):
        return names_in(node)
    if node.GetImageData() is None:
        return {}
    labels = np.unique(image_array(node.GetImageData()))
    return {str(int(label)): _("Label {number}").format(number=int(label)) for label in labels[labels > 0]}


class LesionSection(Section):
    def __init__(self, services: Services, chosen: Callable[[], list[Any]]) -> None:
        super().__init__(services, "Lesion")
        ui, self._chosen = self.ui, chosen
        self._segments: dict[str, str] = {}
        self._stamp: object = None
        self._used: Any = None
        self._words = ""
        services.selectors.add(ui.lesion)
        self.on(ui.lesion, "currentNodeChanged(vtkMRMLNode*)", self._nodeChosen)
        self.onClick(ui.look, self._nodeChosen)
        self.on(ui.segments, "itemChanged(QListWidgetItem*)", self._segmentsTicked)
        self.onClick(ui.editRegion, self._editRegion)
        self.onClick(ui.byDistance, lambda: self.logic.colourByDistance(chosen(), ui.byDistance.checked))
        self.onClick(ui.surface, self._showMargins)
        self.onClick(ui.outline, self._showMargins)
        self.on(ui.margin, "valueChanged(int)", self._showMargins)

    def _nodeChosen(self) -> None:
        node = self.ui.lesion.currentNode()
        self.logic.setLesion("none" if node is None and not self.ui.look.checked else node)

    def _segmentsTicked(self) -> None:
        items = map(self.ui.segments.item, range(self.ui.segments.count))
        ticked = [key for key, item in zip(self._segments, items, strict=True) if item.checkState() == qt.Qt.Checked]
        if not ticked:
            raise InputError(_("A lesion needs at least one segment. For no lesion, choose None."))
        self.logic.setLesion(self.ui.lesion.currentNode(), segment="" if ticked == list(self._segments) else ticked)

    def _showSegments(self, node: Any, chosen: str | list[str]) -> None:
        """Each with a tick. A label map is searched for its labels only when it has changed."""
        box, image = self.ui.segments, node.GetImageData() if node and node.IsA("vtkMRMLVolumeNode") else None
        if (stamp := (node, image.GetMTime() if image else names_in(node))) != self._stamp:
            self._stamp, self._segments = stamp, _choices(node)
            box.clear()
            box.addItems(list(self._segments.values()))
        for index, key in enumerate(self._segments):
            is_ticked = not chosen or key in ([chosen] if isinstance(chosen, str) else chosen)
            box.item(index).setCheckState(qt.Qt.Checked if is_ticked else qt.Qt.Unchecked)
        box.visible = len(self._segments) > 1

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
                self._words = self._used.in_words()
        ui.lesion.setCurrentNode(lesion["node"])
        ui.lesion.enabled = self.logic.input()[0] is not None
        self._showSegments(lesion["node"], lesion["segment"])
        ui.look.visible = lesion["node"] is None
        ui.look.checked, ui.look.enabled = lesion["looking"], ui.lesion.enabled
        ui.editRegion.visible = self._used is not None and not self._used.given and lesion["node"] is None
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
