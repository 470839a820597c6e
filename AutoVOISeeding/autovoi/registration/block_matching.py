"""Non-rigid registration on the full tensor (Suarez et al. 2012, section 2.5.1).

Blocks of log-tensors are paired by their generalised correlation coefficient, the mean squared canonical
correlation. The pairings are spread into a dense field by a Gaussian weighted with their confidence, those that
disagree with that field are dropped, and the field is composed with the warp so far.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from autovoi.core.grid import Grid
from autovoi.core.interpolation import interpolate
from autovoi.core.kernels import kernel
from autovoi.core.work import Work, spans
from autovoi.models.dti import DTI
from autovoi.models.tensors import from_matrices, to_matrices
from autovoi.registration.demons import working_grid
from autovoi.registration.warp import Image, Warp, points_of

_RADIUS = 2  # blocks of 5 x 5 x 5
_LEVELS = ((3.0, 5, 2), (2.0, 5, 2), (1.2, 5, 3))  # coarseness, iterations, voxels between blocks
_SPREAD = 2.0  # voxels
_RIDGE = 1e-3  # added to variances, so that flat blocks do not correlate by their noise
_SHIFTS = np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1).T


def log_tensor_image(dti: DTI) -> Image:
    return Image(dti.volume(dti.brain_logarithms), dti.tissue, dti.grid)


def _rotations(jacobians: np.ndarray) -> np.ndarray:
    """The rotation in each matrix's polar decomposition, by Newton's iteration (Higham 1986)."""
    rotations = jacobians
    for _ in range(5):
        x, y, z = np.moveaxis(rotations, -1, 0)
        cofactors = np.stack([np.cross(y, z), np.cross(z, x), np.cross(x, y)], axis=-1)
        volume = np.maximum(np.abs((x * cofactors[..., 0]).sum(axis=-1)), 1e-6)[:, None, None]
        rotations = (rotations / np.cbrt(volume) + cofactors / np.cbrt(volume) ** 2) / 2
    return rotations


def warp_log_tensors(source: Image, source_points: np.ndarray, grid: Grid) -> Image:
    """The log-tensors at `source_points`, the images of the voxels of `grid`, turned into the grid's world."""
    sampled = source.on(grid, source_points)
    slopes = np.stack([np.gradient(source_points.astype(np.float32), axis=axis) for axis in range(3)], -1)[sampled.mask]
    turns = _rotations(slopes @ grid.inverse[:3, :3].astype(np.float32))
    values = np.zeros_like(sampled.values)
    values[sampled.mask] = from_matrices(turns.swapaxes(1, 2) @ to_matrices(sampled.values[sampled.mask]) @ turns)
    return Image(values, sampled.mask, grid)


@kernel()
def _covariances(x: np.ndarray, y: np.ndarray, centres: np.ndarray, shifts: np.ndarray, out: np.ndarray) -> None:
    """out[block, shift] is the sum over the block of x y', for eight-component images with a 1 at index 6."""
    for block in range(len(centres)):
        ci, cj, ck = centres[block, 0], centres[block, 1], centres[block, 2]
        for shift in range(len(shifts)):
            total, (di, dj, dk) = out[block, shift], shifts[shift]
            for i in range(ci - _RADIUS, ci + _RADIUS + 1):
                for j in range(cj - _RADIUS, cj + _RADIUS + 1):
                    for k in range(ck - _RADIUS, ck + _RADIUS + 1):
                        for row in range(7):
                            value = x[i, j, k, row]
                            for column in range(y.shape[3]):
                                total[row, column] += value * y[i + di, j + dj, k + dk, column]


def _padded(image: Image) -> np.ndarray:
    values = np.zeros((*image.grid.shape, 8), np.float32)
    values[..., :6] = (image.values - image.values[image.mask].mean(axis=0)) * image.mask[..., None]
    values[..., 6] = 1
    return values


def _covariance(x: np.ndarray, y: np.ndarray, centres: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(centres), len(shifts), 7, 8), np.float32)
    _covariances(x, y, np.ascontiguousarray(centres), np.ascontiguousarray(shifts), sums)
    means = sums / (2 * _RADIUS + 1) ** 3
    return means[..., :6, :6] - means[..., :6, 6:7] * means[..., 6:7, :6]


