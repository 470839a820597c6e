"""The field from two scans with opposite phase encodings (after Andersson et al. 2003).

Tissue is shifted one way in the first and the other way in the second, and its signal is kept: where it is stretched it
is darker. The field and the head's move between the scans are those under which both give the same image.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from autovoi.core import splines
from autovoi.core.grid import Grid, transform, translation
from autovoi.core.interpolation import interpolate
from autovoi.core.morphology import grown, main_parts, shrunk, with_holes_filled
from autovoi.core.work import Work
from autovoi.models.distortion import STEEPEST, ShiftField
from autovoi.models.mask import typical_level
from autovoi.preprocess.distortion.solver import (
    MOST_COMMON_SHIFT_MM,
    Lattice,
    Level,
    Misfit,
    blurred,
    share_inside,
    spread_of,
)

_ROUGH = (Level(8, 7, 30, 30, 5), Level(6, 3.5, 20, 10, 4))
_FINE = (Level(4, 2, 12, 5, 4), Level(3, 1, 8, 3, 4))
_OUTLYING = 0.15  # of the local brightness: larger differences, as of pulsing fluid, weigh less and less
_ADULT_HEAD_MM3 = 1.6e6  # the bright part of a baseline


@dataclass(frozen=True, eq=False)
class Side:
    """Images of one phase encoding, each of a contrast that the other side has too. The baseline comes first."""

    images: Sequence[np.ndarray]
    grid: Grid
    axes: np.ndarray | None = None
    """The directions of its voxels as they were acquired, if those are not the grid's."""


@dataclass(frozen=True, eq=False)
class PairFit:
    axis: int
    coefficients_mm: np.ndarray | None
    move: np.ndarray
    """Rigid, from the head's place in the first scan to its place in the second."""
    misfit: float = np.inf
    gain: float = 1.0
    """How many times as bright the second scan is."""


class _Samples(NamedTuple):
    ones: np.ndarray
    """(points, contrasts, 4): the first side's values with their gradients, as `others` has the second's."""
    others: np.ndarray
    seen: np.ndarray
    steps: np.ndarray
    stretches: tuple[np.ndarray, np.ndarray]


