"""Which plane or box has handles."""

from typing import Any

from AutoVOISeedingLib.nodes import handles, views
from AutoVOISeedingLib.observing import Observers


class Handles:
    def __init__(self, scene: Any) -> None:
        self._scene = scene
        self._node: Any = None
        self._observers = Observers()

    def give(self, node: Any, others: list[Any], *, tilt: bool = False) -> None:
        """Handles for `node`, which may be None, and none for `others`."""
        with views.rendering_paused():
            for other in [*others, self._node]:
                if other is not None and other is not node:
                    handles.set_handles(other, False)
            self._observers.clear()
            self._node = node
            if node is None:
                return
            handles.set_handles(node, True, tilt=tilt)
            handles.limit_to_crossed_slices(node)
            for view in views.nodes_of(self._scene, "vtkMRMLSliceNode"):
                self._observers.add(view, "ModifiedEvent", lambda *_event: handles.limit_to_crossed_slices(node))

    def bringIntoView(self, node: Any) -> None:
        with views.rendering_paused():
            views.move_slices(self._scene, node.GetCenterWorld())
