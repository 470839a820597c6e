"""The lesion that the tracts were found around, their colouring by the distance to it, and their margins."""

from typing import Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from autovoi.bundles.bundle import Bundle
from autovoi.core.grid import Grid
from autovoi.planning.lesions.distances import POINT_DISTANCES, point_distances
from autovoi.planning.lesions.lesion import Lesion
from autovoi.planning.margins import distances_around
from AutoVOISeedingLib.nodes import compact, fibres, segments
from AutoVOISeedingLib.nodes.registry import Registry, display_nodes
from AutoVOISeedingLib.nodes.segments import SEGMENTATION
from AutoVOISeedingLib.nodes.volumes import fill_image

SHOWN = "ShownLesion"
"""The role of the segmentation. The user's own choice has the role "Lesion"."""
LEGEND = "DistanceLegend"
REGION, OEDEMA = "region", "oedema"
_FARTHEST_MM = 20.0
_STOPS_MM = (0.0, 5.0, 10.0, _FARTHEST_MM)
_COLOURS = np.array([(1.0, 0.1, 0.1), (1.0, 0.85, 0.1), (0.2, 0.85, 0.4), (0.2, 0.4, 1.0)])


def show_lesion(registry: Registry, lesion: Lesion | None, stored: Grid) -> None:
    if lesion is None:
        registry.remove_all(SHOWN)
        return
    name = _("Lesion as used") if lesion.given else _("Abnormal region (no diagnosis)")
    node = registry.node(SHOWN, SEGMENTATION, registry.titled(name))
    parts = [segments.Segment(REGION, name, (1.0, 1.0, 1.0), np.flatnonzero(lesion.mask))]
    if lesion.oedema.any():
        parts.append(segments.Segment(OEDEMA, _("Oedema"), (0.3, 0.8, 1.0), np.flatnonzero(lesion.oedema)))
    segments.write_segments(node, parts, stored)
    display = node.GetDisplayNode()
    display.SetOpacity2DFill(0.15)
    display.SetOpacity3D(0.5)
    if lesion.oedema.any():
        display.SetSegmentVisibility3D(OEDEMA, False)  # it would hide the tracts that run through it
        display.SetSegmentVisibility2DOutline(OEDEMA, False)  # it would be taken for a tract's
    node.CreateClosedSurfaceRepresentation()


def is_coloured(node: Any) -> bool:
    display = node and fibres.line_display(node)
    return bool(display and display.GetScalarVisibility() and display.GetActiveScalarName() == POINT_DISTANCES)


def _colour_table(registry: Registry) -> Any:
    if table := registry.get("DistanceColours"):
        return table
    table = registry.node("DistanceColours", "vtkMRMLColorTableNode", "Distance to the lesion")
    table.SetTypeToUser()
    table.SetNumberOfColors(64)
    for index, mm in enumerate(np.linspace(0, _FARTHEST_MM, 64)):
        table.SetColor(index, f"{mm:.1f} mm", *(np.interp(mm, _STOPS_MM, channel) for channel in _COLOURS.T), 1.0)
    return table


def _set_distances(node: Any, lesion: Lesion | None) -> None:
    """Only a coloured node holds them, since they make a saved scene a third larger."""
    polydata = vtk.vtkPolyData()
    polydata.ShallowCopy(node.GetPolyData())
    polydata.GetPointData().RemoveArray(POINT_DISTANCES)
    if lesion is not None:
        array = numpy_to_vtk(point_distances(lesion, vtk_to_numpy(polydata.GetPoints().GetData())), deep=True)
        array.SetName(POINT_DISTANCES)
        polydata.GetPointData().AddArray(array)
    compact.replace_lines(node, polydata)


def _use_scale(registry: Registry, display: Any) -> None:
    display.SetAndObserveColorNodeID(_colour_table(registry).GetID())
    display.SetScalarRangeFlag(display.UseManualScalarRange)
    display.SetScalarRange(0, _FARTHEST_MM)


def colour_by_distance(registry: Registry, node: Any, lesion: Lesion | None) -> None:
    """Without a lesion, the lines get their own colour back. SlicerDMRI's hidden tubes fail on an active scalar."""
    display, is_bundle = fibres.line_display(node), node.IsA(fibres.FIBRE_BUNDLE)
    if lesion is None:
        display.SetScalarVisibility(False)
        display.SetActiveScalarName(None)
        if is_bundle:
            display.SetColorModeToSolid()
        _set_distances(node, None)
        return
    _set_distances(node, lesion)
    _use_scale(registry, display)
    if is_bundle:
        display.SetColorModeToScalarData()  # first, since it assigns a scalar in no other mode
    display.SetActiveScalar(POINT_DISTANCES, vtk.vtkAssignAttribute.POINT_DATA)
    display.SetScalarVisibility(True)


def show_legend(registry: Registry, wanted: bool) -> None:
    """One for all tracts. It belongs to an empty model, so that it does not go when one of them is hidden."""
    if not wanted:
        registry.remove_all(LEGEND)
    if not wanted or registry.get(LEGEND):
        return
    node = registry.node(LEGEND, "vtkMRMLModelNode", _("Legend of distances"))
    node.SetAndObservePolyData(vtk.vtkPolyData())
    node.SetSaveWithScene(False)  # an empty model cannot be written; `show_as_chosen` makes it again
    node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    _use_scale(registry, display)
    if registry.scene.IsNodeClassRegistered("vtkMRMLColorLegendDisplayNode"):
        legend = slicer.vtkSlicerColorLogic.AddDefaultColorLegendDisplayNode(display)
        legend.SetTitleText("mm")  # a longer title is drawn across the brain
        legend.SetLabelFormat("%.0f")
        legend.SetNumberOfLabels(5)
    for part in display_nodes(node):
        part.SetSaveWithScene(False)


MARGIN = "MarginOf"
"""Followed by the role of a tract's fibres: a model that is a surface in 3D and an outline on the slices."""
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