class Pair:
    def __init__(self, first: Side, second: Side, readout_ratio: float = 1.0) -> None:
        """`readout_ratio` is how many times as far the second is distorted."""
        self._first, self._second, self._ratio, self.grid = first, second, readout_ratio, first.grid
        baseline = first.images[0]
        self.head = with_holes_filled(main_parts(baseline > 0.3 * typical_level(baseline)))
        self._scale = float(np.cbrt(self.head.sum() * self.grid.voxel_mm3 / _ADULT_HEAD_MM3))
        self._around = grown(self.head, self.grid.steps(9 * self._scale))
        self._prepared: dict[Level, tuple[Lattice, list[tuple[np.ndarray, Grid]]]] = {}

    def _at(self, level: Level) -> tuple[Lattice, list[tuple[np.ndarray, Grid]]]:
        """The lattice, and for each side its images with their gradients as (X, Y, Z, images, 4)."""
        if level not in self._prepared:
            sides = []
            lengths = level.blur_mm * self._scale, level.sample_mm * self._scale
            for side in (self._first, self._second):
                parts = [blurred(image, side.grid, *lengths) for image in side.images]
                sides.append((np.stack([values for values, _grid in parts], axis=3), parts[0][1]))
            self._prepared[level] = Lattice(self.grid, self._around, level, self._scale), sides
        return self._prepared[level]

    def second_step(self, axis: int) -> np.ndarray:
        """The world vector by which the second scan is shifted where the first is shifted by 1 mm."""
        axes = self._second.grid.directions if self._second.axes is None else self._second.axes
        cosines = self.grid.directions[:, axis] @ axes
        own = int(np.argmax(np.abs(cosines)))  # its slab may be tilted against the first's
        return -self._ratio * np.sign(cosines[own]) * axes[:, own]

    def _sampled(self, level: Level, fit: PairFit) -> _Samples:
        lattice, (first, second) = self._at(level)
        assert fit.coefficients_mm is not None
        points, move = lattice.points_ras, fit.move.astype(np.float32)
        shifts, slopes = lattice.at_points(fit.coefficients_mm), lattice.at_points(fit.coefficients_mm, fit.axis)
        steps = np.array([self.grid.directions[:, fit.axis], self.second_step(fit.axis)], np.float32)
        places = points + shifts[:, None] * steps[0], transform(move, points) + shifts[:, None] * steps[1]
        seen = share_inside(self.grid, places[0]) * share_inside(self._second.grid, places[1])
        ones, others = interpolate(*first, places[0], extend=True), interpolate(*second, places[1], extend=True)
        return _Samples(ones, others, seen, steps, (1 + slopes, 1 - self._ratio * slopes))

    def _misfits(self, level: Level, fit: PairFit) -> tuple[list[Misfit], PairFit]:
        """For each contrast, and the `fit` with their sum."""
        lattice, move = self._at(level)[0], fit.move.astype(np.float32)
        ones, others, seen, steps, stretches = self._sampled(level, fit)
        misfits, gains, total = [], [], 0.0
        for image in range(ones.shape[1]):
            one, other = ones[:, image], others[:, image]
            values = one[:, 0] * stretches[0]
            gains.append(max(float(seen @ (other[:, 0] * stretches[1])), 1e-20) / max(float(seen @ values), 1e-20))
            other = other / np.float32(gains[-1])
            other_values = other[:, 0] * stretches[1]
            usual = (seen @ values**2) / max(seen @ values, 1e-30)
            # Against the local brightness, or the fluid's edges would outweigh all of the white matter.
            brightness = _OUTLYING * ((values + other_values) / 2 + 0.5 * usual) + 1e-30
            differences = (values - other_values) / brightness
            total += float(seen @ np.log1p(differences**2) / seen.sum()) if seen.any() else np.inf
            weights = np.sqrt(seen / (1 + differences**2)) / brightness
            by_shift = one[:, 1:] @ steps[0] * stretches[0] - other[:, 1:] @ steps[1] * stretches[1]
            by_rigid = lattice.rigid_slopes(other[:, 1:] @ move[:3, :3], lattice.points_ras) * (-weights * stretches[1])
            by_slope = one[:, 0] + self._ratio * other[:, 0]
            misfits.append(Misfit(weights * (values - other_values), weights * by_shift, by_rigid, weights * by_slope))
        return misfits, replace(fit, misfit=total, gain=gains[0])

    def _refined(self, fit: PairFit, levels: Sequence[Level], work: Work, *, with_field: bool = True) -> PairFit:
        steepest = STEEPEST * self.grid.spacing[fit.axis] / max(self._ratio, 1)
        for level in levels:
            lattice = self._at(level)[0]
            field = lattice.adopted(fit.coefficients_mm)
            fit = replace(fit, coefficients_mm=field)
            for _ in range(level.steps):
                work.report()
                change, rigid = lattice.step(field, fit.axis, self._misfits(level, fit)[0], with_field=with_field)
                field = splines.with_slope_within(
                    field + change, self.grid.shape[fit.axis], fit.axis, -steepest, steepest
                )
                fit = PairFit(fit.axis, field, lattice.moved(fit.move, rigid))
        return self._misfits(levels[-1], fit)[1]

    def rigid(self, work: Work) -> PairFit:
        """With no field."""
        starts, other = [np.eye(4)], self._second.images[0]
        apart = _centre(other, self._second.grid) - _centre(self._first.images[0], self.grid)
        if np.linalg.norm(apart) > MOST_COMMON_SHIFT_MM * self._scale:  # as when the patient was put in anew
            starts.append(translation(apart))
        fits = (self._refined(PairFit(0, None, start), _ROUGH, work, with_field=False) for start in starts)
        return min(fits, key=lambda fit: fit.misfit)

    def rough(self, axis: int, rigid: PairFit, work: Work) -> PairFit:
        """The shift that is common to the whole head goes to the field, since a head moves less than that."""
        centre, direction = self._at(_ROUGH[0])[0].points_ras.mean(axis=0), self.grid.directions[:, axis]
        most_mm = MOST_COMMON_SHIFT_MM * self._scale
        common_mm = float(np.clip((transform(rigid.move, centre) - centre) @ direction, -most_mm, most_mm))
        field = np.full((4, 4, 4), -common_mm / (1 + self._ratio), np.float32)
        return self._refined(PairFit(axis, field, translation(-common_mm * direction) @ rigid.move), _ROUGH, work)

    def spread_mm(self, rough: PairFit) -> float:
        return spread_of(self.field(rough).shifts_mm[self.head]) / self._scale

    def agreement(self, fine: PairFit) -> float:
        """The correlation of the two baselines' detail within the head. Any two heads agree in their outline."""
        lattice, samples = self._at(_FINE[-1])[0], self._sampled(_FINE[-1], fine)
        inner = shrunk(lattice.volume(samples.seen) > 0.5, 6)
        details = []
        for values, stretch in zip((samples.ones, samples.others), samples.stretches, strict=True):
            volume = lattice.volume(values[:, 0, 0] * stretch)
            details.append((volume - scipy.ndimage.uniform_filter(volume, 5))[inner])
        return float(details[0] @ details[1] / max(np.linalg.norm(details[0]) * np.linalg.norm(details[1]), 1e-30))

    def fine(self, rough: PairFit, work: Work) -> PairFit:
        return self._refined(rough, _FINE, work)

    def field(self, fit: PairFit) -> ShiftField:
        assert fit.coefficients_mm is not None
        return ShiftField(self.grid, fit.axis, fit.coefficients_mm / np.float32(self.grid.spacing[fit.axis]))


def _centre(image: np.ndarray, grid: Grid) -> np.ndarray:
    return transform(grid.affine, np.array(scipy.ndimage.center_of_mass(np.maximum(image, 0) + 1e-20)))
