"""The packed fibres of scenes in format version 2.

In such an MRB, each fibre node holds a coarse copy: every third fibre, with every sixteenth point. All of the points go
with it as field data, and are put back when the scene is opened. Scenes are no longer written so, since a Slicer
without this extension shows the coarse copy as if it were the tract.
"""

import zlib
from typing import Any

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from AutoVOISeedingLib.nodes import views
from AutoVOISeedingLib.nodes.registry import is_output
from AutoVOISeedingLib.nodes.volumes import SAVED_ROUNDING

_POINTS, _OFFSETS = "AutoVOISeeding.Points", "AutoVOISeeding.Offsets"
_FIBRE_STRIDE, _POINT_STRIDE = 3, 16


def _decoded(content: np.ndarray) -> np.ndarray:
    """Float32 points from the second differences of their bits, deflated with like bytes together."""
    planes = np.frombuffer(zlib.decompress(content.tobytes()), np.uint8).reshape(4, -1)
    folded = np.ascontiguousarray(planes.T).view("<u4").reshape(3, -1)
    bits = (folded >> 1).astype(np.int32) ^ -(folded & 1).astype(np.int32)
    for _order in range(2):
        bits = np.cumsum(bits, axis=1, dtype=np.int32)
    return np.ascontiguousarray(bits.view(np.float32).T)


def _lines(points: np.ndarray, offsets: np.ndarray) -> Any:
    polydata, cells = vtk.vtkPolyData(), vtk.vtkCellArray()
    polydata.SetPoints(vtk.vtkPoints())
    polydata.GetPoints().SetData(numpy_to_vtk(points, deep=True))
    order = np.arange(len(points), dtype=np.int32)
    cells.SetData(numpy_to_vtk(offsets.astype(np.int32), deep=True), numpy_to_vtk(order, deep=True))
    polydata.SetLines(cells)
    return polydata


def _coarse(points: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    along = np.arange(len(points)) - np.repeat(offsets[:-1], np.diff(offsets))
    kept = along % _POINT_STRIDE == 0
    kept[offsets[1:] - 1] = True
    kept &= np.repeat(np.arange(len(offsets) - 1) % _FIBRE_STRIDE == 0, np.diff(offsets))
    return points[kept], np.unique(np.concatenate([[0], np.cumsum(kept)])[offsets])


def expanded(polydata: Any) -> Any:
    """The whole fibres, moved as the coarse copy has been. None for other polydata, and for a copy that was edited."""
    if polydata is None or not polydata.GetFieldData().HasArray(_POINTS):
        return None
    points = _decoded(vtk_to_numpy(polydata.GetFieldData().GetArray(_POINTS)))
    offsets = vtk_to_numpy(polydata.GetFieldData().GetArray(_OFFSETS))
    (saved, lines), shown = _coarse(points, offsets), vtk_to_numpy(polydata.GetPoints().GetData())
    if saved.shape != shown.shape or len(lines) - 1 != polydata.GetNumberOfLines():
        return None
    if not np.array_equal(saved, shown):  # as after hardening a transform
        before = np.column_stack([saved, np.ones(len(saved))])
        move, _residuals, rank, _values = np.linalg.lstsq(before, shown, rcond=None)
        if rank < 4 or not np.allclose(before @ move, shown, rtol=0, atol=SAVED_ROUNDING):
            return None
        points = (points @ move[:3] + move[3]).astype(np.float32)
    return _lines(points, offsets)


def replace_lines(node: Any, polydata: Any) -> None:
    if node.IsA("vtkMRMLFiberBundleNode") and node.GetPolyData() is not None:
        node.SetAndObservePolyData(vtk.vtkPolyData())  # with as many lines as before, it would keep showing the old
    node.SetAndObservePolyData(polydata)


def _expand_all(scene: Any, _event: str = "") -> None:
    with views.rendering_paused():
        for node in filter(is_output, views.nodes_of(scene, "vtkMRMLModelNode")):
            if whole := expanded(node.GetPolyData()):
                replace_lines(node, whole)


def watch(scene: Any) -> None:
    """Put the whole fibres back, now and in every scene that is opened."""
    if not hasattr(scene, "compactObserver"):
        scene.compactObserver = scene.AddObserver(scene.EndImportEvent, _expand_all)
        _expand_all(scene)
