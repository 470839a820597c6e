"""Bundles as SlicerDMRI's fibre bundle nodes, or as model nodes where that extension is absent."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.grid import transform
from autovoi.core.interpolation import interpolate
from autovoi.io.tractograms.polydata import from_polydata, to_polydata
from autovoi.models.dti import DTI
from autovoi.models.tensors import FULL, fa_of
from autovoi.planning.lesions.distances import POINT_DISTANCES
from AutoVOISeedingLib.nodes import compact
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.volumes import SAVED_ROUNDING, between

FIBRE_BUNDLE = "vtkMRMLFiberBundleNode"
_TENSORS, _FA = "tensors", "FA"
_MOST_SHOWN = 10_000  # SlicerDMRI shows a share of a bundle that has more lines


def node_class(scene: Any) -> str:
    return FIBRE_BUNDLE if scene.IsNodeClassRegistered(FIBRE_BUNDLE) else "vtkMRMLModelNode"


def boxed_tensors(dti: DTI) -> np.ndarray:
    return np.ascontiguousarray(dti.tensors[dti.box])


def _values_of(bundle: Bundle) -> dict[str, np.ndarray]:
    """Distances to a lesion are added to a node when it is coloured by them."""
    return {name: values for name, values in bundle.point_values.items() if name != POINT_DISTANCES}


def polydata_of(bundle: Bundle) -> Any:
    """It touches no node, so a worker thread may call it."""
    return to_polydata(bundle.fibres, _values_of(bundle))


def polydata_with_tensors(bundle: Bundle, dti: DTI, field: np.ndarray) -> Any:
    """With world tensors and FA at each point, which makes it four times the size. `field` is `boxed_tensors`."""
    tensors = interpolate(field, dti.grid.cropped(dti.box), bundle.fibres.points_ras, extend=True)
    values = {_TENSORS: np.take(tensors, FULL, axis=1), _FA: fa_of(tensors), **_values_of(bundle)}
    return to_polydata(bundle.fibres, values)


def line_display(node: Any) -> Any:
    return node.GetLineDisplayNode() if node.IsA(FIBRE_BUNDLE) else node.GetDisplayNode()


def _set_up(node: Any) -> None:
    """SlicerDMRI's logic may have given a new node its display nodes already, coloured by orientation."""
    if not node.GetNumberOfDisplayNodes():
        node.CreateDefaultDisplayNodes()
    node.AddDefaultStorageNode()
    if node.IsA(FIBRE_BUNDLE):
        node.GetLineDisplayNode().SetColorModeToSolid()
        node.GetTubeDisplayNode().SetColorModeToSolid()
    else:
        # A model's storage would save LPS, turning the points but not the tensors.
        node.GetStorageNode().SetCoordinateSystem(slicer.vtkMRMLStorageNode.CoordinateSystemRAS)
    line_display(node).SetScalarVisibility(False)


def _is_selecting(node: Any) -> bool:
    return bool(node.IsA(FIBRE_BUNDLE) and node.GetSelectWithMarkups())


def _selection(node: Any) -> Any:
    """The polydata that SlicerDMRI's ROI leaves, or None. In an opened scene only its flag is left."""
    if not _is_selecting(node) or (port := node.GetFilteredMeshConnection()) is None:
        return None
    last = port.GetProducer()
    if last.GetInputAlgorithm().IsA("vtkTrivialProducer"):
        return None
    last.Update()  # otherwise only a render does, and none does for a hidden node
    return last.GetOutputDataObject(0)


def _shown_lines(node: Any) -> Any:
    """With SlicerDMRI's selection by an ROI. It also thins large bundles, but only to draw them faster."""
    return _selection(node) or node.GetPolyData()


def _stamp(node: Any, scan: Any) -> object:
    """It changes whenever the fibres would, as the scan sees them."""
    polydata = _shown_lines(node)
    times = polydata and (polydata.GetMTime(), polydata.GetLines().GetMTime())
    return node.GetID(), times, between(node, scan).tobytes()


