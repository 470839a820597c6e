"""Other programs' work: maps to measure along the tracts, and a tractogram to name."""

import re
from collections.abc import Callable
from typing import Any

from slicer.i18n import tr as _

from AutoVOISeedingLib.panel.controls import say
from AutoVOISeedingLib.panel.section import Section, Services


class OwnDataSection(Section):
    def __init__(self, services: Services, name: Callable[..., None]) -> None:
        """`name` starts `findTracts` with the atlas that is chosen."""
        super().__init__(services, "OwnData")
        ui, logic = self.ui, self.logic
        services.selectors.add(ui.map, ui.fibres)
        self.on(ui.map, "currentNodeChanged(vtkMRMLNode*)", self._mapChosen)
        self.on(ui.fibres, "currentNodeChanged(vtkMRMLNode*)", lambda: None)
        self.onClick(ui.addMap, self._addMap)
        self.onClick(ui.removeMaps, lambda: self.start(logic.setMaps, None))
        self.onClick(ui.nameFibres, lambda: name(fibres=ui.fibres.currentNode()))
        self.reset()

    def reset(self) -> None:
        self.ui.map.setCurrentNode(None)
        self.ui.fibres.setCurrentNode(None)
        self._named: Any = None
        self.ui.mapName.text = ""

    def _mapChosen(self) -> None:
        node = self.ui.map.currentNode()
        self.ui.mapName.text = re.sub(r"^[\W\d_]+|[^\w.-]", "", node.GetName())[:40] if node else ""

    def _addMap(self) -> None:
        self.start(self.logic.setMaps, self.logic.maps() | {self.ui.mapName.text.strip(): self.ui.map.currentNode()})

    def refresh(self) -> None:
        ui, maps, hasScan = self.ui, self.logic.maps(), self.logic.input()[0] is not None
        named = (self.logic.tractogram() or {}).get("node")
        if named is not self._named:  # otherwise the user may be choosing another
            self._named = named
            ui.fibres.setCurrentNode(named)
        if ui.map.currentNode() is None:
            ui.mapName.text = ""
        ui.mapName.enabled = ui.map.currentNode() is not None
        ui.addMap.enabled = hasScan and ui.map.currentNode() is not None
        ui.nameFibres.enabled = hasScan and ui.fibres.currentNode() is not None
        ui.removeMaps.visible = bool(maps)
        text = _("In the tables and profiles: {names}.").format(names=", ".join(maps))
        say(ui.maps, text if maps else "")
