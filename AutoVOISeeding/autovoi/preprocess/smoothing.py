"""Smooth copies of a scan's volumes, and the points of the head at which they are compared."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autovoi.core.filters import smoothed
from autovoi.core.grid import Grid, transform, translation
from autovoi.core.kernels import inline, kernel


@inline
def _in_square(first: float, above: float, beside: float, across: float, y: float, z: float) -> tuple[float, ...]:
    """The value between four corners, and its slopes. `above` is the next along z, and `beside` along y."""
    low, high = first + z * (above - first), beside + z * (across - beside)
    return low + y * (high - low), high - low, above - first + y * (across - beside - above + first)


@kernel()
def _sample(image: np.ndarray, m: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Trilinear values at the points that `m` takes to voxels, and their gradients. Outside, the value is NaN."""
    (nx, ny, nz), flat, one = image.shape, image.reshape(-1), np.uint64(1)
    a0, a1, a2, a3 = m[0, 0], m[0, 1], m[0, 2], m[0, 3]
    b0, b1, b2, b3 = m[1, 0], m[1, 1], m[1, 2], m[1, 3]
    c0, c1, c2, c3 = m[2, 0], m[2, 1], m[2, 2], m[2, 3]
    plane, row = np.uint64(ny * nz), np.uint64(nz)
    for n in range(len(points)):
        r, s, t = points[n, 0], points[n, 1], points[n, 2]
        x, y, z = a0 * r + a1 * s + a2 * t + a3, b0 * r + b1 * s + b2 * t + b3, c0 * r + c1 * s + c2 * t + c3
        if not (0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1):
            out[0, n], out[1, n], out[2, n], out[3, n] = np.nan, 0, 0, 0
            continue
        at = np.uint64((int(x) * ny + int(y)) * nz + int(z))
        x, y, z = x - np.floor(x), y - np.floor(y), z - np.floor(z)
        near, near_y, near_z = _in_square(flat[at], flat[at + one], flat[at + row], flat[at + row + one], y, z)
        at += plane
        far, far_y, far_z = _in_square(flat[at], flat[at + one], flat[at + row], flat[at + row + one], y, z)
        along_x, along_y, along_z = far - near, near_y + x * (far_y - near_y), near_z + x * (far_z - near_z)
        out[0, n] = near + x * along_x
        # From per voxel to per unit of the points' own axes.
        out[1, n] = along_x * a0 + along_y * b0 + along_z * c0
        out[2, n] = along_x * a1 + along_y * b1 + along_z * c1
        out[3, n] = along_x * a2 + along_y * b2 + along_z * c2


def block_means(volume: np.ndarray, factors: Sequence[int]) -> np.ndarray:
    """The means of blocks of voxels, in float32. Values that are not finite count as zero."""
    for axis, factor in enumerate(factors):
        if factor > 1:
            planes = np.moveaxis(volume, axis, 0)
            end = len(planes) // factor * factor
            total = planes[0:end:factor].astype(np.float32)
            for offset in range(1, factor):
                total += planes[offset:end:factor]
            volume = np.moveaxis(total, 0, axis)
    means = np.array(volume, np.float32, order="C")
    means /= math.prod(factors)
    if not np.isfinite(means).all():
        means[~np.isfinite(means)] = 0
    return means


@dataclass(frozen=True, eq=False)
class Resolution:
    """How volumes on `source` are reduced and smoothed."""

    source: Grid
    factors: tuple[int, ...]
    grid: Grid
    sigma_mm: float

    @classmethod
    def of(cls, source: Grid, voxel_mm: float, sigma_mm: float) -> "Resolution":
        most = np.maximum(np.array(source.shape) // 8, 1)
        factors = np.clip(np.round(voxel_mm / source.spacing), 1, most).astype(int)
        affine = source.affine @ translation((factors - 1) / 2) @ np.diag([*factors, 1.0])
        return cls(source, tuple(factors.tolist()), Grid(tuple(np.array(source.shape) // factors), affine), sigma_mm)

    def smooth(self, volume: np.ndarray) -> np.ndarray:
        # Less than this would leave a pull toward whole voxels, where interpolation smooths the noise least.
        sigmas = np.maximum(self.sigma_mm / self.grid.spacing, 0.6)
        return smoothed(block_means(volume, self.factors), sigmas, "nearest", truncate=2.5)


@dataclass(frozen=True, eq=False)
class Head:
    """Where the head is. Motion is worked out in its own units: from its centre, and in its radius."""

    mask: np.ndarray
    grid: Grid
    to_world: np.ndarray

    @classmethod
    def of(cls, mask: np.ndarray, grid: Grid) -> "Head":
        centres = grid.centres_ras(np.flatnonzero(mask))
        radius_mm = (3 * len(centres) * grid.voxel_mm3 / (4 * np.pi)) ** (1 / 3)
        return cls(mask, grid, translation(centres.mean(axis=0)) @ np.diag([radius_mm] * 3 + [1.0]))

    @property
    def radius_mm(self) -> float:
        return float(self.to_world[0, 0])

    def points(self, count: int, within: np.ndarray) -> np.ndarray:
        """Random points of a mask on `grid`, in the head's units and in the order of memory."""
        random = np.random.default_rng(0)
        voxels = np.sort(random.choice(np.flatnonzero(within), count))
        indices = self.grid.indices(voxels) + random.uniform(-0.5, 0.5, (count, 3))
        return transform(np.linalg.inv(self.to_world) @ self.grid.affine, indices).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Images:
    """One smooth image for each volume, and the points at which they are read."""

    images: list[np.ndarray]
    grid: Grid
    head: Head
    points: np.ndarray

    @property
    def to_voxels(self) -> np.ndarray:
        return self.grid.inverse @ self.head.to_world

    def sample(self, volume: int, move: np.ndarray) -> np.ndarray:
        """(4, points): a volume's values where `move` takes the points, then their gradient."""
        out = np.empty((4, len(self.points)), np.float32)
        _sample(self.images[volume], (self.to_voxels @ move).astype(np.float32), np.ascontiguousarray(self.points), out)
        return out
