"""Bundles as SlicerDMRI's fibre bundle nodes, or as model nodes where that extension is absent."""

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.interpolation import interpolate
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.tensors import FULL, fa_of
from autovoi.io.polydata import from_polydata, to_polydata

FIBRE_BUNDLE = "vtkMRMLFiberBundleNode"
_TENSORS, _FA = "tensors", "FA"
_MOST_SHOWN = 10_000


def node_class(scene: Any) -> str:
    return FIBRE_BUNDLE if scene.IsNodeClassRegistered(FIBRE_BUNDLE) else "vtkMRMLModelNode"


def boxed_tensors(dti: DTI) -> np.ndarray:
    return np.ascontiguousarray(dti.tensors[dti.box])


def polydata_of(bundle: Bundle, dti: DTI, field: np.ndarray) -> Any:
    """Fibres with world tensors and FA at each point. It touches no node, so a worker thread may call it."""
    tensors = interpolate(field, dti.grid.cropped(dti.box), bundle.fibres.points_ras, extend=True)
    return to_polydata(
        bundle.fibres, {_TENSORS: np.take(tensors, FULL, axis=1), _FA: fa_of(tensors), **bundle.point_values}
    )


def line_display(node: Any) -> Any:
    return node.GetLineDisplayNode() if node.IsA(FIBRE_BUNDLE) else node.GetDisplayNode()


def show_fibres(node: Any, polydata: Any) -> None:
    fibrous = node.IsA(FIBRE_BUNDLE)
    if fibrous and node.GetPolyData() is not None:
        node.SetAndObservePolyData(vtk.vtkPolyData())  # with as many lines as before, it would keep showing the old
    node.SetAndObservePolyData(polydata)
    if not node.GetNumberOfDisplayNodes():
        node.CreateDefaultDisplayNodes()
        node.AddDefaultStorageNode()
        if fibrous:
            node.GetLineDisplayNode().SetColorModeToSolid()
            node.GetTubeDisplayNode().SetVisibility(False)
            node.GetGlyphDisplayNode().SetVisibility(False)
        else:
            # A model's storage would save LPS, turning the points but not the tensors.
            node.GetStorageNode().SetCoordinateSystem(slicer.vtkMRMLStorageNode.CoordinateSystemRAS)
            node.GetDisplayNode().SetScalarVisibility(False)
    if fibrous:
        node.SetSubsamplingRatio(min(1.0, _MOST_SHOWN / polydata.GetNumberOfLines()))


def read_fibres(node: Any) -> tuple[Streamlines, dict[str, np.ndarray]]:
    """A node's fibres, and the point values that `Bundle.point_values` gave it."""
    polydata = node and node.GetPolyData()
    lines, values = from_polydata(polydata), {}
    for index in range(polydata.GetPointData().GetNumberOfArrays() if len(lines) else 0):
        array = polydata.GetPointData().GetArray(index)
        if array and array.GetName().endswith("_mm"):
            values[array.GetName()] = numpy_support.vtk_to_numpy(array).copy()
    return lines, values
