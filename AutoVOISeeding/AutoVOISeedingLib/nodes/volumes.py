"""Volume nodes and grids. MRML's arrays are indexed (k, j, i), and the engine's (i, j, k)."""

import zlib
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from AutoVOISeedingLib.encoding import from_hex, hex_of
from AutoVOISeedingLib.nodes.views import nodes_of

DTI_NODE, DWI_NODE = "vtkMRMLDiffusionTensorVolumeNode", "vtkMRMLDiffusionWeightedVolumeNode"
_POSE = "AutoVOISeeding.Pose"
SAVED_ROUNDING = 1e-3
"""The most that saving a scene changes an entry of a matrix."""


def is_node(value: Any) -> bool:
    """Several calls take either a node or a file."""
    return hasattr(value, "IsA")


def is_scan(value: Any) -> bool:
    return is_node(value) and bool(value.IsA(DTI_NODE) or value.IsA(DWI_NODE))


def scans_in(scene: Any) -> list[Any]:
    return [node for node in nodes_of(scene, DTI_NODE) + nodes_of(scene, DWI_NODE) if node.GetImageData()]


def matrix_of(getter: Any) -> np.ndarray:
    """The 4x4 array that a VTK `Get...Matrix(matrix)` method fills."""
    matrix = vtk.vtkMatrix4x4()
    getter(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def between(node: Any, scan: Any) -> np.ndarray:
    """From a node's own space to the scan's."""
    matrix = vtk.vtkMatrix4x4()
    parents = node.GetParentTransformNode(), scan.GetParentTransformNode()
    if parents[0] != parents[1] and not slicer.vtkMRMLTransformNode.GetMatrixTransformBetweenNodes(*parents, matrix):
        raise InputError(
            f"{node.GetName()}: a non-linear transform lies between it and the scan. Put it under the scan's transform."
        )
    return slicer.util.arrayFromVTKMatrix(matrix)


def across_world(scan: Any, point: Any, *, to_world: bool) -> np.ndarray:
    """A point of the scan's own space in the world, or the other way."""
    general = vtk.vtkGeneralTransform()
    if to_world:
        slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(scan.GetParentTransformNode(), None, general)
    else:
        slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(None, scan.GetParentTransformNode(), general)
    return np.array(general.TransformPoint(*map(float, point)))


def image_array(image: Any) -> np.ndarray:
    """A view of an image's scalars or tensors as (i, j, k, components)."""
    data = image.GetPointData().GetTensors() or image.GetPointData().GetScalars()
    return numpy_support.vtk_to_numpy(data).reshape(*image.GetDimensions()[::-1], -1).transpose(2, 1, 0, 3)


def fill_image(image: Any, values: np.ndarray, *, tensors: bool = False) -> Any:
    """Copy (i, j, k) or (i, j, k, components) values into a vtkImageData."""
    flat = np.ascontiguousarray(values.swapaxes(0, 2)).reshape(np.prod(values.shape[:3]), -1)
    image.SetDimensions(*values.shape[:3])
    array = numpy_support.numpy_to_vtk(flat, deep=True)
    if tensors:
        image.GetPointData().SetTensors(array)
    else:
        image.GetPointData().SetScalars(array)
    return image


def read_volume(node: Any) -> tuple[np.ndarray, Grid]:
    image = node.GetImageData()
    if image is None or not image.GetNumberOfPoints():
        raise InputError(f"{node.GetName()}: the volume is empty. Load the scan again.")
    return image_array(image), Grid(image.GetDimensions(), matrix_of(node.GetIJKToRASMatrix))


def write_volume(node: Any, canonical: np.ndarray, stored: Grid, *, tensors: bool = False) -> Any:
    """Show values of the canonical grid on the input's own."""
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(stored.affine))
    node.SetAndObserveImageData(fill_image(vtk.vtkImageData(), stored.from_canonical(canonical), tensors=tensors))
    if node.GetDisplayNode() is None:
        node.CreateDefaultDisplayNodes()
    return node


def keep_measurement_frame(node: Any) -> None:
    """Slicer's default storage drops a DTI node's measurement frame on saving, which turns its directions."""
    old = node.GetStorageNode()
    if node.IsA(DTI_NODE) and not (old and old.IsA("vtkMRMLNRRDStorageNode")):
        node.SetAndObserveStorageNodeID(node.GetScene().AddNewNodeByClass("vtkMRMLNRRDStorageNode").GetID())
        if old:
            node.GetScene().RemoveNode(old)


def checksum(values: np.ndarray) -> int:
    return zlib.crc32(np.asfortranarray(values).T.data)


def is_greyscale(node: Any) -> bool:
    return bool(node.IsA("vtkMRMLScalarVolumeNode") and not node.IsA("vtkMRMLTensorVolumeNode") and not is_scan(node))


def _pose(node: Any) -> dict[str, Any]:
    values, grid = read_volume(node)
    frame = matrix_of(node.GetMeasurementFrameMatrix)[:3, :3]
    return {"voxels": checksum(values[::4, ::4, ::4]), "axes": grid.directions.tolist(), "frame": frame.tolist()}


def note_pose(node: Any) -> None:
    """Remember how a scan lay when the module first saw it, for `hardened_turn`."""
    image = node.GetImageData()
    if image is not None and image.GetNumberOfPoints():
        pose, noted = _pose(node), from_hex(node.GetAttribute(_POSE))
        if noted.get("voxels") != pose["voxels"] or not np.allclose(noted["frame"], pose["frame"], atol=SAVED_ROUNDING):
            node.SetAttribute(_POSE, hex_of(pose))


def hardened_turn(node: Any) -> np.ndarray:
    """Hardening a transform turns a scan's grid, and leaves its directions as they were. This is the turn they lack."""
    note_pose(node)
    noted = from_hex(node.GetAttribute(_POSE))
    return turn_between(np.array(noted["axes"]), read_volume(node)[1].directions)


def turn_between(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The rotation or mirroring that comes nearest to taking one set of axes to another."""
    if np.allclose(before, after, atol=SAVED_ROUNDING):
        return np.eye(3)
    left, _stretch, right = np.linalg.svd(after @ np.linalg.inv(before))
    return left @ right