def generalised_correlation(x: np.ndarray, y: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(blocks, 27): trace(Sxx^-1 Sxy Syy^-1 Syx) / 6 for each block of `x` and each shifted block of `y`."""
    moved = (centres[:, None] + _SHIFTS).reshape(-1, 3)
    _, first, back = np.unique(
        np.ravel_multi_index(tuple(moved.T), y.shape[:3]), return_index=True, return_inverse=True
    )
    ridge, still = np.float32(_RIDGE) * np.eye(6, dtype=np.float32), np.zeros((1, 3), int)
    inverse_x = np.linalg.inv(_covariance(x, x, centres, still) + ridge)
    inverse_y = np.linalg.inv(_covariance(y, y, moved[first], still)[:, 0] + ridge)[back].reshape(
        len(centres), -1, 6, 6
    )
    cross = _covariance(x, y, centres, _SHIFTS)
    return ((inverse_x @ cross) * (cross @ inverse_y)).sum(axis=(-1, -2)) / 6


def _pairings(x: np.ndarray, y: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """(shift in voxels, confidence) for each block: the mean of the shifts, weighted sharply toward the best."""
    scores = generalised_correlation(x, y, centres)
    best, worst = scores.max(axis=1, keepdims=True), scores.min(axis=1, keepdims=True)
    weights = np.exp(6 * (scores - best) / (best - worst + 1e-6))
    return np.column_stack([weights @ _SHIFTS / weights.sum(axis=1, keepdims=True), best * (best - worst)])


def _dense(centres: np.ndarray, shifts: np.ndarray, confidence: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    sparse = np.zeros((*shape, 4), np.float32)
    sparse[tuple(centres.T)] = np.column_stack([shifts * confidence[:, None], confidence])
    spread = ndimage.gaussian_filter(sparse, _SPREAD, axes=(0, 1, 2), truncate=3)
    return spread[..., :3] / (spread[..., 3:] + 0.05 * spread[..., 3][tuple(centres.T)].mean() + 1e-12)


def register_blocks(fixed: Image, moving: Image, affine: np.ndarray, work: Work) -> Warp:
    """Refine `affine` between two log-tensor images."""
    warp = Warp.linear(affine, working_grid(fixed, 4))
    for coarseness, iterations, stride in _LEVELS:
        grid = working_grid(fixed, coarseness)
        points, target = points_of(grid), fixed.on(grid)
        x, field = _padded(target), interpolate(warp.displacement, warp.grid, points, extend=True)
        for iteration in range(iterations):
            source = warp_log_tensors(moving, Warp(affine, grid, field).to_source(points), grid)
            # Only blocks nearly whole in both brains: the edge of a mask or slab is not anatomy.
            usable = ndimage.uniform_filter((target.mask & source.mask).astype(np.float32), 2 * _RADIUS + 1) > 0.9
            centres = np.argwhere(usable)
            inner = ((centres > _RADIUS) & (centres < np.array(grid.shape) - _RADIUS - 1)).all(axis=1)
            centres = centres[inner & (centres % stride == iteration % stride).all(axis=1)]
            if not len(centres):
                break
            pair = partial(_pairings, x, _padded(source))
            found = np.concatenate(work.map(pair, [centres[span] for span in spans(len(centres), 256)], counted=False))
            shifts, confidence = found[:, :3], found[:, 3]
            misfit = np.linalg.norm(shifts - _dense(centres, shifts, confidence, grid.shape)[tuple(centres.T)], axis=1)
            confidence = confidence * (misfit <= misfit.mean() + 2 * misfit.std())
            update = _dense(centres, shifts, confidence, grid.shape) * np.float32(grid.spacing[0])
            field = ndimage.gaussian_filter(
                update + interpolate(field, grid, points + update, extend=True), 0.6, axes=(0, 1, 2)
            )
        warp = Warp(affine, grid, field)
    return warp
