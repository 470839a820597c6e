"""Handles on one markups plane or box at a time, and only in the views where it can be seen."""

import itertools
from typing import Any

import numpy as np
import slicer

from AutoVOISeedingLib.nodes import regions, views
from AutoVOISeedingLib.nodes.volumes import across_world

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
