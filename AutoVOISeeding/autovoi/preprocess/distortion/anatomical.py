"""The field from an anatomical image of any contrast.

Around each point the image is regressed on maps of the scan's tissues, as in the rigid registration. The field and the
rigid move are those that leave the least unexplained. The maps stay still and the image is shifted, so that the scan's
noise is never interpolated, and the field is inverted at the end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from autovoi.core import splines
from autovoi.core.grid import Grid, transform, translation
from autovoi.core.interpolation import interpolate
from autovoi.core.work import Work
from autovoi.models.distortion import ShiftField
from autovoi.models.dti import DTI
from autovoi.preprocess.distortion.solver import (
    MOST_COMMON_SHIFT_MM,
    Lattice,
    Level,
    Misfit,
    blurred,
    share_inside,
    spread_of,
)

_ROUGH = (Level(6, 3, 36, 100, 4), Level(4.5, 1.7, 24, 30, 4))
_FINE = (Level(3, 0, 14, 20, 6),)
_SLOPES = (-0.6, 1.5)  # of the way back, so that tissue is squeezed or stretched by a factor of 2.5 at most
_WINDOW_MM = 9.0  # the deviation of the Gaussian within which a regression holds, and the size of its cells
_WINDOW_VOXELS = 3  # at least, or the maps would explain anything
_OUTLYING = 2.0  # times the local misfit: what is explained worse weighs less and less
_LEAST_NOISE = 0.02  # of the image's local variance, so that no window that happens to fit well rules the rest
_FLAT = 1e-5  # a variance of the image, below which a window shows nothing
_LEAST_BRAIN = 0.9  # of what a point is blurred with
_STILL_MM = 1.0  # what the rigid move is accurate to


@dataclass(frozen=True, eq=False)
class AnatomyFit:
    axis: int
    back_mm: np.ndarray | None
    """The coefficients of the shifts that take the scan's points to where they belong."""
    to_image: np.ndarray
    unexplained: float = 1.0


