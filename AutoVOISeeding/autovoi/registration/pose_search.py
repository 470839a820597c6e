"""Where a brain may lie in an image of a whole head: for each of some turns, every shift is tried at once by FFT."""

import itertools

import numpy as np
from scipy import fft, ndimage
from scipy.spatial.transform import Rotation

from autovoi.core.grid import Grid, transform, translation
from autovoi.core.interpolation import interpolate
from autovoi.registration.warp import Image, points_of

_STEP_DEGREES = 22
_MOST_VOXELS = 64  # along an axis, which is about half a metre


def turns_between(least_degrees: float, most_degrees: float) -> np.ndarray:
    """(n, 3, 3) rotations on a lattice, the smallest first."""
    steps = np.arange(-8, 9) * _STEP_DEGREES
    vectors = np.array(list(itertools.product(steps, repeat=3)), float)
    sizes = np.linalg.norm(vectors, axis=1)
    # Towards a half turn the lattice crowds together, so every other point will do.
    needed = (sizes < 100) | (np.round(vectors.sum(axis=1) / _STEP_DEGREES) % 2 == 0)
    chosen = np.flatnonzero(needed & (sizes >= least_degrees) & (sizes < most_degrees))
    return Rotation.from_rotvec(vectors[chosen[np.argsort(sizes[chosen], kind="stable")]], degrees=True).as_matrix()


def _detail(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Without what changes slowly, such as a coil's bias; zero where nothing is known."""
    share = ndimage.gaussian_filter(known.astype(np.float32), 1.5, mode="constant")
    around = ndimage.gaussian_filter(values * known, 1.5, mode="constant") / np.maximum(share, 1e-3)
    return (values - around) * known


def _cubes_around(grid: Grid, spacing_mm: float) -> Grid:
    corners = np.array(list(itertools.product(*((0, size - 1) for size in grid.shape))))
    corners = transform(grid.affine, corners)
    low, high = corners.min(axis=0), corners.max(axis=0)
    shape = np.minimum(np.ceil((high - low) / spacing_mm).astype(int) + 1, _MOST_VOXELS)
    first = (low + high - (shape - 1) * spacing_mm) / 2
    return Grid(tuple(shape), translation(first) @ np.diag([spacing_mm] * 3 + [1.0]))


class PoseSearch:
    def __init__(self, maps: Image, values: np.ndarray, grid: Grid) -> None:
        """`maps` has (X, Y, Z, maps) values on cubes, and the image has been smoothed to about their size."""
        spacing = float(maps.grid.spacing[0])
        detail = [_detail(maps.values[..., n], maps.mask) for n in range(maps.values.shape[3])]
        self._maps, self._maps_grid = np.stack([maps.mask, *detail], axis=-1).astype(np.float32), maps.grid
        self._centre = maps.centre_and_size()[0]
        reach = np.linalg.norm(maps.grid.centres_ras(np.flatnonzero(maps.mask)) - self._centre, axis=1).max()
        self._half = int(np.ceil(reach / spacing))
        self._offsets = spacing * (np.moveaxis(np.indices([2 * self._half + 1] * 3), 0, -1) - self._half)

        self._grid = _cubes_around(grid, spacing)
        points = points_of(self._grid)
        known = grid.voxels_at(points) >= 0
        image = _detail(interpolate(values, grid, points, extend=True), known)
        # The scalp's edges are far stronger than the brain's, so contrast is evened out.
        power = ndimage.gaussian_filter(image**2, 1.0)
        image = (image / np.sqrt(power + 0.1 * power.mean() + 1e-12)).astype(np.float32)
        self._shape = [fft.next_fast_len(max(size, self._half) + self._half + 1, True) for size in image.shape]
        self._image, self._squares = fft.rfftn(image, self._shape), fft.rfftn(image**2, self._shape)

    def _summed(self, pattern: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        """The sum of `pattern` times an image, for each place of the pattern's first voxel."""
        return fft.irfftn(np.conj(fft.rfftn(pattern, self._shape)) * spectrum, self._shape)

    def best_for(self, turn: np.ndarray) -> tuple[float, np.ndarray]:
        """The score and the matrix, from the scan's world to the image's, of the best shift after `turn`."""
        turned = interpolate(self._maps, self._maps_grid, self._centre + self._offsets @ turn)
        patterns = turned[..., 1:].reshape(-1, turned.shape[3] - 1)
        strengths, axes = np.linalg.eigh(patterns.T @ patterns)
        uncorrelated = (patterns @ axes / np.sqrt(strengths + 1e-2 * strengths.max() + 1e-12)).astype(np.float32)
        explained = sum(self._summed(one.reshape(turned.shape[:3]), self._image) ** 2 for one in uncorrelated.T)
        energy = self._summed(turned[..., 0], self._squares)
        scores = explained / (np.maximum(energy, 0) + 0.2 * energy.max() + 1e-12)
        corner = np.array(np.unravel_index(np.argmax(scores), scores.shape))
        # The sums wrap around, and the brain's centre may lie a little outside a slab.
        spare = (np.array(self._shape) - self._grid.shape) // 2
        centre = (corner + self._half + spare) % self._shape - spare
        matrix = np.eye(4)
        matrix[:3, :3] = turn
        return float(scores.max()), translation(transform(self._grid.affine, centre)) @ matrix @ translation(
            -self._centre
        )
