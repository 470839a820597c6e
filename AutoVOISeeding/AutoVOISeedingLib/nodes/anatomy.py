"""The scan's anatomical image, and the transform that puts the scan on it.

The anatomy stays where it is, with whatever was drawn on it. The scan moves, and its results follow.
"""

from typing import Any

import numpy as np
import slicer
import vtk

from autovoi.core.grid import Grid
from AutoVOISeedingLib.nodes import views, volumes
from AutoVOISeedingLib.nodes.registry import SPACE, Registry
from AutoVOISeedingLib.nodes.segments import SEGMENTATION

_OVERLAY_OPACITY = 0.4


def patient_of(node: Any) -> tuple[str, str]:
    """The ID and name that Slicer's DICOM browser gave it; empty for a node from elsewhere."""
    hierarchy = node.GetScene().GetSubjectHierarchyNode()
    item = hierarchy.GetItemByDataNode(node)
    patient = item and hierarchy.GetItemAncestorAtLevel(item, "Patient")
    if not patient:
        return "", ""
    name = hierarchy.GetItemAttribute(patient, "DICOM.PatientName")
    if name == "No name":  # the browser's own words
        name = ""
    return hierarchy.GetItemAttribute(patient, "DICOM.PatientID"), name


def add_volume(scene: Any, name: str, values: np.ndarray, grid: Grid) -> Any:
    node = scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", scene.GenerateUniqueName(name))
    return volumes.write_volume(node, grid.to_canonical(values), grid)


def put_beside(node: Any, other: Any) -> None:
    """In the same study, and so with the same patient."""
    hierarchy = node.GetScene().GetSubjectHierarchyNode()
    item, beside = hierarchy.GetItemByDataNode(node), hierarchy.GetItemByDataNode(other)
    if beside and item:
        hierarchy.SetItemParent(item, hierarchy.GetItemParent(beside))
    elif beside:
        hierarchy.CreateItem(hierarchy.GetItemParent(beside), node)


def _is_drawn_on(node: Any, image: Any, scan: Any) -> bool:
    if not node.IsA(SEGMENTATION):
        own, of_image, of_scan = (volumes.read_volume(each)[1] for each in (node, image, scan))
        return own.shares_lattice(of_image) and not own.shares_lattice(of_scan)
    return node.GetNodeReference(node.GetReferenceImageGeometryReferenceRole()) is image


def put_scan_on(nodes: Registry, anatomy: Any, from_scan: np.ndarray) -> None:
    """The user's mask and regions keep their place on the scan, or its results would no longer be theirs."""
    scan, move = nodes.get("Input"), nodes.get("AnatomyTransform")
    riders = []
    for role in nodes.roles():
        node = nodes.get(role)
        if node is anatomy or role.startswith(("Anatomy", SPACE)) or not node.IsA("vtkMRMLTransformableNode"):
            continue
        if role == "Lesion" and _is_drawn_on(node, anatomy, scan):
            continue
        if node.GetParentTransformNode() is scan.GetParentTransformNode():
            riders.append(node)
    if move is None:  # not one of the registry's own, which would put it under itself
        move = nodes.scene.AddNewNodeByClass("vtkMRMLLinearTransformNode", nodes.titled("Move to the anatomy"))
        nodes.set("AnatomyTransform", move)
    if anatomy.GetParentTransformNode() is move:
        anatomy.SetAndObserveTransformNodeID(None)
    matrix = vtk.vtkMatrix4x4()
    slicer.util.updateVTKMatrixFromArray(matrix, from_scan)
    move.SetMatrixTransformToParent(matrix)
    move.SetAndObserveTransformNodeID(anatomy.GetTransformNodeID())
    for node in riders:
        node.SetAndObserveTransformNodeID(move.GetID())
    nodes.set("AnatomyImage", anatomy)
    nodes.follow_input()


def show_overlay(nodes: Registry, visible: bool, over: Any = None) -> None:
    """The anatomy in the slices, with or without the scan's direction colours, or another volume, `over` it."""
    over = over or nodes.get("ColourFA") or nodes.get("Input")
    for composite in views.nodes_of(nodes.scene, "vtkMRMLSliceCompositeNode"):
        composite.SetBackgroundVolumeID(nodes.get("AnatomyImage").GetID())
        composite.SetForegroundVolumeID(over.GetID() if visible else None)
        composite.SetForegroundOpacity(_OVERLAY_OPACITY)


def is_overlay_shown(nodes: Registry, over: Any = None) -> bool:
    anatomy = nodes.get("AnatomyImage")
    composites = views.nodes_of(nodes.scene, "vtkMRMLSliceCompositeNode")
    if over is not None:
        composites = [one for one in composites if one.GetForegroundVolumeID() == over.GetID()]
    return anatomy is not None and any(
        one.GetBackgroundVolumeID() == anatomy.GetID() and one.GetForegroundVolumeID() for one in composites
    )


def show_scan(nodes: Registry) -> None:
    """The scan's direction colours in the slices: over its anatomy, if that is what they show."""
    colours, anatomy = nodes.get("ColourFA") or nodes.get("Input"), nodes.get("AnatomyImage")
    if anatomy in views.backgrounds(nodes.scene):
        show_overlay(nodes, is_overlay_shown(nodes))
    elif colours:
        views.show_in_slices(nodes.scene, colours)
