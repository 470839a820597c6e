"""Masks and ROIs from images: whole, by label, or by the name of a segment."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid, resample_mask
from autovoi.core.regions import Region
from autovoi.io.distorted_inputs import field_for
from autovoi.io.files import PathLike, naming, split_label, split_name
from autovoi.io.images.nrrd_files import Nrrd
from autovoi.io.images.volumes import ImageFile, findings_of, open_image
from autovoi.io.text import suggestion
from autovoi.models.dti import DTI

_HIGHEST_OVERSHOOT = 1.6  # of a mask of ones after spline or sinc interpolation
MANY_VALUES = 16  # more are the grades of an image, and no labels


def _is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind != "f" or bool(np.all(np.abs(values - np.rint(values)) < 1e-6))


def _merged(name: object, kind: str, parts: Sequence[str]) -> Finding:
    """A tumour's mask that also has its oedema would put every tract too near."""
    cause = f"{name} has the {kind} {', '.join(parts)}, and all were used as one."
    return warning(Subject.ROIS, cause, f"If only some are meant, choose them with FILE:LABEL, as in FILE:{parts[0]}.")


def binary(values: np.ndarray, name: object, findings: list[Finding]) -> np.ndarray:
    """The voxels above zero. Interpolation smears a mask far beyond its edge, so such a one is cut at a half."""
    mask = values > 0
    inside = values[mask & np.isfinite(values)]
    if not inside.size or inside.min() == inside.max():
        return mask
    remedy = "Give a mask of zeros and ones to choose the threshold yourself."
    if inside.max() <= _HIGHEST_OVERSHOOT:
        half = min(float(inside.max()), 1) / 2
        if inside.min() < half:
            cause = f"{name} is not binary, as after resampling. Its voxels from {half:.2g} up were used."
            findings.append(warning(Subject.ROIS, cause, remedy))
        return values >= half
    labels = [f"{label:.0f}" for label in np.unique(inside)] if _is_whole(inside) else []
    if 0 < len(labels) <= MANY_VALUES:
        findings.append(_merged(name, "labels", labels))
    else:
        cause = f"{name} is not binary: its values go up to {inside.max():g}. Every voxel above zero was used."
        findings.append(
            warning(Subject.ROIS, cause, f"{remedy} Or choose labels with FILE:LABEL." if labels else remedy)
        )
    return mask


@dataclass(frozen=True)
class _Segment:
    name: str
    id: str
    layer: int
    label: int | None
    """None in the files of Slicer 4.10, where each segment is a whole layer."""

    def mask(self, values: np.ndarray) -> np.ndarray:
        layer = values[..., self.layer]
        return layer > 0 if self.label is None else layer == self.label


def _segments(image: ImageFile) -> list[_Segment]:
    pairs = image.header.pairs if isinstance(image, Nrrd) else {}
    segments = []
    for key, segment_id in pairs.items():
        if match := re.fullmatch(r"Segment(\d+)_ID", key):
            prefix = f"Segment{match[1]}_"
            layer = pairs.get(prefix + "Layer", match[1] if image.volumes > 1 else "0")
            label = pairs.get(prefix + "LabelValue")
            if not (layer + (label or "")).isdecimal() or not layer or int(layer) >= image.volumes:
                raise InputError(f"the layer or label of segment {match[1]} is damaged. Save the segmentation again.")
            segments.append(
                _Segment(pairs.get(prefix + "Name", segment_id), segment_id, int(layer), int(label) if label else None)
            )
    return segments


def _segments_called(word: str, segments: list[_Segment]) -> list[_Segment]:
    """By number, name, ID or name in any letter case: the first of these that fits any."""
    return (
        [segment for segment in segments if word == str(segment.label or 1)]
        or [segment for segment in segments if word == segment.name]
        or [segment for segment in segments if word == segment.id]
        or [segment for segment in segments if word.casefold() == segment.name.casefold()]
    )


