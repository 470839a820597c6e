"""Aligning a shell's mean image with the baseline, whose contrast is another, by mutual information.

The outlines of the two differ: the baseline shows the CSF around the brain, which is thickest on top, and that pulls a
fit off by millimetres. So the outline gives only a start, and the fine detail inside the brain decides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.filters import smoothed
from autovoi.core.grid import Grid
from autovoi.core.morphology import grown, shrunk
from autovoi.preprocess.motion import LEAST_INSIDE, distance, stepped
from autovoi.preprocess.smoothing import Head, Images

_BINS = 32  # of each image's histogram; some thousands of samples fill no more
_STEPS = 25  # at most
_SETTLED = 5e-5  # in the head's radius: a step that changes nothing
_DETAIL, _DEPTH = 1 / 20, 1 / 7  # in the head's radius: the size of a detail, and how deep inside it must lie
_LEAST_DETAIL = 0.025  # of the signal; a phantom's noise is less
_LEAST_INFORMATION = 0.04  # nats; a brain has several times as much


class Fit(NamedTuple):
    move: np.ndarray
    information: float


class Offset(NamedTuple):
    move: np.ndarray
    from_detail: bool = False
    """Otherwise it is from the outlines alone, which is no evidence that the head moved."""
    gain: float = 0.0
    """In information, as a share of what there is without the move."""


def _in_bins(values: np.ndarray, top: float) -> np.ndarray:
    return np.clip(values * ((_BINS - 1) / top), 0, _BINS - 1.001)


def _information(fixed_bins: np.ndarray, moving_bins: np.ndarray) -> tuple[float, np.ndarray]:
    """Mutual information, and how each sample's part in it changes with its moving bin."""
    rows, columns = np.round(fixed_bins).astype(int), moving_bins.astype(int)
    cells, upper = rows * _BINS + columns, moving_bins - columns
    counts = np.bincount(cells, 1 - upper, _BINS**2) + np.bincount(cells + 1, upper, _BINS**2)
    joint = scipy.ndimage.gaussian_filter(counts.reshape(_BINS, _BINS), 0.7, mode="reflect") + 0.01
    joint /= joint.sum()
    pointwise = np.log(joint / joint.sum(axis=0) / joint.sum(axis=1, keepdims=True)).ravel()
    return float(joint.ravel() @ pointwise), pointwise[cells + 1] - pointwise[cells]


def _fit(pair: Images, start: np.ndarray, steps: int = _STEPS) -> Fit:
    """Move the first image of a pair on to the second, by Fisher's scoring, which needs only first derivatives."""
    moving, fixed = (np.nan_to_num(pair.sample(image, np.eye(4))[0]) for image in (0, 1))
    fixed_bins = _in_bins(fixed, max(float(np.quantile(fixed, 0.99)), 1e-30))
    top = max(float(np.quantile(moving, 0.99)), 1e-30)
    move = start
    for _ in range(steps):
        samples = pair.sample(0, move)
        inside = np.isfinite(samples[0]) & (fixed > 0)
        if inside.mean() < LEAST_INSIDE:
            return Fit(start, 0.0)
        scores = np.zeros(len(fixed))
        information, scores[inside] = _information(fixed_bins[inside], _in_bins(samples[0, inside], top))
        scores[samples[0] >= top] = 0
        reached = move
        move = stepped(move, samples, pair.points, scores * ((_BINS - 1) / top), inside, rigid=True)
        if distance(move, reached) < _SETTLED:
            break
    return Fit(reached, information)


def _detail(image: np.ndarray, grid: Grid, head: Head) -> np.ndarray:
    """By what share each voxel differs from its surroundings."""
    surroundings = smoothed(image, _DETAIL * head.radius_mm / grid.spacing)
    return image / np.maximum(surroundings, 0.01 * surroundings.max() + 1e-30) - 1


def _inner(head: Head) -> np.ndarray:
    return shrunk(head.mask, head.grid.steps(_DEPTH * head.radius_mm))


def _at(mask: np.ndarray, image: np.ndarray, grid: Grid, head: Head) -> np.ndarray:
    return image.ravel()[grid.voxels_at(head.grid.centres_ras(np.flatnonzero(mask)))]


def shows_anatomy(baseline: np.ndarray, grid: Grid, head: Head) -> bool:
    """Whether a baseline has detail inside, as a brain's has and a phantom's has not."""
    detail = _at(_inner(head), _detail(baseline, grid, head), grid, head)
    return len(detail) >= 100 and bool(np.median(np.abs(detail)) > _LEAST_DETAIL)


def _details(pair: Sequence[np.ndarray], grid: Grid, head: Head) -> Images:
    """The detail of two images, each spread evenly around 1, to be read deep inside the head."""
    inner, images = _inner(head), []
    for image in pair:
        detail = _detail(image, grid, head)
        spread = max(float(_at(inner, detail, grid, head).std()), 0.01)
        images.append(np.maximum(1 + np.float32(0.35 / spread) * detail, np.float32(1e-3)))
    return Images(images, grid, head, head.points(20_000, inner))


def offset_of(baseline: np.ndarray, mean: np.ndarray, grid: Grid, head: Head) -> Offset:
    """From a shell's mean image to the baseline."""
    still = np.eye(4)
    outlines = Images([baseline, mean], grid, head, head.points(8000, grown(head.mask)))
    rough = _fit(outlines, still)

    if not shows_anatomy(baseline, grid, head):
        return Offset(rough.move)
    details = _details([baseline, mean], grid, head)
    best = max((_fit(details, start) for start in (still, rough.move)), key=lambda fit: fit.information)
    if best.information < _LEAST_INFORMATION:
        return Offset(rough.move)
    return Offset(best.move, True, best.information / max(_fit(details, still, 1).information, 1e-9) - 1)
