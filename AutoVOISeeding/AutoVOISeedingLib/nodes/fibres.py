"""Bundles as SlicerDMRI's fibre bundle nodes, or as model nodes where that extension is absent."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import transform
from autovoi.core.interpolation import interpolate
from autovoi.io.tractograms.polydata import from_polydata, to_polydata
from autovoi.models.dti import DTI
from autovoi.models.tensors import FULL, fa_of
from autovoi.planning.lesions.distances import POINT_DISTANCES
from AutoVOISeedingLib.nodes import compact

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


def show_fibres(node: Any, polydata: Any) -> None:
    is_new = node.GetStorageNode() is None
    if node.IsA(FIBRE_BUNDLE) and polydata.GetNumberOfLines() <= _MOST_SHOWN:
        node.SetSubsamplingRatio(1.0)  # it shows a share of a larger bundle by itself, and that share would stick
    compact.replace_lines(node, polydata)
    if is_new:
        _set_up(node)
    compact.save_compactly(node)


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


def read_fibres(node: Any) -> tuple[Streamlines, dict[str, np.ndarray]]:
    """A node's fibres, and the point values that `Bundle.point_values` gave it."""
    polydata = node and node.GetPolyData()
    lines, values = from_polydata(polydata), {}
    if not len(lines):
        return lines, {}
    for index in range(polydata.GetPointData().GetNumberOfArrays()):
        array = polydata.GetPointData().GetArray(index)
        if array and (array.GetName() or "").endswith("_mm"):
            values[array.GetName()] = numpy_support.vtk_to_numpy(array).copy()
    return lines, values