def _of_segments(values: np.ndarray, segments: list[_Segment], choice: str) -> dict[str, np.ndarray]:
    masks = {}
    for word in [choice] if _segments_called(choice, segments) else map(str.strip, choice.split(",")):
        found = _segments_called(word, segments)
        if not found:
            raise InputError(f"it has no segment {word!r}. {suggestion(word, [segment.name for segment in segments])}")
        if len(found) > 1:
            listing = ", ".join(f"{segment.name!r} (ID {segment.id})" for segment in found)
            raise InputError(f"{word!r} is ambiguous: it fits the segments {listing}. Give one by its name or ID.")
        masks[word] = found[0].mask(values)
    return masks


def _of_labels(values: np.ndarray, choice: str) -> dict[str, np.ndarray]:
    labels = [word.strip() for word in choice.split(",")]
    if not all(re.fullmatch(r"[0-9]{1,15}", label) for label in labels):
        raise InputError(f"it has no named segments, so {choice!r} must be label numbers, as in FILE:251,252.")
    if not _is_whole(values[np.isfinite(values)]):
        raise InputError(
            "its labels are not whole numbers, as after interpolation. Resample the label map by nearest neighbour."
        )
    whole = np.rint(values) if values.dtype.kind == "f" else values
    return {label: whole == int(label) for label in labels}


def _hidden_parts(file: Path) -> list[Finding]:
    """An output folder's label map cannot hold VOIs that overlap. The segmentation beside it does."""
    whole = file.with_name(f"{split_name(file)[0]}.seg.nrrd")
    with suppress(InputError):
        if whole.is_file() and open_image(whole).volumes > 1:
            cause = f"The VOIs of {file.name} overlap, and it has only the smallest in each voxel."
            return [warning(Subject.ROIS, cause, f"For a whole VOI, give {whole.name} with the same number.")]
    return []


def read_mask(source: PathLike, findings: list[Finding]) -> tuple[np.ndarray, Grid]:
    """The mask in "FILE", "FILE:LABELS" or "FILE:SEGMENTS", in the axis order nearest to RAS."""
    file, choice = split_label(source)
    image = open_image(file)
    findings += findings_of(image)
    with naming(image.path):
        segments = _segments(image)
        if image.volumes != 1 and not segments:
            raise InputError(f"a mask has one volume, and this has {image.volumes}. Give a 3D mask.")
        values = image.read()
        if choice is None and segments:
            mask = np.max(values > 0, axis=-1)
            if len(drawn := [segment.name for segment in segments if segment.mask(values).any()]) > 1:
                findings.append(_merged(file.name, "segments", drawn))
        elif choice is None:
            mask = binary(values[..., 0], file.name, findings)
        else:
            parts = _of_segments(values, segments, choice) if segments else _of_labels(values[..., 0], choice)
            mask = np.logical_or.reduce(list(parts.values()))
            if absent := [word for word, part in parts.items() if not part.any()]:
                cause = f"{file.name} has no voxel of {', '.join(absent)}."
                findings.append(warning(Subject.ROIS, cause, "Check the labels."))
            findings += [] if segments else _hidden_parts(file)
        if not mask.any():
            wanted = "above zero" if choice is None else f"of value {choice}"
            raise InputError(f"the mask is empty. Give one with voxels {wanted}.")
        return image.grid.to_canonical(mask), image.grid.canonical


def resampling_note(source: object, grid: Grid, target: Grid) -> list[Finding]:
    if grid.canonical.matches(target.canonical):
        return []
    return [note(Subject.ROIS, f"{source} is on another grid and was resampled to the scan's.")]


def read_roi(source: PathLike, dti: DTI, findings: list[Finding]) -> np.ndarray:
    """A mask on the grid of `dti`."""
    mask, grid = read_mask(source, findings)
    findings += resampling_note(source, grid, dti.stored)
    mask = resample_mask(mask, grid, dti.grid)
    if field := field_for(source, grid, dti, findings):
        mask = field.corrected_mask(mask)
    with naming(source):
        if not (mask & dti.mask).any():
            raise InputError("the ROI misses the brain. Give a mask in the same world space as the scan.")
    return mask


def read_region(source: PathLike, findings: list[Finding]) -> Region:
    mask, grid = read_mask(source, findings)
    return Region.mask(mask, grid.affine)
