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
from AutoVOISeedingLib.nodes.tables import write_colours
from AutoVOISeedingLib.nodes.volumes import fill_image

OUTLINES = "Outlines"
_MOST_OUTLINED = 12  # more are a tangle
_NUMBERS, _SHOWN = "bundle", "AutoVOISeeding.Outlined"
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
    if node is not None and node.GetDisplayNode() is not None:
        node.GetDisplayNode().SetVisibility2D(any(sizes))  # among many bundles, removing it takes half a second
    if not any(sizes):
        return
    content = str(hash((*(surface.GetMTime() for surface in surfaces), *(bundle.colour for bundle in bundles))))
    if node is not None and node.GetAttribute(_SHOWN) == content:
        return
    joined = vtk.vtkAppendPolyData()
    for surface in surfaces:
        joined.AddInputData(surface)
    joined.Update()
    numbers = numpy_to_vtk(np.repeat(np.arange(1, len(sizes) + 1, dtype=np.float32), sizes), deep=True)
    numbers.SetName(_NUMBERS)
    joined.GetOutput().GetPointData().SetScalars(numbers)
    colours = registry.node(f"{OUTLINES}Colours", "vtkMRMLColorTableNode", _("Outline colours"))
    write_colours(colours, {number: (bundle.name, bundle.colour) for number, bundle in enumerate(bundles, 1)})
    node = registry.node(OUTLINES, "vtkMRMLModelNode", registry.titled(_("Outlines")), hidden=True)
    node.SetAttribute(_SHOWN, content)
    node.SetAndObservePolyData(joined.GetOutput())
    if node.GetDisplayNode() is None:
        node.CreateDefaultDisplayNodes()
        display = node.GetDisplayNode()
        display.SetVisibility3D(False)
        display.SetVisibility2D(True)
        display.SetSliceIntersectionThickness(2)
        display.SetActiveScalar(_NUMBERS, vtk.vtkAssignAttribute.POINT_DATA)
        display.SetScalarRangeFlag(display.UseManualScalarRange)
        display.SetScalarVisibility(True)
    node.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    node.GetDisplayNode().SetScalarRange(-0.5, len(bundles) + 0.5)  # each number in the middle of its colour