def fibres_in(node: Any, scan: Any) -> Streamlines:
    """What a node shows, in the scan's own space."""
    lines = lines_of(_shown_lines(node), between(node, scan))
    if not np.isfinite(lines.points_ras).all():
        raise InputError(f"{node.GetName()} has points that are not numbers. Repair or delete that node.")
    return lines


def hold(registry: Registry, role: str, fibres: Streamlines) -> None:
    """Note that the role's node, as it is now, shows `fibres`."""
    registry.fibres[role] = _stamp(registry.get(role), registry.get("Input")), fibres


def changed_fibres(registry: Registry, role: str, fibres: Streamlines) -> Streamlines | None:
    """What the role's node shows, unless that is `fibres`."""
    node, scan = registry.get(role), registry.get("Input")
    if registry.fibres.get(role) == (_stamp(node, scan), fibres):
        return None
    shown = fibres_in(node, scan)
    if _selection(node):
        node.StorableModified()  # so that the Save dialog ticks it
    if not np.array_equal(shown.offsets, fibres.offsets):
        return shown
    if np.abs(shown.points_ras - fibres.points_ras).max(initial=0) > SAVED_ROUNDING:
        return shown
    hold(registry, role, fibres)
    return None


def show_fibres(node: Any, polydata: Any) -> None:
    is_new = node.GetStorageNode() is None
    if node.IsA(FIBRE_BUNDLE) and polydata.GetNumberOfLines() <= _MOST_SHOWN:
        node.SetSubsamplingRatio(1.0)  # it shows a share of a larger bundle by itself, and that share would stick
    if _is_selecting(node):
        node.SetSelectWithMarkups(False)  # its selection has been adopted, and would hide what Undo brings back
    compact.replace_lines(node, polydata)
    if is_new:
        _set_up(node)


def harden_selection(node: Any, *_event: Any) -> None:
    """For a node that is about to be saved: SlicerDMRI would write all its fibres, and forget the selection."""
    if selection := _selection(node):
        polydata = vtk.vtkPolyData()
        polydata.DeepCopy(selection)
        show_fibres(node, polydata)


def clear_fibres(node: Any) -> None:
    if node.GetPolyData() is not None and node.GetPolyData().GetNumberOfLines():
        node.SetAndObservePolyData(vtk.vtkPolyData())


def set_colour(node: Any, colour: tuple[float, float, float]) -> None:
    line_display(node).SetColor(*colour)
    if node.IsA(FIBRE_BUNDLE):
        node.GetTubeDisplayNode().SetColor(*colour)


def detached_lines(node: Any) -> Any:
    """Polydata that shares a node's arrays, for a worker thread: copying a whole brain's would stall the window."""
    polydata = vtk.vtkPolyData()
    if node.IsA("vtkMRMLModelNode") and node.GetPolyData() is not None:
        polydata.ShallowCopy(node.GetPolyData())
    return polydata


def lines_of(polydata: Any, matrix: np.ndarray) -> Streamlines:
    """Its lines, moved by a 4x4 `matrix`. It touches no node."""
    lines = from_polydata(polydata)
    if np.allclose(matrix, np.eye(4)):
        return lines
    return Streamlines(transform(matrix.astype(np.float32), lines.points_ras), lines.offsets)


def read_fibres(node: Any, scan: Any) -> tuple[Streamlines, dict[str, np.ndarray]]:
    """A node's fibres, and the point values that `Bundle.point_values` gave it."""
    if node is None:
        return Streamlines.of([]), {}
    polydata, lines, values = node.GetPolyData(), fibres_in(node, scan), {}
    if not len(lines) or len(lines.points_ras) != polydata.GetNumberOfPoints():
        return lines, {}
    for index in range(polydata.GetPointData().GetNumberOfArrays()):
        array = polydata.GetPointData().GetArray(index)
        if array and (array.GetName() or "").endswith("_mm"):
            values[array.GetName()] = numpy_support.vtk_to_numpy(array).copy()
    return lines, values
