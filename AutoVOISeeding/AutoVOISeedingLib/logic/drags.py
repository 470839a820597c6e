"""Drags of planes and boxes, so that all the steps of one are undone together."""

from collections.abc import Callable
from typing import Any

from AutoVOISeedingLib.observing import Observers


class Drags:
    def __init__(self, moved: Callable[[], None]) -> None:
        self._moved = moved
        self._observers = Observers()
        self._nodes: list[Any] = []
        self.active = False
        self._has_undo_step = False

    def watch(self, nodes: list[Any]) -> None:
        markups = [node for node in nodes if node.IsA("vtkMRMLMarkupsNode")]
        if markups == self._nodes:
            return
        self._observers.clear()
        self._nodes, self.active, self._has_undo_step = markups, False, False
        for node in markups:
            self._observers.add(node, node.PointStartInteractionEvent, self._start)
            self._observers.add(node, node.PointEndInteractionEvent, self._end)
            for event in ("ModifiedEvent", node.PointModifiedEvent):
                self._observers.add(node, event, lambda *_event: self._moved())

    def _start(self, *_event: Any) -> None:
        self.active, self._has_undo_step = True, False

    def _end(self, *_event: Any) -> None:
        self.active = False
        self._moved()

    def continues(self, changed: bool) -> bool:
        """Call it each time that the nodes are read. Returns whether a change belongs to the last undo step."""
        continued = self._has_undo_step
        self._has_undo_step = self.active and (continued or changed)
        return continued
