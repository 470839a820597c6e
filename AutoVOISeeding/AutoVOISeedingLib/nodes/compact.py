"""Small fibre files in an MRB.

Points barely compress as they are. While an MRB is written, each fibre node therefore holds a coarse copy: every
third fibre, with every sixteenth point, which any Slicer can show. All of the points go with it as field data,
losslessly and in half the room, and are put back when the scene is opened.

MRML has no event before it writes a bundle's files. What it does is point each storage node into a temporary folder,
and back afterwards, so that is what is observed. If a later Slicer does otherwise, whole files are written.
"""

import zlib
from pathlib import Path
from typing import Any

import numpy as np
import vtk
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from AutoVOISeedingLib.nodes import views
from AutoVOISeedingLib.nodes.registry import is_output

_POINTS, _OFFSETS = "AutoVOISeeding.Points", "AutoVOISeeding.Offsets"
_FIBRE_STRIDE, _POINT_STRIDE = 3, 16


def encode(points: np.ndarray) -> np.ndarray:
    """Float32 points as bytes: the second differences of their bits, deflated with like bytes together."""
    bits = np.ascontiguousarray(points.T).view(np.int32)
    for _order in range(2):
        bits = np.diff(bits, axis=1, prepend=np.int32(0))  # overflow wraps, and `decode` wraps back
    folded = (bits << 1) ^ (bits >> 31)  # small negative numbers become small positive ones
    planes = folded.astype("<i4").view(np.uint8).reshape(-1, 4).T.tobytes()
    deflate = zlib.compressobj(strategy=zlib.Z_RLE)  # they hold no longer repeats, and looking for them is slow
    return np.frombuffer(deflate.compress(planes) + deflate.flush(), np.uint8)


def decode(content: np.ndarray) -> np.ndarray:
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


def compacted(polydata: Any) -> Any:
    """The form for an MRB. None unless it is plain lines, as the module made them: all else is saved as it is."""
    if polydata is None or not 0 < polydata.GetNumberOfLines() == polydata.GetNumberOfCells():
        return None
    if polydata.GetPointData().GetNumberOfArrays() or polydata.GetCellData().GetNumberOfArrays():
        return None
    points, cells = vtk_to_numpy(polydata.GetPoints().GetData()), polydata.GetLines()
    in_order = np.array_equal(vtk_to_numpy(cells.GetConnectivityArray()), np.arange(len(points)))
    if points.dtype != np.float32 or not in_order or polydata.GetFieldData().HasArray(_POINTS):
        return None
    offsets = vtk_to_numpy(cells.GetOffsetsArray()).astype(np.int32)
    coarse = _lines(*_coarse(points, offsets))
    for name, values in ((_POINTS, encode(points)), (_OFFSETS, offsets)):
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        coarse.GetFieldData().AddArray(array)
    return coarse


def expanded(polydata: Any) -> Any:
    """The reverse of `compacted`. None for other polydata, and for a coarse copy that has been moved or edited."""
    if polydata is None or not polydata.GetFieldData().HasArray(_POINTS):
        return None
    points = decode(vtk_to_numpy(polydata.GetFieldData().GetArray(_POINTS)))
    offsets = vtk_to_numpy(polydata.GetFieldData().GetArray(_OFFSETS))
    if not np.array_equal(_coarse(points, offsets)[0], vtk_to_numpy(polydata.GetPoints().GetData())):
        return None
    return _lines(points, offsets)


def replace_lines(node: Any, polydata: Any) -> None:
    if node.IsA("vtkMRMLFiberBundleNode") and node.GetPolyData() is not None:
        node.SetAndObservePolyData(vtk.vtkPolyData())  # with as many lines as before, it would keep showing the old
    node.SetAndObservePolyData(polydata)


def _is_about_to_bundle(scene: Any, storage: Any) -> bool:
    manager = scene.GetDataIOManager() and scene.GetDataIOManager().GetCacheManager()
    if manager is None or not manager.GetRemoteCacheDirectory() or not storage.GetFileName() or scene.IsImporting():
        return False
    root, file = Path(scene.GetRootDirectory()), Path(storage.GetFileName())
    temporary = root.resolve().is_relative_to(Path(manager.GetRemoteCacheDirectory()).resolve())
    return temporary and file.parent.resolve() == root.resolve() / "Data" and root.is_dir() and not file.exists()


class _Saver:
    """Observes one storage node. It holds the fibre node by ID, so as not to keep a deleted one alive."""

    def __init__(self, nodeId: str) -> None:
        self._nodeId, self._root = nodeId, ""
        self._whole: Any = None

    def __call__(self, storage: Any, _event: str) -> None:
        scene = storage.GetScene()
        node = scene and scene.GetNodeByID(self._nodeId)
        if node is None:
            return
        if self._whole is None and _is_about_to_bundle(scene, storage):
            if coarse := compacted(node.GetPolyData()):
                self._whole, self._root = node.GetPolyData(), scene.GetRootDirectory()
                views.pause_rendering()
                replace_lines(node, coarse)
        elif self._whole is not None and scene.GetRootDirectory() != self._root:
            whole, self._whole = self._whole, None
            replace_lines(node, whole)
            views.resume_rendering()


def save_compactly(node: Any) -> None:
    storage = node.GetStorageNode()
    if storage is not None and not hasattr(storage, "compactSaver"):
        storage.compactSaver = _Saver(node.GetID())
        storage.AddObserver("ModifiedEvent", storage.compactSaver)


def _expand_all(scene: Any, _event: str = "") -> None:
    with views.rendering_paused():
        for node in filter(is_output, views.nodes_of(scene, "vtkMRMLModelNode")):
            if whole := expanded(node.GetPolyData()):
                replace_lines(node, whole)
            save_compactly(node)


def watch(scene: Any) -> None:
    """Put the whole fibres back, now and in every scene that is opened."""
    if not hasattr(scene, "compactObserver"):
        scene.compactObserver = scene.AddObserver(scene.EndImportEvent, _expand_all)
        _expand_all(scene)
