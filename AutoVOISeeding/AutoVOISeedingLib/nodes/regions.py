"""Markups planes, ROI boxes, segments and label maps as the engine's regions, in the scan's own space."""

import uuid
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import slicer

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid, resample_mask, translation
from autovoi.core.parameters import one_of
from autovoi.core.regions import Region, Rule
from AutoVOISeedingLib.nodes.registry import Registry
from AutoVOISeedingLib.nodes.segments import SEGMENTATION, segment_cells
from AutoVOISeedingLib.nodes.volumes import between, matrix_of, read_volume

if TYPE_CHECKING:
    from autovoi.tracts.protocols import Protocol, Roi


PLANE, BOX = "vtkMRMLMarkupsPlaneNode", "vtkMRMLMarkupsROINode"
_NEW_SHAPE_MM = 20.0  # covers most tracts of an adult


def own_affine(node: Any) -> np.ndarray:
    """Takes the unit cube about the origin to a plane or box, in the node's space."""
    if node.IsA(PLANE):
        x0, x1, y0, y1 = node.GetPlaneBounds()
        return (
            matrix_of(node.GetObjectToNodeMatrix)
            @ translation([(x0 + x1) / 2, (y0 + y1) / 2, 0])
            @ np.diag([x1 - x0, y1 - y0, 1, 1])
        )
    return slicer.util.arrayFromVTKMatrix(node.GetObjectToNodeMatrix()) @ np.diag([*node.GetSize(), 1])


def _segments_region(node: Any, segmentIds: list[str], to_scan: np.ndarray) -> Region:
    node.CreateBinaryLabelmapRepresentation()
    segmentation = node.GetSegmentation()
    found = []
    for key in segmentIds or segmentation.GetSegmentIDs():
        segment = segmentation.GetSegment(key)
        cells = segment and segment_cells(segment)
        if cells and cells[0].any():
            found.append(cells)
    if not found:
        raise InputError(f"{node.GetName()}: the segment is missing or empty. Paint it first.")
    # One grid that holds them all: the first one's, grown to the corners of the others.
    first, corners = found[0][1], []
    for _cells, grid in found:
        for corner in ((0, 0, 0), np.array(grid.shape) - 1):
            corners.append((first.inverse @ grid.affine @ [*corner, 1])[:3])
    low, high = np.floor(np.min(corners, axis=0) + 0.01), np.ceil(np.max(corners, axis=0) - 0.01)
    whole = Grid(tuple(high - low + 1), first.affine @ translation(low))
    joined = np.any([resample_mask(cells, grid, whole) for cells, grid in found], axis=0)
    return Region.mask(joined, to_scan @ whole.affine)


def region_of(node: Any, scan: Any, *segmentIds: str) -> Region:
    """Without `segmentIds`, a segmentation counts with all its segments."""
    to_scan = between(node, scan)
    if node.IsA(SEGMENTATION):
        return _segments_region(node, list(filter(None, segmentIds)), to_scan)
    if node.IsA("vtkMRMLScalarVolumeNode") and not node.IsA("vtkMRMLTensorVolumeNode"):
        values, grid = read_volume(node)
        return Region.mask(values[..., 0] > 0, to_scan @ grid.affine)
    if not node.IsA(PLANE) and not node.IsA(BOX):
        raise InputError(
            f"{node.GetName()} is not a region. Use a markups plane, an ROI box, a segment or a label map."
        )
    affine = to_scan @ own_affine(node)
    if abs(np.linalg.det(affine)) < 1e-9 or (node.IsA(PLANE) and not node.GetIsPlaneValid()):
        raise InputError(f"{node.GetName()} has no size yet. Place it in a view first.")
    return Region(Grid((1, 1, 1), affine), np.ones((1, 1, 1), bool), flat=bool(node.IsA(PLANE)))


def outline_of(region: Region) -> Region:
    """The rectangle that stands for a reception plane's cross-section in the views."""
    return Region.plane(
        region.centre_ras, region.normal_ras, size_mm=region.size_mm[:2], x_axis_ras=region.grid.directions[:, 0]
    )


def same_region(a: Region, b: Region) -> bool:
    columns = [0, 1, 3] if a.flat else [0, 1, 2, 3]
    return np.array_equal(a.cells, b.cells) and np.allclose(
        a.grid.affine[:, columns], b.grid.affine[:, columns], rtol=0, atol=2e-3
    )


