"""The table of what was found in each volume of a DWI."""

from dataclasses import dataclass

import numpy as np

from autovoi.core.columns import Row


@dataclass(frozen=True, eq=False, kw_only=True)
class VolumeRecord:
    """Each array has one value for each volume that was looked at."""

    numbers: np.ndarray
    """In the file, from 1."""
    b_values: np.ndarray
    displacement_mm: np.ndarray
    rotation_degrees: np.ndarray
    turns: np.ndarray
    """(volumes, 3, 3): each rotation of the head, in world axes."""
    distortion_mm: np.ndarray
    gains: np.ndarray
    spoilt_slices: np.ndarray
    left_out: np.ndarray
    slices_judged: int
    directions: int
    """How many distinct ones the scanner applied."""
    has_moved: bool
    """Whether the head moved enough to matter."""
    repaired: bool
    """Whether correction was allowed, so that all that was found has been dealt with."""

    def rows(self) -> list[Row]:
        columns = {
            "volume": self.numbers,
            "b_value": self.b_values,
            "displacement_mm": self.displacement_mm,
            "rotation_degrees": self.rotation_degrees,
            "distortion_mm": self.distortion_mm,
            "gain": self.gains,
            "spoilt_slices": self.spoilt_slices,
            "left_out": self.left_out,
        }
        values = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in values]
