"""A scan's susceptibility distortion: how far each point was shifted along the phase-encoding axis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from autovoi.core import splines
from autovoi.core.grid import Grid, transform, with_thin_parts
from autovoi.core.interpolation import interpolate

STEEPEST = 0.9
"""The most by which a field may fall from voxel to voxel. At 1 it would fold the scan."""
_LOOSEST = 1 / (1 - STEEPEST) - 1  # the most by which it may rise: the slope of the inverse of that
_PART_MM = 6.0  # about a large tract's radius
LEAST_SHIFT_MM = 1.0
"""A field that shifts all but a hundredth of the head by less is not worth the blur of a resampling."""
DISTORTION_CHOICES = ("distortion", "phase_axis", "greatest_shift_mm")
"""What a scan's provenance records of its correction."""


class Distortion(StrEnum):
    """What became of it. The provenance's choices have this under "distortion", unless it remains."""

    REMAINS = "remains"
    OPPOSITE = "opposite"
    ANATOMY = "anatomy"
    EARLIER = "earlier"
    """The input was saved by this program after a correction."""
    NOT_SEEN = "not_seen"
    """The anatomy shows too little to correct."""

    @classmethod
    def of(cls, choices: Mapping[str, Any]) -> "Distortion":
        return cls(choices.get("distortion", cls.REMAINS))

    @property
    def is_corrected(self) -> bool:
        return self in (Distortion.OPPOSITE, Distortion.ANATOMY, Distortion.EARLIER)

    @property
    def words(self) -> str:
        """What follows "susceptibility distortion"."""
        return {
            Distortion.REMAINS: "was not corrected",
            Distortion.OPPOSITE: "was corrected from opposite phase encodings",
            Distortion.ANATOMY: "was corrected from an anatomical image",
            Distortion.EARLIER: "had been corrected before",
            Distortion.NOT_SEEN: "was not corrected, since the anatomical image shows too little of it",
        }[self]

    @property
    def sentence(self) -> str:
        return f"Susceptibility distortion {self.words}."

    @property
    def for_planning(self) -> str:
        """For wherever tracts are shown on an anatomical image."""
        places = "in the frontal and temporal poles and the brainstem"
        remains = "The move is rigid, so the distortion of the diffusion scan remains."
        if self == Distortion.REMAINS:
            return f"{remains} It can be several millimetres, most of all {places}."
        if self == Distortion.NOT_SEEN:
            return f"{remains} The image shows too little of it to correct."
        return f"{self.sentence} Some may remain, most of all {places}."


def _inverted(shifts: np.ndarray, axis: int) -> np.ndarray:
    """The shifts in voxels along `axis` that lead back from where `shifts` lead. Those must not fold."""
    lines = np.moveaxis(shifts, axis, -1)
    places = np.arange(lines.shape[-1])
    back = [np.interp(places, places + line, -line) for line in lines.reshape(-1, len(places))]
    return np.moveaxis(np.array(back, np.float32).reshape(lines.shape), -1, axis)


@dataclass(frozen=True, eq=False)
class ShiftField:
    """Tissue that belongs in a voxel of `grid` was recorded `shifts` voxels further along `axis`."""

    grid: Grid
    """The scan's, in the axis order nearest to RAS."""
    axis: int
    coefficients: np.ndarray
    """Of `shifts`, as a spline."""

    @classmethod
    def of(cls, grid: Grid, axis: int, shifts: np.ndarray, knots: Sequence[int]) -> "ShiftField":
        """The nearest to some `shifts` that does not fold."""
        coefficients = splines.fitted(shifts, np.minimum(knots, splines.most_knots(grid.shape)).tolist())
        return cls(grid, axis, splines.with_slope_within(coefficients, grid.shape[axis], axis, -STEEPEST, _LOOSEST))

    def inverse(self) -> "ShiftField":
        """With knots twice as close, since what was stretched is squeezed."""
        return ShiftField.of(self.grid, self.axis, self._back, [2 * count - 3 for count in self.coefficients.shape])

    @cached_property
    def shifts(self) -> np.ndarray:
        return splines.evaluated(self.coefficients, self.grid.shape)

    @cached_property
    def _back(self) -> np.ndarray:
        return _inverted(self.shifts, self.axis)

    @property
    def shifts_mm(self) -> np.ndarray:
        return self.shifts * np.float32(self.grid.spacing[self.axis])

    def slopes(self) -> np.ndarray:
        """By what share each voxel was stretched, so that its signal was spread thin. It is above -1."""
        return splines.evaluated(self.coefficients, self.grid.shape, self.axis)

    def greatest_at(self, points_ras: np.ndarray) -> float | None:
        """The greatest shift in millimetres at some points; None if there are none."""
        if not len(points_ras):
            return None
        shifts = interpolate(self.shifts, self.grid, points_ras, extend=True)
        return round(float(np.abs(shifts).max() * self.grid.spacing[self.axis]), 1)

    def most_shifted_ras(self, mask: np.ndarray, scale: float) -> np.ndarray:
        """The middle of the part of a mask that moved most. `scale` is the head's size against an adult's."""
        moved = np.abs(self.shifts - np.median(self.shifts[mask])) * mask if mask.any() else np.abs(self.shifts)
        around = scipy.ndimage.gaussian_filter(moved, _PART_MM * scale / self.grid.spacing)
        return self.grid.centres_ras(np.array([np.argmax(around)]))[0]

    def _shifted(self, points_ras: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        step = self.grid.affine[:3, self.axis].astype(np.float32)
        return points_ras + interpolate(shifts, self.grid, points_ras, extend=True)[..., None] * step

    def as_scanned(self, points_ras: np.ndarray) -> np.ndarray:
        """Where the scanner put points of the corrected scan."""
        return self._shifted(points_ras, self.shifts)

    def corrected(self, points_ras: np.ndarray) -> np.ndarray:
        """Where points of the distorted scan belong."""
        return self._shifted(points_ras, self._back)

    def corrected_image(self, values: np.ndarray, grid: Grid) -> np.ndarray:
        """An image of the distorted scan, on any grid and with any components, with each value where it belongs."""
        return interpolate(values, grid, self.as_scanned(_centres(grid)), extend=True)

    def corrected_mask(self, mask: np.ndarray) -> np.ndarray:
        """On `grid`. A thin part that is squeezed between the voxels' centres is kept."""
        touched = self.grid.voxels_at(self.corrected(self.grid.centres_ras(np.flatnonzero(mask))))
        return with_thin_parts(self.corrected_image(mask, self.grid) >= 0.5, touched)

    @cached_property
    def sources(self) -> np.ndarray:
        """For each flat voxel, the one of the distorted scan that holds its tissue; -1 if none does."""
        return self.grid.voxels_at(self.as_scanned(_centres(self.grid))).ravel()


def _centres(grid: Grid) -> np.ndarray:
    return transform(grid.affine.astype(np.float32), np.moveaxis(np.indices(grid.shape, np.float32), 0, -1))
