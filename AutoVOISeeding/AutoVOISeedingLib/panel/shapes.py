"""Planes and boxes in the panel: what they are called, and handles on one at a time, in the views that show it."""

import itertools
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from AutoVOISeedingLib.nodes import regions, views
from AutoVOISeedingLib.nodes.registry import is_output
from AutoVOISeedingLib.nodes.volumes import across_world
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
                    set_handles(other, False)
            self._observers.clear()
            self._node = node
            if node is None:
                return
            set_handles(node, True, tilt=tilt)
            limit_to_crossed_slices(node)
            for view in views.nodes_of(self._scene, "vtkMRMLSliceNode"):
                self._observers.add(view, "ModifiedEvent", lambda *_event: limit_to_crossed_slices(node))

    def bringIntoView(self, node: Any) -> None:
        with views.rendering_paused():
            views.move_slices(self._scene, node.GetCenterWorld())


_NEAR_MM = 2.0


def set_handles(node: Any, on: bool, *, tilt: bool = False) -> None:
    """Arrows move and dots resize. The rings that tilt cover much of a slice, so they show only when asked for."""
    display = node.GetDisplayNode()
    if display is None or not (on or display.GetHandlesInteractive()):
        return
    modifying = display.StartModify()
    display.SetHandlesInteractive(on)
    display.SetTranslationHandleVisibility(not tilt)
    display.SetScaleHandleVisibility(not tilt)
    display.SetRotationHandleVisibility(tilt)
    if not on:
        display.RemoveAllViewNodeIDs()
    display.EndModify(modifying)


def _is_crossed(corners_world: np.ndarray, sliceNode: Any) -> bool:
    to_world = slicer.util.arrayFromVTKMatrix(sliceNode.GetSliceToRAS())
    heights = (corners_world - to_world[:3, 3]) @ to_world[:3, 2]
    return heights.min() <= _NEAR_MM and heights.max() >= -_NEAR_MM


def limit_to_crossed_slices(node: Any) -> None:
    """Slicer draws handles on every slice, however far the shape is from it."""
    scene, display, affine = node.GetScene(), node.GetDisplayNode(), regions.own_affine(node)
    if scene is None or display is None:
        return
    unit_corners = itertools.product((-0.5, 0.5), repeat=3)
    corners = np.array([across_world(node, (affine @ [*corner, 1])[:3], to_world=True) for corner in unit_corners])
    crossed = [view for view in views.nodes_of(scene, "vtkMRMLSliceNode") if _is_crossed(corners, view)]
    wanted = [view.GetID() for view in (*views.nodes_of(scene, "vtkMRMLViewNode"), *crossed)]
    if wanted != list(display.GetViewNodeIDs()):
        display.SetViewNodeIDs(wanted)
