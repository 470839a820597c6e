"""Trilinear interpolation of volumes at world points."""

import numpy as np

from autovoi.core.grid import Grid
from autovoi.core.kernels import kernel

_BLOCK = 256  # points


@kernel()
def _sample(values: np.ndarray, m: np.ndarray, points: np.ndarray, extend: bool, out: np.ndarray) -> None:
    """All components at once, which scipy's map_coordinates cannot do, and several times as fast.

    Points are taken in blocks, so that finding their voxels and weights is a loop of its own, which vectorises.
    """
    flat, coordinates, components = values.reshape(-1), points.reshape(-1), values.shape[3]
    # For each axis a row for the voxels below the points, and one for those above. One outside has no weight.
    places, weights = np.empty(6 * _BLOCK, np.uint64), np.empty(6 * _BLOCK, np.float32)
    for start in range(0, len(points), _BLOCK):
        block, found = coordinates[3 * start :], out[start : start + _BLOCK]
        for axis in range(3):
            a, b, c, d = m[axis, 0], m[axis, 1], m[axis, 2], m[axis, 3]
            last, stride = values.shape[axis] - 1.0, np.uint32(values.strides[axis] // 4)
            least, most = (0.0, last) if extend else (-1.0, last + 1)
            own_places, own_weights = places[2 * axis * _BLOCK :], weights[2 * axis * _BLOCK :]
            for n in range(len(found)):
                x = a * block[3 * n] + b * block[3 * n + 1] + c * block[3 * n + 2] + d
                within = x if x > least else least
                within = within if within < most else most
                low = np.floor(within)
                own_places[n] = np.uint32(min(max(low, 0.0), last)) * stride
                own_places[_BLOCK + n] = np.uint32(min(low + 1, last)) * stride
                own_weights[n] = (1 - (within - low)) * ((x == x) & (low >= 0) & (low <= last))
                own_weights[_BLOCK + n] = (within - low) * (low < last)
        for component in range(components):
            own = flat[component:]
            for n in range(len(found)):
                total, below, above = np.float32(0), 4 * _BLOCK + n, 5 * _BLOCK + n
                for i in range(2):
                    for j in range(2, 4):
                        row = places[i * _BLOCK + n] + places[j * _BLOCK + n]
                        edge = weights[below] * own[row + places[below]] + weights[above] * own[row + places[above]]
                        total += weights[i * _BLOCK + n] * weights[j * _BLOCK + n] * edge
                found[n, component] = total


def interpolate(values: np.ndarray, grid: Grid, points_ras: np.ndarray, *, extend: bool = False) -> np.ndarray:
    """Samples of (X, Y, Z) or (X, Y, Z, C) values; outside the grid zero, or with `extend` the edge's."""
    volume = np.ascontiguousarray(values, np.float32).reshape(*grid.shape, -1)
    points = np.ascontiguousarray(points_ras, np.float32).reshape(-1, 3)
    out = np.empty((len(points), volume.shape[3]), np.float32)
    _sample(volume, grid.inverse, points, extend, out)
    return out.reshape(points_ras.shape[:-1] + values.shape[3:])


def with_slopes(values: np.ndarray, grid: Grid) -> np.ndarray:
    """(X, Y, Z, 4): an image, then its gradient in world axes."""
    stack = np.zeros((*grid.shape, 4), np.float32)
    stack[..., 0] = values
    for axis in np.flatnonzero(np.array(grid.shape) > 1):
        stack[..., 1 + axis] = np.gradient(values, axis=axis)
    to_world = np.eye(4, dtype=np.float32)
    to_world[1:, 1:] = grid.inverse[:3, :3]
    return (stack.reshape(-1, 4) @ to_world).reshape(stack.shape)