def read_shape(registry: Registry, role: str, segmentId: str = "") -> Region:
    registry.shapes[role] = region_of(registry.get(role), registry.get("Input"), segmentId)
    return registry.shapes[role]


def place(registry: Registry, role: str, region: Region) -> None:
    """Give a markups plane or box the shape of a one-cell region.

    A node that was last seen with that shape is left alone: the user may have dragged it further since.
    """
    if role in registry.shapes and same_region(region, registry.shapes[role]):
        return
    node, scan, registry.shapes[role] = registry.get(role), registry.get("Input"), region
    grid = Grid((1, 1, 1), np.linalg.inv(between(node, scan)) @ region.grid.affine)
    x, y = grid.directions[:, 0], grid.directions[:, 1]
    modifying = node.StartModify()
    if node.IsA(PLANE):
        node.SetPlaneType(node.PlaneTypePointNormal)
        node.SetSizeMode(node.SizeModeAbsolute)
        if not node.GetNumberOfControlPoints():
            node.AddControlPoint(0, 0, 0)
        node.SetCenter(grid.affine[:3, 3])
        node.SetAxes(x, y, np.cross(x, y))
        node.SetPlaneBounds(-grid.spacing[0] / 2, grid.spacing[0] / 2, -grid.spacing[1] / 2, grid.spacing[1] / 2)
    else:
        node.SetAndObserveObjectToNodeMatrix(slicer.util.vtkMatrixFromArray(grid.affine / [*grid.spacing, 1]))
        node.SetSize(*grid.spacing)
    node.EndModify(modifying)


def set_look(node: Any, colour: tuple[float, float, float]) -> None:
    if node.GetDisplayNode() is None:
        node.CreateDefaultDisplayNodes()
    display = node.GetDisplayNode()
    display.SetSelectedColor(*colour)
    display.SetFillOpacity(0.3)
    display.SetPropertiesLabelVisibility(False)
    display.SetHandlesInteractive(False)
    display.SetInteractionHandleScale(2.0)


def first_place(points: np.ndarray, axis: np.ndarray, operator: str, shape: str, scale: float) -> Region:
    """Where a new plane or box starts on a bundle: a NOT at its end, since in the middle it would leave no fibre."""
    centre = points[np.argmax(points @ axis)] if operator == "not" else middle_of(points)
    if one_of(("plane", "box"), "shape", shape) == "plane":
        return Region.plane(centre, axis, size_mm=_NEW_SHAPE_MM * scale)
    return Region.box(centre, size_mm=_NEW_SHAPE_MM * scale)


def middle_of(points: np.ndarray) -> np.ndarray:
    """The point nearest their mean, since the mean of an arch is outside it."""
    return points[np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))]


SHAPE = "TractShape"
"""Starts the role of a plane or box that the user added to a tract, which is also the name of its ROI."""
_FILTER = f"{SHAPE}Filter"
"""Such a shape chooses among the finished tract's fibres, so it can only take some away. Those of scenes in format
version 2 lack this word, and go on taking part in the tracking."""
OPERATORS = {"include": "and", "any": "or", "exclude": "not"}
"""By the ROI's role."""


def new_shape_role() -> str:
    return f"{_FILTER}{uuid.uuid4().hex[:8]}"


def shapes_of(protocol: "Protocol") -> list["Roi"]:
    return [roi for roi in protocol.rois if roi.name.startswith(SHAPE) and roi.regions[0].cells.size == 1]


def without_shapes(protocol: "Protocol") -> "Protocol":
    shapes = shapes_of(protocol)
    return replace(protocol, rois=tuple(roi for roi in protocol.rois if roi not in shapes))


def as_dragged(nodes: Registry, protocol: "Protocol") -> list["Roi"]:
    """The shapes as their nodes are now. One whose node was deleted is left out, and one not moved is the same."""
    shapes = []
    for roi in shapes_of(protocol):
        if nodes.get(roi.name) is None:
            continue
        seen = read_shape(nodes, roi.name)
        shapes.append(roi if same_region(roi.regions[0], seen) else replace(roi, regions=(seen,)))
    return shapes


def split_filters(protocol: "Protocol") -> tuple["Protocol", list[Rule]]:
    """What is tracked, and the rules that then choose among its fibres."""
    filters = [roi for roi in shapes_of(protocol) if roi.name.startswith(_FILTER)]
    rules = [Rule(OPERATORS[roi.role], roi.regions[0]) for roi in filters]
    return replace(protocol, rois=tuple(roi for roi in protocol.rois if roi not in filters)), rules
