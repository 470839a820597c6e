"""Segmentation nodes as sets of voxels, which may overlap."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer

from autovoi.core.grid import Grid, in_layers, resample_mask, translation
from AutoVOISeedingLib.nodes.volumes import fill_image, image_array, matrix_of

SEGMENTATION = "vtkMRMLSegmentationNode"
LABELMAP, SURFACE = "Binary labelmap", "Closed surface"


@dataclass(frozen=True, eq=False)
class Segment:
    id: str
    name: str
    colour: tuple[float, float, float]
    voxels: np.ndarray
    """Flat numbers on the canonical grid."""


def write_segments(node: Any, segments: Sequence[Segment], stored: Grid) -> None:
    """Make the node hold just `segments`. Those that stay keep their visibility and their place in the hierarchy."""
    segmentation = node.GetSegmentation()
    layers, places = in_layers([segment.voxels for segment in segments], range(1, len(segments) + 1), stored.size)
    images, kind = [], np.uint8 if len(segments) < np.iinfo(np.uint8).max else np.int16
    for layer in layers:
        labels = stored.from_canonical(layer.astype(kind).reshape(stored.canonical.shape))
        images.append(fill_image(slicer.vtkOrientedImageData(), labels))
        images[-1].SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(stored.affine))
    modifying = node.StartModify()
    segmentation.RemoveRepresentation(SURFACE)
    segmentation.SetConversionParameter(
        "Reference image geometry", slicer.vtkSegmentationConverter.SerializeImageGeometry(images[0])
    )
    for gone in set(segmentation.GetSegmentIDs()) - {segment.id for segment in segments}:
        segmentation.RemoveSegment(gone)
    for value, (wanted, place) in enumerate(zip(segments, places, strict=True), 1):
        segment = segmentation.GetSegment(wanted.id) or slicer.vtkSegment()
        segment.SetName(wanted.name)
        segment.SetColor(*wanted.colour)
        segment.SetLabelValue(value)
        segment.AddRepresentation(LABELMAP, images[place])
        if not segmentation.GetSegment(wanted.id):
            segmentation.AddSegment(segment, wanted.id)
    node.EndModify(modifying)
    if node.GetDisplayNode() is None:
        node.CreateDefaultDisplayNodes()
    segmentation.InvokeEvent(slicer.vtkSegmentation.SourceRepresentationModified)


def relabel(node: Any, segments: Sequence[Segment]) -> None:
    """Give segments their names and colours, and leave their voxels alone."""
    modifying = node.StartModify()
    for wanted in segments:
        if segment := node.GetSegmentation().GetSegment(wanted.id):
            segment.SetName(wanted.name)
            segment.SetColor(*wanted.colour)
    node.EndModify(modifying)


def draw_in_slices(node: Any, drawn: Mapping[str, bool]) -> None:
    """By each segment's ID. It leaves alone whether a segment counts as visible."""
    display = node.GetDisplayNode()
    modifying = display.StartModify()
    for segmentId, on in drawn.items():
        if display.GetSegmentVisibility2DOutline(segmentId) != on:
            display.SetSegmentVisibility2DOutline(segmentId, on)
            display.SetSegmentVisibility2DFill(segmentId, on)
    display.EndModify(modifying)


def _each(node: Any) -> Iterator[tuple[str, Any]]:
    segmentation = node.GetSegmentation()
    return ((segmentId, segmentation.GetSegment(segmentId)) for segmentId in segmentation.GetSegmentIDs())


def add_surfaces(node: Any) -> Iterator[None]:
    """Give each segment a closed surface. Slicer would make them all in one long call; this yields after each."""
    if node.GetSegmentation().ContainsRepresentation(SURFACE):
        return
    surfaces = []
    for _segmentId, segment in list(_each(node)):
        alone, copy = slicer.vtkSegmentation(), slicer.vtkSegment()
        alone.CopyConversionParameters(node.GetSegmentation())
        copy.DeepCopy(segment)
        alone.AddSegment(copy)
        alone.CreateRepresentation(SURFACE)
        surfaces.append((segment, copy.GetRepresentation(SURFACE)))
        yield
    # All at once, since a segmentation counts as having what its first segment has.
    modifying = node.StartModify()
    for segment, surface in surfaces:
        segment.AddRepresentation(SURFACE, surface)
    node.EndModify(modifying)
    node.CreateClosedSurfaceRepresentation()
    node.GetSegmentation().InvokeEvent(slicer.vtkSegmentation.ContainedRepresentationNamesModified)


def remove_surfaces(node: Any) -> None:
    modifying = node.StartModify()
    node.GetSegmentation().RemoveRepresentation(SURFACE)
    node.EndModify(modifying)


def stamp(node: Any) -> list[Any] | None:
    """Something that changes whenever a segment is painted, added, removed, renamed or recoloured."""
    if node is None:
        return None
    images = {segmentId: segment.GetRepresentation(LABELMAP) for segmentId, segment in _each(node)}
    return [
        (key, segment.GetName(), segment.GetColor(), images[key] and images[key].GetMTime())
        for key, segment in _each(node)
    ]


def of_voxels(stamped: list[Any] | None) -> list[Any]:
    """The part of a `stamp` that a new name or colour leaves as it is."""
    return [(key, modified) for key, _name, _colour, modified in stamped or ()]


def segment_cells(segment: Any) -> tuple[np.ndarray, Grid] | None:
    """A segment's voxels on its own grid, in its node's space; None if it has no image."""
    image = segment.GetRepresentation(LABELMAP)
    if image is None or image.IsEmpty():
        return None
    affine = matrix_of(image.GetImageToWorldMatrix) @ translation(image.GetExtent()[::2])
    return image_array(image)[..., 0] == segment.GetLabelValue(), Grid(image.GetDimensions(), affine)


def read_segments(node: Any, grid: Grid) -> list[Segment]:
    """The node's segments on a canonical grid; empty ones have no voxels."""
    node.CreateBinaryLabelmapRepresentation()
    segments = []
    for segmentId, segment in _each(node):
        found, voxels = segment_cells(segment), np.empty(0, np.int64)
        if found is not None:
            voxels = np.flatnonzero(resample_mask(found[1].to_canonical(found[0]), found[1].canonical, grid))
        red, green, blue = (round(255 * channel) / 255 for channel in segment.GetColor())
        segments.append(Segment(segmentId, segment.GetName(), (red, green, blue), voxels))
    return segments


def names_in(node: Any) -> dict[str, str]:
    """Segments' names by their IDs; none for another kind of node."""
    return {key: segment.GetName() for key, segment in _each(node)} if node and node.IsA(SEGMENTATION) else {}
