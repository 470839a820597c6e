"""Artefacts that are named and not corrected: a ghost, the scalp's fat, and baselines that are distorted apart."""

from itertools import product

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import Grid
from autovoi.core.morphology import distances_to, grown, shrunk
from autovoi.models.dti import DTI
from autovoi.models.tensors import mean_diffusivity
from autovoi.preprocess.smoothing import Images

_GHOST_AT = (1 / 2, 1 / 3, -1 / 3, 1 / 4, -1 / 4)  # of the field of view; parallel imaging gives all but the first
_SCALP_MM = 16.0  # from the brain to the skin
_FEWEST_VOXELS = 100  # from which a share is taken
_FAT_DIFFUSIVITY = 0.8  # of white matter's; fat hardly attenuates, so tissue under it seems this slow or slower
_FAT_SHIFTS_MM = np.arange(12.0, 61, 4)  # from just reaching the brain, to the longest read-out at 3 T
_SHEET_MM, _SHEETS = 3.0, 9  # the sheets around the brain, in which the scalp is looked for
_SAMPLES = 25_000  # voxels of the brain
_BLOCK = 1 / 3  # of the head's radius: about the reach of the distortion at a sinus


def ghost_share(baseline: np.ndarray, brain: np.ndarray, grid: Grid) -> float:
    """The brightness of the brain's strongest ghost, as a share of the brain's.

    It is how much of the brain's detail shows again in the air, which a floor of noise does not. A scan whose
    background was set to zero gives 0.
    """
    detail = baseline - scipy.ndimage.uniform_filter(baseline, 3)
    voxels, shares = np.flatnonzero(shrunk(brain)), [0.0]
    air, inner = ~grown(brain, grid.steps(_SCALP_MM)), tuple(grid.indices(voxels[:: 1 + len(voxels) // _SAMPLES]).T)
    air &= baseline < np.median(baseline[brain])  # a mask that was given may leave out some of the brain
    own = detail[inner]
    for axis, size in enumerate(grid.shape):
        for part in _GHOST_AT:
            there = tuple((index + round(part * size)) % size if a == axis else index for a, index in enumerate(inner))
            seen = air[there]
            if np.count_nonzero(seen) >= _FEWEST_VOXELS:
                shares.append(_slope(own[seen], detail[there][seen]))
    return max(shares)


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    """The median ratio where x is largest, which the face and the neck, being no air, do not disturb."""
    large = np.abs(x) > np.quantile(np.abs(x), 0.75)
    return float(np.median(y[large] / x[large])) if large.any() else 0.0


def fat_share(dti: DTI) -> float:
    """The share of a shifted copy of the scalp that shows in the brain, as a thin sheet of slow diffusion.

    The scalp is taken to follow the brain's outline. An infarct is as slow, but so are the sheets to both its sides.
    """
    some = slice(None, None, 1 + len(dti.voxels) // _SAMPLES)
    slow = mean_diffusivity(dti.brain_tensors[some]) < _FAT_DIFFUSIVITY * dti.usual_diffusivity
    if not slow.any():
        return 0.0
    strides = dti.grid.steps(_SHEET_MM * 2 / 3).astype(int)
    spacing = strides * dti.grid.spacing
    margin = np.ceil(_SHEETS * _SHEET_MM / spacing).astype(int)
    brain = np.pad(dti.mask[dti.box][:: strides[0], :: strides[1], :: strides[2]], np.column_stack([margin, margin]))
    sheets = np.minimum(np.ceil(distances_to(brain, spacing) / _SHEET_MM), _SHEETS).astype(np.uint8)
    indices = (dti.grid.indices(dti.voxels[some]) - [side.start for side in dti.box]) // strides + margin
    found = [0.0]
    for axis, shift_mm in product(range(3), (*_FAT_SHIFTS_MM, *-_FAT_SHIFTS_MM)):
        there = list(indices.T)
        there[axis] = np.clip(there[axis] + round(shift_mm / spacing[axis]), 0, brain.shape[axis] - 1)
        found.append(_ridge(sheets[tuple(there)], slow))
    return max(found)


def _ridge(sheets: np.ndarray, slow: np.ndarray) -> float:
    """By how much the share of `slow` voxels in one of the `sheets` tops that within three sheets on both sides."""
    counts = np.bincount(sheets)
    shares = np.where(counts >= _FEWEST_VOXELS, np.bincount(sheets, slow) / np.maximum(counts, 1), np.inf)
    heights = [0.0]
    for middle in np.flatnonzero(np.isfinite(shares[2:-1])) + 2:  # no fat lies against the brain
        beside = max(shares[max(middle - 3, 0) : middle].min(), shares[middle + 1 : middle + 4].min())
        if shares[middle] > 2 * beside:
            heights.append(float(shares[middle] - beside))
    return max(heights)


def warp_between(images: Images, first: int, other: int, moves: np.ndarray) -> float:
    """The RMS shift in mm that still parts two baselines, which `moves` align rigidly.

    Each block of the head has a shift of its own (Lucas and Kanade 1981).
    """
    one, two = (images.sample(volume, moves[volume]).astype(float) for volume in (first, other))
    inside = np.isfinite(one[0]) & np.isfinite(two[0])
    one, two = (part[:, inside] / max(part[0, inside].sum(), 1e-30) for part in (one, two))
    slopes, differences = (one[1:] + two[1:]).T / 2, one[0] - two[0]
    blocks = np.unique(np.floor(images.points[inside] / _BLOCK) @ [1e4, 1e2, 1], return_inverse=True)[1]
    normals, wanted = np.zeros((blocks.max(initial=0) + 1, 3, 3)), np.zeros((blocks.max(initial=0) + 1, 3))
    np.add.at(normals, blocks, slopes[:, :, None] * slopes[:, None])
    np.add.at(wanted, blocks, slopes * differences[:, None])
    # The damping holds still a block that has no edges, or only one.
    normals += (0.05 * np.trace(normals.mean(axis=0)) + 1e-60) * np.eye(3)
    shifts = images.head.radius_mm * np.linalg.solve(normals, wanted[..., None])[..., 0]
    return float(np.sqrt((shifts**2).sum(axis=1).mean()))
