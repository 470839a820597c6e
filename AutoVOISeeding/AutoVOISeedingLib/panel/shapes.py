"""Planes and boxes in the panel: what they are called, and which has handles."""

from typing import Any

from slicer.i18n import tr as _

from AutoVOISeedingLib.nodes import handles, views
from AutoVOISeedingLib.nodes.registry import is_output
from AutoVOISeedingLib.observing import Observers

OPERATORS = ("not", "and", "or")
"""In the order of the forms' lists."""
AFTER_DRAG_MS = 30


def rule_title(number: int, operator: str, node: Any) -> str:
    meanings = {
        "not": _("NOT: fibres must avoid {what}"),
        "and": _("AND: fibres must meet {what}"),
        "or": _("OR: fibres must meet {what} or another OR"),
    }
    if node is None:
        what = _("a deleted node")
    elif not is_output(node):
        what = node.GetName()
    elif node.IsA("vtkMRMLMarkupsPlaneNode"):
        what = _("plane {number}").format(number=number)
    else:
        what = _("box {number}").format(number=number)
    return meanings[operator].format(what=what)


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
