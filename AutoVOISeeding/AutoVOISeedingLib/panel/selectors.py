"""Node selectors that list no output of ours, and never move to another node by themselves."""

from collections.abc import Sequence
from typing import Any

import vtk

from AutoVOISeedingLib.observing import Observers


class Selectors:
    def __init__(self, scene: Any) -> None:
        self._scene = scene
        self._selectors: list[Any] = []
        self._observers = Observers()

        @vtk.calldata_type(vtk.VTK_OBJECT)
        def removing(_scene: Any, _event: str, node: Any) -> None:
            self._letGoOf(node)

        # Ahead of the selectors' own observers: one whose node is removed jumps to the next in its list.
        self._observers.add(scene, scene.NodeAboutToBeRemovedEvent, removing, priority=100.0)

    def add(self, *selectors: Any) -> None:
        for selector in selectors:
            selector.setMRMLScene(self._scene)
            self._selectors.append(selector)

    def _letGoOf(self, node: Any) -> None:
        for selector in self._selectors:
            if selector.currentNode() is node:
                blocked = selector.blockSignals(True)  # it is not the user's choice
                selector.setCurrentNode(None)
                selector.blockSignals(blocked)

    def hide(self, outputs: Sequence[Any]) -> None:
        for selector in self._selectors:
            kinds, model = selector.nodeTypes, selector.sortFilterProxyModel()
            hidden = [node.GetID() for node in outputs if any(map(node.IsA, kinds))]
            if list(model.hiddenNodeIDs) != hidden:
                model.hiddenNodeIDs = hidden

    def cleanup(self) -> None:
        self._observers.clear()