class _Regression:
    """Of any values at a lattice's points on the maps there, with coefficients that change smoothly."""

    def __init__(self, lattice: Lattice, maps: np.ndarray) -> None:
        self._maps = np.column_stack([np.ones(len(maps), np.float32), maps])
        grid = lattice.grid
        window_mm = max(_WINDOW_MM * lattice.scale, _WINDOW_VOXELS * lattice.scan_grid.voxel_mm)
        strides = grid.steps(window_mm).astype(int)
        indices = np.argwhere(lattice.inside)
        self._shape = tuple(-(-np.array(grid.shape) // strides))
        cells = np.ravel_multi_index(tuple((indices // strides).T), self._shape)
        members = np.ones(len(cells), np.float32), (cells, np.arange(len(cells)))
        self._sums = scipy.sparse.csr_array(members, (np.prod(self._shape), len(cells)))
        self._sigmas = window_mm / (strides * grid.spacing)
        self._places = ((indices - (strides - 1) / 2) / strides).astype(np.float32)
        self._products = (self._maps[:, :, None] * self._maps[:, None]).reshape(len(maps), -1)

    def _in_windows(self, values: np.ndarray) -> np.ndarray:
        sums = (self._sums @ values).reshape(*self._shape, -1)
        return scipy.ndimage.gaussian_filter(sums, self._sigmas, mode="constant", truncate=2.5, axes=(0, 1, 2))

    def _at_points(self, of_cells: np.ndarray) -> np.ndarray:
        return interpolate(of_cells, Grid(self._shape, np.eye(4)), self._places, extend=True)

    def means(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of (points, n) values, around each point."""
        sums = self._in_windows(np.column_stack([weights, weights[:, None] * values]))
        return self._at_points(sums[..., 1:] / (sums[..., :1] + 1e-6))

    def detail(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return values - self.means(values[:, None], weights)[:, 0]

    def with_weights(self, weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function that gives what the maps leave unexplained of some values."""
        count = self._maps.shape[1]
        normals = self._in_windows(weights[:, None] * self._products).reshape(*self._shape, count, count).astype(float)
        # The ridge keeps a map that is nearly constant in a window from explaining anything there.
        normals += 1e-4 * normals[..., :1, :1] * np.diag([0] + [1] * (count - 1)) + 1e-6 * np.eye(count)
        inverses = np.linalg.inv(normals)

        def left_over(values: np.ndarray) -> np.ndarray:
            wanted = self._in_windows((weights * values)[:, None] * self._maps)
            slopes = self._at_points(np.einsum("...ij,...j->...i", inverses, wanted))
            return values - np.einsum("nm,nm->n", self._maps, slopes)

        return left_over


class _Prepared(NamedTuple):
    lattice: Lattice
    regression: _Regression
    image: tuple[np.ndarray, Grid]
    weights: np.ndarray
    """Low near the brain's edge, where the blurred image takes in the skull and the maps do not."""


class AgainstAnatomy:
    def __init__(self, dti: DTI, maps: np.ndarray, sound: np.ndarray, image: np.ndarray, image_grid: Grid) -> None:
        """The (X, Y, Z, maps) `maps` are compared where `sound`. The `image` is as sharp, and from 0 to 1."""
        self._maps, self._sound, self._brain, self.grid, self._scale = maps, sound, dti.tissue, dti.grid, dti.scale
        self._image, self._image_grid = image, image_grid
        self._prepared: dict[Level, _Prepared] = {}

    def _at(self, level: Level) -> _Prepared:
        if level not in self._prepared:
            lattice, blur_mm = Lattice(self.grid, self._sound, level, self._scale), level.blur_mm * self._scale
            known = np.concatenate([self._brain[..., None], self._maps * self._brain[..., None]], axis=-1)
            known = scipy.ndimage.gaussian_filter(
                known, blur_mm / self.grid.spacing, mode="constant", truncate=2.5, axes=(0, 1, 2)
            )
            known = interpolate(known, self.grid, lattice.points_ras, extend=True)
            image = blurred(self._image, self._image_grid, blur_mm, level.sample_mm * self._scale)
            weights = np.clip((known[:, 0] - _LEAST_BRAIN) / (1 - _LEAST_BRAIN), 0, 1)
            self._prepared[level] = _Prepared(
                lattice, _Regression(lattice, known[:, 1:] / known[:, :1]), image, weights
            )
        return self._prepared[level]

    def _misfit(self, level: Level, fit: AnatomyFit, trust: np.ndarray) -> tuple[Misfit, np.ndarray, float]:
        lattice, regression, image, inner = self._at(level)
        assert fit.back_mm is not None
        direction, to_image = self.grid.directions[:, fit.axis].astype(np.float32), fit.to_image.astype(np.float32)
        points = lattice.points_ras + lattice.at_points(fit.back_mm)[:, None] * direction
        places = transform(to_image, points)
        seen, samples = inner * share_inside(self._image_grid, places), interpolate(*image, places, extend=True)
        values, gradients = samples[:, 0], samples[:, 1:] @ to_image[:3, :3]
        say = seen * trust
        left_over = regression.with_weights(say)
        left, detail = left_over(values), regression.detail(values, say)
        variance, noise = regression.means(np.column_stack([detail**2, left**2]), say).T + _FLAT
        unexplained = np.minimum(noise / variance, 1)
        # The slope of that ratio. What only shrinks the image's own variance is no better fit, and a shift changes the
        # windows' regressions as well, which is why both are filtered a second time.
        differences = left_over(left) - unexplained * regression.detail(detail, say)
        noise = noise + _LEAST_NOISE * variance
        trust = 1 / (1 + left**2 / (_OUTLYING**2 * noise))
        weights = np.sqrt(seen * trust * (1 - unexplained) / noise)
        by_rigid = lattice.rigid_slopes(gradients, points) * weights
        misfit = Misfit(weights * differences, weights * (gradients @ direction), by_rigid)
        return misfit, trust, float(seen @ unexplained / max(seen.sum(), 1))

    def _refined(self, fit: AnatomyFit, levels: Sequence[Level], work: Work, *, with_field: bool = True) -> AnatomyFit:
        size, (low, high) = self.grid.shape[fit.axis], np.array(_SLOPES, np.float32) * self.grid.spacing[fit.axis]
        for level in levels:
            lattice = self._at(level).lattice
            field, trust = lattice.adopted(fit.back_mm), np.ones(len(lattice.points_ras), np.float32)
            fit = replace(fit, back_mm=field)
            for _ in range(level.steps):
                work.report()
                misfit, trust, _ = self._misfit(level, fit, trust)
                change, rigid = lattice.step(field, fit.axis, [misfit], with_field=with_field)
                field = splines.with_slope_within(field + change, size, fit.axis, float(low), float(high))
                fit = AnatomyFit(fit.axis, field, lattice.moved(fit.to_image, rigid))
        return replace(fit, unexplained=self._misfit(levels[-1], fit, np.ones_like(trust))[2])

    def rigid(self, to_image: np.ndarray, work: Work) -> AnatomyFit:
        """With no field."""
        self._at(_ROUGH[0])  # now, and not by each of the threads that try an axis
        return self._refined(AnatomyFit(0, None, to_image), _ROUGH[1:], work, with_field=False)

    def rough(self, axis: int, rigid: AnatomyFit, work: Work) -> AnatomyFit:
        return self._refined(AnatomyFit(axis, None, rigid.to_image), _ROUGH, work)

    def fine(self, rough: AnatomyFit, work: Work) -> AnatomyFit:
        return self._refined(rough, _FINE, work)

    def spread_mm(self, rough: AnatomyFit) -> float:
        assert rough.back_mm is not None
        return spread_of(self._at(_ROUGH[-1]).lattice.at_points(rough.back_mm)) / self._scale

    def field(self, fit: AnatomyFit) -> tuple[ShiftField, np.ndarray]:
        """With the rigid move of the corrected scan.

        A shift of the whole brain along the axis may be either's. It is the field's if the headers show that the head
        lay still otherwise, and else the middle of the brain stays where it is.
        """
        assert fit.back_mm is not None
        lattice, direction = self._at(_FINE[-1]).lattice, self.grid.directions[:, fit.axis]
        common_mm = float(np.median(lattice.at_points(fit.back_mm)))
        moves = transform(fit.to_image, lattice.points_ras) - lattice.points_ras
        along_mm = float(np.mean(moves @ direction))
        is_still = np.linalg.norm(moves - along_mm * direction, axis=1).max() < _STILL_MM * self._scale
        if is_still and abs(common_mm + along_mm) < MOST_COMMON_SHIFT_MM * self._scale:
            common_mm = -along_mm
        back = ShiftField(self.grid, fit.axis, (fit.back_mm - common_mm) / np.float32(self.grid.spacing[fit.axis]))
        return back.inverse(), fit.to_image @ translation(common_mm * direction)
