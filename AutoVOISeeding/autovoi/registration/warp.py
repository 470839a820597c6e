"""Images in world space, and the mapping that a registration finds between two worlds."""

from dataclasses import dataclass

import numpy as np

from autovoi.core.filters import smoothed
from autovoi.core.grid import Grid, bounding_box, transform, translation
from autovoi.core.interpolation import interpolate


def points_of(grid: Grid) -> np.ndarray:
    """(X, Y, Z, 3) voxel centres."""
    i, j, k = np.indices(grid.shape, sparse=True)
    return np.stack([row[0] * i + row[1] * j + row[3] + row[2] * k for row in grid.affine[:3]], axis=-1)


def turn_degrees(affine: np.ndarray) -> float:
    left, _, right = np.linalg.svd(affine[:3, :3])
    return float(np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1))))


def upright_grid(mask: np.ndarray, grid: Grid, spacing_mm: float, margin: int) -> Grid:
    """A grid of cubes along R, A and S around `mask`."""
    # Of each row's voxels, only the first and the last can be outermost.
    i, j = np.nonzero(mask.any(axis=2))
    ends = mask[i, j].argmax(axis=1), mask.shape[2] - 1 - mask[i, j, ::-1].argmax(axis=1)
    centres = transform(grid.affine, np.concatenate([np.column_stack([i, j, k]) for k in ends]))
    low, high = centres.min(axis=0) - margin * spacing_mm, centres.max(axis=0) + margin * spacing_mm
    shape = np.ceil((high - low) / spacing_mm - 1e-3).astype(int) + 1
    return Grid(tuple(shape), translation(low) @ np.diag([spacing_mm] * 3 + [1.0]))


@dataclass(frozen=True, eq=False)
class Image:
    """Values that count only inside `mask`."""

    values: np.ndarray
    mask: np.ndarray
    grid: Grid

    def on(self, grid: Grid, points_ras: np.ndarray | None = None) -> "Image":
        """Resampled at the voxels of `grid`, or at `points_ras` in their place. Smoothed first if `grid` is coarser."""
        box = bounding_box(self.mask, margin=3)
        source, points = self.grid.cropped(box), points_of(grid) if points_ras is None else points_ras
        sigma = 0.45 * np.sqrt(np.maximum((grid.spacing.min() / source.spacing) ** 2 - 1, 0))

        def sampled(values: np.ndarray) -> np.ndarray:
            return interpolate(smoothed(values, sigma), source, points)

        mask = self.mask[box]
        weight = sampled(mask)
        values = sampled(self.values[box] * mask.reshape(mask.shape + (1,) * (self.values.ndim - 3)))
        inside = weight > 0.5
        # Dividing by the mask's own share keeps the background out of the voxels at the edge.
        return Image((values.T * (inside / np.maximum(weight, 0.5)).T).T, inside, grid)

    def centre_and_size(self) -> tuple[np.ndarray, float]:
        """The centre of the mask, and the edge of a cube of its volume."""
        counts = [np.count_nonzero(self.mask, axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        voxels = int(counts[0].sum())
        centre = np.array([along @ np.arange(len(along)) / voxels for along in counts])
        return transform(self.grid.affine, centre), (voxels * self.grid.voxel_mm3) ** (1 / 3)


@dataclass(frozen=True, eq=False)
class Warp:
    """Takes a point x of the scan to `affine`(x + u(x)) in the source: a template, an atlas or another scan."""

    affine: np.ndarray
    grid: Grid
    displacement: np.ndarray
    """u, as (X, Y, Z, 3) millimetres on `grid`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "displacement", np.ascontiguousarray(self.displacement, np.float32))

    @classmethod
    def linear(cls, affine: np.ndarray, grid: Grid) -> "Warp":
        return cls(affine, grid, np.zeros((*grid.shape, 3), np.float32))

    @classmethod
    def through(cls, source_points: np.ndarray, grid: Grid) -> "Warp":
        """The warp that takes the voxels of `grid` to `source_points`."""
        points = points_of(grid)
        design = np.column_stack([points.reshape(-1, 3), np.ones(grid.size)])
        affine = np.eye(4)
        affine[:3] = np.linalg.lstsq(design, source_points.reshape(-1, 3), rcond=None)[0].T
        return cls(affine, grid, (transform(np.linalg.inv(affine), source_points) - points).astype(np.float32))

    def moves(self, points_ras: np.ndarray) -> np.ndarray:
        return interpolate(self.displacement, self.grid, points_ras, extend=True)

    def to_source(self, points_ras: np.ndarray) -> np.ndarray:
        return transform(self.affine, points_ras + self.moves(points_ras))

    def from_source(self, points_ras: np.ndarray) -> np.ndarray:
        """The inverse, by damped fixed-point iteration on the points that have not settled."""
        goal = transform(np.linalg.inv(self.affine), points_ras).reshape(-1, 3)
        points, unsettled = goal.copy(), np.arange(len(goal))
        for _ in range(30):
            error = goal[unsettled] - points[unsettled] - self.moves(points[unsettled])
            points[unsettled] += 0.7 * error
            unsettled = unsettled[np.abs(error).max(axis=1, initial=0) > 0.02 * self.grid.spacing.min()]
            if not len(unsettled):
                break
        return points.reshape(points_ras.shape)

    @property
    def turn_degrees(self) -> float:
        return turn_degrees(self.affine)

    def direction_from_source(self, direction: np.ndarray) -> np.ndarray:
        turned = np.linalg.solve(self.affine[:3, :3], direction)
        return turned / np.linalg.norm(turned)
