"""Trilinear interpolation of volumes at world points."""

import numpy as np

from autovoi.core.grid import Grid
from autovoi.core.kernels import kernel


@kernel()
def _sample(values: np.ndarray, m: np.ndarray, points: np.ndarray, extend: bool, out: np.ndarray) -> None:
    """All components at once, which scipy's map_coordinates cannot do, and several times as fast."""
    nx, ny, nz, components = values.shape
    for n in range(len(points)):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
        y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
        z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
        if extend:
            x, y, z = min(max(x, 0), nx - 1), min(max(y, 0), ny - 1), min(max(z, 0), nz - 1)
        if not (-1 < x < nx and -1 < y < ny and -1 < z < nz):
            continue
        i0, j0, k0 = int(x + 1) - 1, int(y + 1) - 1, int(z + 1) - 1
        for i in range(max(i0, 0), min(i0 + 2, nx)):
            for j in range(max(j0, 0), min(j0 + 2, ny)):
                for k in range(max(k0, 0), min(k0 + 2, nz)):
                    weight = np.float32((1 - abs(x - i)) * (1 - abs(y - j)) * (1 - abs(z - k)))
                    for component in range(components):
                        out[n, component] += weight * values[i, j, k, component]


def interpolate(values: np.ndarray, grid: Grid, points_ras: np.ndarray, *, extend: bool = False) -> np.ndarray:
    """Samples of (X, Y, Z) or (X, Y, Z, C) values; outside the grid zero, or with `extend` the edge's."""
    volume = np.ascontiguousarray(values, np.float32).reshape(*grid.shape, -1)
    points = np.ascontiguousarray(points_ras, np.float32).reshape(-1, 3)
    out = np.zeros((len(points), volume.shape[3]), np.float32)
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
