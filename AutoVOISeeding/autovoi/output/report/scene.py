"""What a report's 3D view shows, packed small: some fibres of each bundle, its ROIs, and the brain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.core.colours import to_hex
from autovoi.models.dti import DTI
from autovoi.output.report.page import packed
from autovoi.tracts.protocols import Roi, mask_of

MOST_IN_FULL = 55
"""Tracts. More get coarser pictures and ROIs, which bounds the size of the file."""
POINTS = 28  # to a fibre
_ALL_FIBRES, _MOST_EACH, _LEAST_EACH = 9000, 300, 2
_CELL_MM = 4.0


class Scene:
    """Points are whole numbers of `unit_mm` from the brain's centre, which keeps them to two bytes at any scale."""

    def __init__(self, dti: DTI, bundles: Sequence[Bundle]) -> None:
        self._dti, self._brain = dti, dti.grid.centres_ras(dti.voxels)
        self._low, self._high = self._brain.min(axis=0), self._brain.max(axis=0)
        self._centre = (self._low + self._high) / 2
        self._unit_mm = max(float((self._high - self._low).max()), dti.grid.spacing.max()) / 8000
        self._fibres_each = int(np.clip(_ALL_FIBRES // max(len(bundles), 1), _LEAST_EACH, _MOST_EACH))
        # Larger than a voxel, so that a solid region has no empty cell. Many tracts get coarser ones.
        self._cell_mm = max(_CELL_MM * dti.scale, 1.5 * dti.grid.spacing.max()) * max(
            len(bundles) / MOST_IN_FULL, 1
        ) ** (1 / 3)

    def _points(self, points_ras: np.ndarray) -> str:
        return packed(np.clip(np.round((points_ras - self._centre) / self._unit_mm), -32000, 32000), "<i2")

    def _solid(self, points_ras: np.ndarray, cell_mm: float, is_thin: bool) -> dict[str, Any]:
        """How full of these voxels each cell of an upright lattice is, from 0 to 255. The page finds the surface."""
        corner = points_ras.min(axis=0) - 1.5 * cell_mm
        cells = ((points_ras - corner) // cell_mm).astype(int)
        shape = tuple(cells.max(axis=0) + 2)
        counts = np.bincount(np.ravel_multi_index(tuple(cells.T), shape), minlength=int(np.prod(shape)))
        filled = np.minimum(counts * self._dti.grid.voxel_mm3 / cell_mm**3, 1)
        if is_thin or filled.max() < 0.6:  # it fills no cell, and must show all the same
            filled = 0.8 * (counts > 0)
        place = {"corner": (corner + cell_mm / 2).tolist(), "step": float(cell_mm), "shape": list(map(int, shape))}
        return place | {"cells": packed(255 * filled, "u1")}

    def frame(self, lesion_mask: np.ndarray | None) -> dict[str, Any]:
        frame = {"centre": self._centre.tolist(), "unit": self._unit_mm, "points": POINTS}
        frame |= {"low": self._low.tolist(), "high": self._high.tolist()}
        frame["brain"] = self._solid(self._brain, 2 * self._cell_mm, False)
        if lesion_mask is not None:
            lesion = self._dti.grid.centres_ras(np.flatnonzero(lesion_mask))
            frame["lesion"] = self._solid(lesion, self._cell_mm, False)
        return frame

    def fibres(self, bundle: Bundle) -> str:
        return self._points(bundle.fibres.thinned(self._fibres_each).resampled(POINTS))

    def voxels_of(self, roi: Roi) -> np.ndarray:
        """Their centres."""
        return self._dti.grid.centres_ras(np.flatnonzero(mask_of([roi], self._dti)))

    def roi(self, roi: Roi, points_ras: np.ndarray) -> dict[str, Any]:
        title = roi.name if roi.name.startswith(roi.role) else f"{roi.role}: {roi.name}"
        described = {"title": title, "role": roi.role, "colour": to_hex(roi.role.colour)}
        return described | self._solid(points_ras, self._cell_mm, not roi.role.is_thick)
