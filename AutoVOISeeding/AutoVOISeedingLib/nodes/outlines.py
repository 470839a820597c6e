"""The bundles that are on show, outlined on the slices, where their lines would be a few dots."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np
import vtk
from slicer.i18n import tr as _
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.occupancy import visits
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid, transform
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.volumes import fill_image

OUTLINES = "Outlines"
_MOST_OUTLINED = 12  # more are a tangle
_COLOURS, _SHOWN = "colours", "AutoVOISeeding.Outlined"
_surfaces: WeakKeyDictionary[Streamlines, vtk.vtkPolyData] = WeakKeyDictionary()


def _surface(fibres: Streamlines, grid: Grid) -> vtk.vtkPolyData:
    """Around every voxel that a fibre passes through, so that a stray one shows too."""
    if fibres not in _surfaces:
        inside = np.pad(grid.mask_of(visits(fibres, grid).voxels), 1).astype(np.uint8)
        contour = vtk.vtkFlyingEdges3D()
        contour.SetInputData(fill_image(vtk.vtkImageData(), inside))
        contour.SetValue(0, 0.5)
        contour.ComputeScalarsOff()
        contour.ComputeNormalsOff()
        contour.Update()
        surface = _surfaces[fibres] = contour.GetOutput()
        if surface.GetNumberOfPoints():
            points = transform(grid.affine, vtk_to_numpy(surface.GetPoints().GetData()) - 1)
            surface.GetPoints().SetData(numpy_to_vtk(points.astype(np.float32), deep=True))
    return _surfaces[fibres]


def show_outlines(registry: Registry, bundles: Sequence[Bundle], grid: Grid) -> None:
    """They are one model, since each further node would slow the scene. It is left alone if it is right."""
    surfaces = [_surface(bundle.fibres, grid) for bundle in bundles] if len(bundles) <= _MOST_OUTLINED else []
    sizes, node = [surface.GetNumberOfPoints() for surface in surfaces], registry.get(OUTLINES)
    if not any(sizes):
        registry.remove_all(OUTLINES)
        return
    content = str(hash((*(surface.GetMTime() for surface in surfaces), *(bundle.colour for bundle in bundles))))
    if node is not None and node.GetAttribute(_SHOWN) == content:
        return
    joined = vtk.vtkAppendPolyData()
    for surface in surfaces:
        joined.AddInputData(surface)
    joined.Update()
    colours = np.round(255 * np.repeat([bundle.colour for bundle in bundles], sizes, axis=0)).astype(np.uint8)
    array = numpy_to_vtk(colours, deep=True)
    array.SetName(_COLOURS)
    joined.GetOutput().GetPointData().SetScalars(array)
    node = registry.node(OUTLINES, "vtkMRMLModelNode", registry.titled(_("Outlines")), hidden=True)
    node.SetAttribute(_SHOWN, content)
    node.SetAndObservePolyData(joined.GetOutput())
    if node.GetDisplayNode() is None:
        node.CreateDefaultDisplayNodes()
        display = node.GetDisplayNode()
        display.SetVisibility3D(False)
        display.SetVisibility2D(True)
        display.SetSliceIntersectionThickness(2)
        display.SetActiveScalar(_COLOURS, vtk.vtkAssignAttribute.POINT_DATA)
        display.SetScalarRange(0, 255)  # unused, but the slices complain without one
        display.SetScalarRangeFlag(display.UseDirectMapping)
        display.SetScalarVisibility(True)
