"""Reading results back from MRML nodes without the product's own converters."""

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy


def points(node):
    return vtk_to_numpy(node.GetPolyData().GetPoints().GetData()).copy()


def line_count(node):
    return node.GetPolyData().GetNumberOfLines()


def labels(result):
    return slicer.util.arrayFromVolume(result.labelMap).copy()


def affine(volume):
    matrix = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def segment(result, number):
    return slicer.util.arrayFromSegmentBinaryLabelmap(result.segmentation, f"voi_{number:03d}", result.labelMap) > 0


def alignment(node):
    """The median angle in degrees between a fibre node's segments and the principal direction of its tensors."""
    tensors = vtk_to_numpy(node.GetPolyData().GetPointData().GetTensors()).reshape(-1, 3, 3)[:5000]
    steps = np.diff(points(node)[:5001], axis=0)
    cosines = np.abs((np.linalg.eigh(tensors[: len(steps)])[1][..., 2] * steps).sum(axis=1)) / np.linalg.norm(
        steps, axis=1
    )
    return np.degrees(np.arccos(min(np.median(cosines), 1)))


def visible(scene):
    """The names of all models, segmentations and markups that a view would draw."""
    nodes = map(scene.GetNthNode, range(scene.GetNumberOfNodes()))
    kinds = ("vtkMRMLModelNode", "vtkMRMLSegmentationNode", "vtkMRMLMarkupsNode")
    drawn = [node for node in nodes if any(map(node.IsA, kinds)) and not node.GetHideFromEditors()]
    return sorted(node.GetName() for node in drawn if node.GetDisplayNode() and node.GetDisplayNode().GetVisibility())


def inventory(scene):
    return sorted(scene.GetNthNode(index).GetClassName() for index in range(scene.GetNumberOfNodes()))


def reload(scene, path):
    assert scene.WriteToMRB(str(path))
    scene.Clear()
    assert scene.ReadFromMRB(str(path), True)


def transform_node(scene, matrix):
    node = scene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(matrix))
    return node


def lines(node, scan=False):
    """Each of a node's lines: as it holds them, in the world for a `scan` of None, or else in that scan's space."""
    polydata, matrix, ids, found = node.GetPolyData(), vtk.vtkMatrix4x4(), vtk.vtkIdList(), []
    if scan is not False:
        parents = node.GetParentTransformNode(), scan and scan.GetParentTransformNode()
        slicer.vtkMRMLTransformNode.GetMatrixTransformBetweenNodes(*parents, matrix)
    move = slicer.util.arrayFromVTKMatrix(matrix)
    moved = points(node) @ move[:3, :3].T + move[:3, 3]
    polydata.GetLines().InitTraversal()
    while polydata.GetLines().GetNextCell(ids):
        found.append(moved[[ids.GetId(n) for n in range(ids.GetNumberOfIds())]])
    return found


def label_map(like, *boxes):
    """On the grid of a volume, with labels from 1 in these (k, j, i) boxes."""
    node = like.GetScene().AddNewNodeByClass("vtkMRMLLabelMapVolumeNode")
    values = np.zeros(slicer.util.arrayFromVolume(like).shape[:3], np.uint8)
    for label, box in enumerate(boxes, 1):
        values[box] = label
    slicer.util.updateVolumeFromArray(node, values)
    node.CopyOrientation(like)
    node.CreateDefaultDisplayNodes()
    return node
