"""Smooth copies of a scan's volumes, and the points of the head at which they are compared."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import Grid, transform, translation
from autovoi.core.kernels import kernel


@kernel()
def _sample(image: np.ndarray, m: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    """Trilinear values at the points that `m` takes to voxels, and their gradients. Outside, the value is NaN."""
    nx, ny, nz = image.shape
    for n in range(len(points)):
        a, b, c = points[n, 0], points[n, 1], points[n, 2]
        x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
        y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
        z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
        if not (0 <= x < nx - 1 and 0 <= y < ny - 1 and 0 <= z < nz - 1):
            out[0, n], out[1, n], out[2, n], out[3, n] = np.nan, 0, 0, 0
            continue
        i, j, k = int(x), int(y), int(z)
        x, y, z = x - i, y - j, z - k
        value = along_x = along_y = along_z = 0.0
        for di in range(2):
            weight_x, sign_x = (x, 1) if di else (1 - x, -1)
            for dj in range(2):
                weight_y, sign_y = (y, 1) if dj else (1 - y, -1)
                low, high = image[i + di, j + dj, k], image[i + di, j + dj, k + 1]
                edge = low + z * (high - low)
                value += weight_x * weight_y * edge
                along_x += sign_x * weight_y * edge
                along_y += weight_x * sign_y * edge
                along_z += weight_x * weight_y * (high - low)
        out[0, n] = value
        for axis in range(3):  # from per voxel to per unit of the points' own axes
            out[1 + axis, n] = along_x * m[0, axis] + along_y * m[1, axis] + along_z * m[2, axis]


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
    means /= np.prod(factors)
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
        return cls(source, tuple(factors), Grid(tuple(np.array(source.shape) // factors), affine), sigma_mm)

    def smooth(self, volume: np.ndarray) -> np.ndarray:
        # Less than this would leave a pull toward whole voxels, where interpolation smooths the noise least.
        sigmas = np.maximum(self.sigma_mm / self.grid.spacing, 0.6)
        return scipy.ndimage.gaussian_filter(block_means(volume, self.factors), sigmas, mode="nearest", truncate=2.5)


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
        _sample(self.images[volume], self.to_voxels @ move, self.points, out)
        return out
