"""One Gauss-Newton step for a smooth field of shifts together with a rigid move, whatever images are compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np
import scipy

from autovoi.core import splines
from autovoi.core.grid import Grid, bounding_box, nearest_rotation, transform, translation
from autovoi.core.interpolation import with_slopes

MOST_COMMON_SHIFT_MM = 8.0  # of a head as a whole, by a field; more is a move of its own
_ITERATIONS = 25  # of conjugate gradients; the next step makes up for what they leave
_TENSION = 1 / 60**2  # per mm2 of an adult's head: beyond 60 mm from any evidence the field levels off


@dataclass(frozen=True)
class Level:
    """One stage of a fit from coarse to fine. Lengths are for an adult's head."""

    sample_mm: float
    blur_mm: float
    knot_mm: float
    stiffness: float
    """The weight of the field's bending against the images' misfit."""
    steps: int


class Lattice:
    """The points at which images are compared: a box along the scan's own axes, with the field's knots over it."""

    def __init__(self, grid: Grid, within: np.ndarray, level: Level, scale: float) -> None:
        """`within` is a mask on `grid`, and `scale` the head's size against an adult's."""
        self.scan_grid, self.level, self.scale = grid, level, scale
        box, strides = bounding_box(within), np.maximum(level.sample_mm * scale / grid.spacing, 1)
        self._places = [np.arange(side.start, side.stop - 0.999, by) for side, by in zip(box, strides, strict=True)]
        affine = grid.affine @ translation([side.start for side in box]) @ np.diag([*strides, 1])
        self.grid = Grid(tuple(map(len, self._places)), affine)
        self.inside = within[np.ix_(*(np.round(places).astype(int) for places in self._places))]
        self.points_ras = transform(affine, np.argwhere(self.inside)).astype(np.float32)
        self._centre, self._radius_mm = self.points_ras.mean(axis=0), 70 * scale
        sizes = np.array(grid.shape)
        spans = np.clip(
            np.round((sizes - 1) * grid.spacing / (level.knot_mm * scale)), 1, splines.most_knots(grid.shape) - 3
        )
        self.knots = tuple(int(count) + 3 for count in spans)
        self._bases = [splines.basis(*each) for each in zip(grid.shape, self.knots, self._places, strict=True)]
        self._bending = _Bending(self.knots, (sizes - 1) * grid.spacing / spans / scale)

    def bases(self, slope_along: int | None = None) -> list[np.ndarray]:
        """From coefficients to the field at the points, or to its change per millimetre along an axis."""
        bases = list(self._bases)
        if (axis := slope_along) is not None:
            per_voxel = splines.basis(self.scan_grid.shape[axis], self.knots[axis], self._places[axis], slope=True)
            bases[axis] = per_voxel / np.float32(self.scan_grid.spacing[axis])
        return bases

    def at_points(self, coefficients: np.ndarray, slope_along: int | None = None) -> np.ndarray:
        return splines.along_axes(self.bases(slope_along), coefficients)[self.inside]

    def volume(self, at_points: np.ndarray) -> np.ndarray:
        volume = np.zeros((*self.grid.shape, *at_points.shape[1:]), np.float32)
        volume[self.inside] = at_points
        return volume

    def adopted(self, coefficients: np.ndarray | None) -> np.ndarray:
        """A coarser level's field on these knots."""
        if coefficients is None:
            return np.zeros(self.knots, np.float32)
        axes = zip(self.scan_grid.shape, self.knots, coefficients.shape, strict=True)
        refining = [np.linalg.pinv(splines.basis(size, new)) @ splines.basis(size, old) for size, new, old in axes]
        return splines.along_axes(refining, coefficients)

    def rigid_slopes(self, gradients: np.ndarray, points_ras: np.ndarray) -> np.ndarray:
        """(6, points): how values with these (points, 3) gradients change with three turns and three shifts."""
        arms = (points_ras - self._centre) / np.float32(self._radius_mm)
        return np.vstack([np.cross(arms, gradients).T, gradients.T])

    def moved(self, move: np.ndarray, change: np.ndarray) -> np.ndarray:
        """A rigid matrix after a step in those six."""
        turn = np.eye(4)
        turn[:3, :3] = nearest_rotation(np.eye(3) + np.cross(np.eye(3), change[:3] / self._radius_mm))
        return move @ translation(self._centre + change[3:]) @ turn @ translation(-self._centre)

    def step(
        self, coefficients: np.ndarray, axis: int, misfits: Sequence["Misfit"], *, with_field: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The changes to the field's coefficients, in millimetres, and to the rigid move, that best undo `misfits`.

        A shift of the whole head along `axis` cannot be told from the field, and is left to that.
        """
        normal = np.sum([one.by_rigid @ one.by_rigid.T for one in misfits], axis=0, dtype=float)
        wanted = -np.sum([one.by_rigid @ one.values for one in misfits], axis=0, dtype=float)
        damping = (1e-4 * np.trace(normal) + 1e-12) * np.eye(6)
        if not with_field:
            return np.zeros_like(coefficients), np.linalg.solve(normal + damping, wanted)
        along = np.concatenate([np.zeros(3), self.scan_grid.directions[:, axis]])
        solving = np.linalg.inv(normal + damping + 1e3 * np.trace(normal) * np.outer(along, along))

        has_slope = misfits[0].by_slope is not None
        bases = [self.bases(), self.bases(axis)][: 1 + has_slope]
        columns = np.array([[one.by_shift, one.by_slope][: len(bases)] for one in misfits], np.float32)

        def volumes_of(rows: Sequence[np.ndarray] | np.ndarray) -> list[np.ndarray]:
            """For the shift and the slope, the sum over the images of their column times `rows`."""
            return [self.volume(part) for part in np.einsum("mkn,mn->kn", columns, np.asarray(rows))]

        def to_knots(volumes: Sequence[np.ndarray]) -> np.ndarray:
            parts = [splines.along_axes([b.T for b in own], v) for own, v in zip(bases, volumes, strict=True)]
            return np.sum(parts, axis=0).ravel()

        weights = [volumes_of(columns[:, kind]) for kind in range(len(bases))]
        coupling = np.array([to_knots(volumes_of([one.by_rigid[n] for one in misfits])) for n in range(6)])
        # The images' misfit is a sum over the points, and the bending an integral over the head.
        stiffness = np.float32(self.level.stiffness / (self.grid.voxel_mm3 / self.scale))

        def product(flat: np.ndarray) -> np.ndarray:
            change = flat.reshape(self.knots).astype(np.float32)
            fields = [splines.along_axes(own, change) for own in bases]
            volumes = [reduce(np.add, map(np.multiply, row, fields)) for row in weights]
            of_rigid = (solving @ (coupling @ change.ravel())).astype(np.float32) @ coupling
            return to_knots(volumes) + stiffness * self._bending.of(change).ravel() - of_rigid

        downhill = -to_knots(volumes_of([one.values for one in misfits]))
        downhill -= stiffness * self._bending.of(coefficients).ravel() + (solving @ wanted) @ coupling
        diagonal = stiffness * self._bending.diagonal
        for kind, own in enumerate(bases):
            diagonal = diagonal + splines.along_axes([b.T**2 for b in own], weights[kind][kind])
        change = _solved(product, downhill, diagonal.ravel())
        return change.reshape(self.knots), solving @ (wanted - coupling @ change)


@dataclass(frozen=True, eq=False)
class Misfit:
    """The weighted differences between two images at a lattice's points, and how they change with each unknown."""

    values: np.ndarray
    by_shift: np.ndarray
    by_rigid: np.ndarray
    by_slope: np.ndarray | None = None


def _solved(product: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    from scipy.sparse import linalg  # it takes a while to load, and most scans do not need it

    shape = (len(wanted), len(wanted))
    system = linalg.LinearOperator(shape, product, dtype=np.float32)
    scaling = linalg.LinearOperator(shape, lambda values: values / diagonal, dtype=np.float32)
    return linalg.cg(system, wanted.astype(np.float32), rtol=0.02, maxiter=_ITERATIONS, M=scaling)[0]


class _Bending:
    """The bending energy of a thin plate under slight tension, from the differences between coefficients."""

    def __init__(self, knots: Sequence[int], steps_mm: np.ndarray) -> None:
        def squared(order: int) -> list[np.ndarray]:
            rows = [np.diff(np.eye(count), order, 0) / step**order for count, step in zip(knots, steps_mm, strict=True)]
            return [(each.T @ each).astype(np.float32) for each in rows]

        self._slopes, self._cell = squared(1), np.float32(np.prod(steps_mm))
        self._own = [curves + _TENSION * slopes for curves, slopes in zip(squared(2), self._slopes, strict=True)]
        own, slopes = (np.ix_(*map(np.diag, matrices)) for matrices in (self._own, self._slopes))
        self.diagonal = self._cell * (sum(own) + 2 * sum(one * other for one, other in combinations(slopes, 2)))

    def of(self, coefficients: np.ndarray) -> np.ndarray:
        """Half of its gradient."""
        total = sum(splines.along(matrix, coefficients, axis) for axis, matrix in enumerate(self._own))
        second, third = (splines.along(self._slopes[axis], coefficients, axis) for axis in (1, 2))
        mixed = splines.along(self._slopes[0], second + third, 0) + splines.along(self._slopes[1], third, 1)
        return self._cell * (total + 2 * mixed)


def blurred(values: np.ndarray, grid: Grid, blur_mm: float, sample_mm: float) -> tuple[np.ndarray, Grid]:
    """(X, Y, Z, 4): an image blurred, with its gradient in world axes, on no more voxels than its samples need."""
    strides = np.maximum(0.7 * sample_mm / grid.spacing, 1).astype(int)
    values = values.astype(np.float32, copy=False)
    for axis, sigma in enumerate(blur_mm / grid.spacing):
        kept = np.eye(values.shape[axis], dtype=np.float32)
        if sigma > 0:
            kept = scipy.ndimage.gaussian_filter1d(kept, sigma, 0, mode="nearest", truncate=3)
        values = splines.along(kept[:: strides[axis]], values, axis)
    grid = Grid(values.shape, grid.affine @ np.diag([*strides, 1]))
    return with_slopes(values, grid), grid


def share_inside(grid: Grid, points_ras: np.ndarray) -> np.ndarray:
    """1 for points within an image, fading to 0 at its edge, or a fit would jump as they cross it."""
    voxels = transform(grid.inverse.astype(np.float32), points_ras)
    depth = np.minimum(voxels + 0.5, np.array(grid.shape, np.float32) - 0.5 - voxels)
    return np.clip(2 * np.minimum(np.minimum(depth[:, 0], depth[:, 1]), depth[:, 2]), 0, 1)


def spread_of(shifts: np.ndarray) -> float:
    """How far a field shifts a hundredth of the points against the rest."""
    return float(np.quantile(np.abs(shifts - np.median(shifts)), 0.99))
