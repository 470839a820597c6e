"""Diffeomorphic demons (Vercauteren et al. 2009), with symmetric forces and a first-order exponential.

These steps give the field of ITK's filter, which takes several times as long.
"""

from typing import Any

import numpy as np
from scipy import special

from autovoi.core.filters import filtered
from autovoi.core.grid import Grid
from autovoi.core.interpolation import interpolate
from autovoi.core.kernels import inline, kernel
from autovoi.core.work import Work

_LONGEST_STEP = 0.5  # voxels
_ALIKE = 1e-3  # values that differ by less pull nothing
_SIGMA, _RADIUS = 1.3, 2  # in voxels, of the discrete Gaussian that keeps the field smooth; it holds 90 % of the whole


@inline
def _slope(before: Any, here: Any, after: Any) -> Any:
    """Across a voxel, or to the one side that is a number."""
    has_before, has_after = before == before, after == after
    change = (after if has_after else here) - (before if has_before else here)
    return np.float32(0.5) * change if has_before & has_after else change


@kernel()
def _steps(fixed: np.ndarray, fixed_slopes: np.ndarray, seen: np.ndarray, out: np.ndarray) -> None:
    """Each voxel's step toward the `fixed` value. `seen` is padded by a voxel, and is NaN outside the moving image."""
    for i in range(fixed.shape[0]):
        for j in range(fixed.shape[1]):
            for k in range(fixed.shape[2]):
                here = seen[i + 1, j + 1, k + 1]
                x = fixed_slopes[0, i, j, k] + _slope(seen[i, j + 1, k + 1], here, seen[i + 2, j + 1, k + 1])
                y = fixed_slopes[1, i, j, k] + _slope(seen[i + 1, j, k + 1], here, seen[i + 1, j + 2, k + 1])
                z = fixed_slopes[2, i, j, k] + _slope(seen[i + 1, j + 1, k], here, seen[i + 1, j + 1, k + 2])
                lack = fixed[i, j, k] - here
                factor = 2 * lack / (x * x + y * y + z * z + (lack / _LONGEST_STEP) ** 2)
                pulls = abs(lack) >= _ALIKE
                out[i, j, k, 0] = factor * x if pulls else 0
                out[i, j, k, 1] = factor * y if pulls else 0
                out[i, j, k, 2] = factor * z if pulls else 0


def _central_slopes(image: np.ndarray) -> np.ndarray:
    """(3, X, Y, Z), and zero at the two ends of each axis."""
    slopes = np.zeros((3, *image.shape), np.float32)
    for axis in range(3):
        along = np.moveaxis(image, axis, 0)
        np.moveaxis(slopes[axis], axis, 0)[1:-1] = (along[2:] - along[:-2]) / 2
    return slopes


def iterated(fixed: np.ndarray, moving: np.ndarray, start: np.ndarray, iterations: int, work: Work) -> np.ndarray:
    """The (X, Y, Z, 3) moves, in voxels, after which `moving` looks like `fixed`. All are on one grid of cubes."""
    fixed, moving, moves = (np.ascontiguousarray(values, np.float32) for values in (fixed, moving, start))
    voxels, fixed_slopes = Grid(fixed.shape, np.eye(4)), _central_slopes(fixed)
    indices = np.moveaxis(np.indices(fixed.shape, np.float32), 0, -1).copy()
    weights = special.ive(np.arange(_RADIUS + 1), _SIGMA**2)
    weights /= 2 * weights.sum() - weights[0]
    seen, steps = np.full(np.add(fixed.shape, 2), np.nan, np.float32), np.empty_like(moves)
    for _ in range(iterations):
        work.report()
        places, inner = indices + moves, seen[1:-1, 1:-1, 1:-1]
        inner[:] = interpolate(moving, voxels, places, extend=True)
        for axis, size in enumerate(fixed.shape):
            inner[np.abs(places[..., axis] - (size - 1) / 2) > size / 2] = np.nan
        _steps(fixed, fixed_slopes, seen, steps)
        moves = filtered(steps + interpolate(moves, voxels, indices + steps, extend=True), [weights] * 3, "nearest")
    return moves
