"""A tract with a margin around it: one model, which is a surface in 3D and an outline on the slices."""

from typing import Any

import numpy as np
import vtk
from slicer.i18n import tr as _

from autovoi.bundles.bundle import Bundle
from autovoi.planning.margins import distances_around
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.volumes import fill_image

MARGIN = "MarginOf"
"""Followed by the role of the tract's fibres."""
_MM = "AutoVOISeeding.MarginMm"


def surface_of(bundle: Bundle, margin_mm: float) -> Any:
    """It touches no node, so a worker thread may call it."""
    distances, grid = distances_around(bundle.fibres.points_ras, margin_mm)
    image = fill_image(vtk.vtkImageData(), -distances.astype(np.float32))  # normals point to lower values
    image.SetOrigin(*grid.affine[:3, 3])
    contour = vtk.vtkFlyingEdges3D()
    contour.SetInputData(image)
    contour.SetValue(0, -margin_mm)
    contour.ComputeScalarsOff()
    contour.Update()
    return contour.GetOutput()


def margin_mm(node: Any) -> float:
    return float(node.GetAttribute(_MM))


def show_margin(registry: Registry, role: str, bundle: Bundle, mm: float, surface: Any) -> Any:
    name = _("{name} with {mm:g} mm").format(name=bundle.name, mm=mm)
    node = registry.node(MARGIN + role, "vtkMRMLModelNode", name, "Tracts")
    node.SetAttribute(_MM, str(mm))
    node.SetAndObservePolyData(surface)
    if node.GetDisplayNode() is None:
        node.CreateDefaultDisplayNodes()
        node.GetDisplayNode().SetOpacity(0.35)
        node.GetDisplayNode().SetSliceIntersectionThickness(2)
    node.GetDisplayNode().SetColor(*bundle.colour)
    return node
