"""Smooth scalar fields over a grid, as cubic B-splines whose knots span it evenly."""

from collections.abc import Sequence

import numpy as np


def basis(size: int, knots: int, places: np.ndarray | None = None, *, slope: bool = False) -> np.ndarray:
    """(places, knots): each knot's weight along an axis of `size` voxels, or with `slope` its change per voxel."""
    step = knot_step(size, knots)
    places = np.arange(size) if places is None else np.clip(places, 0, size - 1)
    offsets = places[:, None] / step + 1 - np.arange(knots)
    outer, inner = np.maximum(2 - np.abs(offsets), 0), np.maximum(1 - np.abs(offsets), 0)
    if slope:
        return (np.sign(offsets) * (4 * inner**2 - outer**2) / (2 * step)).astype(np.float32)
    return ((outer**3 - 4 * inner**3) / 6).astype(np.float32)


def knot_step(size: int, knots: int) -> float:
    """In voxels. One knot lies beyond each end."""
    return max(size - 1, 1) / (knots - 3)


def most_knots(shape: Sequence[int]) -> np.ndarray:
    """With knots closer than one and a half voxels, the voxels would leave those at the edge undetermined."""
    return np.maximum((np.array(shape) - 1) * 2 // 3, 1) + 3


def along(matrix: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """A volume with a matrix applied along one of its axes."""
    if axis == 0:
        return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
    if axis == 1:
        return matrix @ values
    return (values.reshape(-1, values.shape[2]) @ matrix.T).reshape(*values.shape[:2], -1)


def along_axes(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """The same with one matrix for each axis."""
    for axis, matrix in enumerate(matrices):
        values = along(matrix, values, axis)
    return values


def evaluated(coefficients: np.ndarray, shape: Sequence[int], slope_along: int | None = None) -> np.ndarray:
    """The field at every voxel, or its change per voxel along one axis."""
    bases = [basis(shape[axis], coefficients.shape[axis], slope=axis == slope_along) for axis in range(3)]
    return along_axes(bases, coefficients)


def fitted(values: np.ndarray, knots: Sequence[int]) -> np.ndarray:
    """The coefficients of the spline that comes nearest to a volume."""
    return along_axes([np.linalg.pinv(basis(*pair)) for pair in zip(values.shape, knots, strict=True)], values)


def with_slope_within(coefficients: np.ndarray, size: int, axis: int, low: float, high: float) -> np.ndarray:
    """Changed as little as need be for the slope along `axis` to lie between `low` and `high` per voxel everywhere.

    A B-spline's slope is a weighted mean of those between its coefficients, so it is enough to limit these.
    """
    lines = np.moveaxis(coefficients, axis, -1)
    places = np.arange(lines.shape[-1], dtype=np.float32) * np.float32(knot_step(size, lines.shape[-1]))
    lines = _rising(lines - low * places) + low * places
    lines = high * places - _rising(high * places - lines)
    return np.ascontiguousarray(np.moveaxis(lines, -1, axis), np.float32)


def _rising(lines: np.ndarray) -> np.ndarray:
    """Midway between the nearest lines above and below that never fall."""
    return (np.maximum.accumulate(lines, -1) + np.minimum.accumulate(lines[..., ::-1], -1)[..., ::-1]) / 2
