"""A real scan, changed as patients' brains differ from an atlas's, so that the right tracts are known.

Places are given in the built-in template's millimetres, for the right side. `side` -1 mirrors them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid, transform
from support import lesions, phantoms
from support.scoring import overlap_within_3mm, sampled_voxels


@dataclass
class Patient:
    dwi: phantoms.Dwi
    lesion: np.ndarray | None = None
    """On the DWI's own grid, as is the next."""
    moves: np.ndarray | None = None
    """From each voxel to where its tissue lay in the healthy head, in millimetres."""

    @property
    def grid(self):
        return Grid(self.dwi.signal.shape[:3], self.dwi.affine)

    def agreement(self, bundle, healthy):
        """Of a bundle with the `healthy` scan's of that name, once it is moved back."""
        points, grid = bundle.fibres.points_ras, healthy.dti.grid
        if self.moves is not None and len(points):
            where = transform(self.grid.inverse, points).T
            points = points + np.stack(
                [ndimage.map_coordinates(m, where, order=1) for m in np.moveaxis(self.moves, 3, 0)], 1
            )
        sides = Streamlines(points, bundle.fibres.offsets), healthy[bundle.name].fibres
        return overlap_within_3mm(*(grid.centres_ras(sampled_voxels(side, grid)) for side in sides))


class Head:
    """A single-shell `Dwi`, and the named tracts of that healthy scan. Each method gives a `Patient`."""

    def __init__(self, dwi, healthy, side=1):
        self.dwi, self.grid, dti = dwi, Grid(dwi.signal.shape[:3], dwi.affine), healthy.dti
        self.points, warp = phantoms.world_points(self.grid.shape, dwi.affine), healthy.registration.warp
        self.x, self.y, self.z = np.moveaxis(warp.to_source(self.points) * [side, 1, 1], 3, 0)
        self.outward = side * warp.direction_from_source(np.array([1.0, 0, 0]))
        self.brain = ndimage.binary_fill_holes(dti.stored.from_canonical(dti.mask))
        self.fa, self.v1 = dti.stored.from_canonical(dti.fa), dti.stored.from_canonical(dti.v1)
        self.wet = dti.stored.from_canonical(dti.measure("fw")) > 0.5
        self.depth = ndimage.distance_transform_edt(self.brain, self.grid.spacing)
        self.tissue = np.median(dwi.signal[self.brain][:, dwi.b_values < 50])

    def _filled(self, signal, place, baseline=2.5, diffusivity=lesions.WATER, share=1.0):
        """`signal` with a share of each voxel of `place` replaced: by fluid, unless told otherwise."""
        signal, new = signal.copy(), baseline * self.tissue * np.exp(-self.dwi.b_values * diffusivity)
        noise = np.random.default_rng(0).normal(0, 0.03 * self.tissue, signal[place].shape)
        signal[place] = (1 - share) * signal[place] + share * np.abs(new + noise)
        return replace(self.dwi, signal=signal)

    def _deformed(self, moves):
        """The signal with the brain moved, and the voxels that it has left."""
        moved, weighted = self.brain & (np.linalg.norm(moves, axis=3) > 0.1), self.dwi.b_values > 50
        where = transform(self.grid.inverse, (self.points + moves)[moved]).T
        carried = np.stack([ndimage.map_coordinates(v, where, order=1) for v in np.moveaxis(self.dwi.signal, 3, 0)], 1)
        jacobians = np.stack(np.gradient(moves, axis=(0, 1, 2)), 4)[moved] @ self.grid.inverse[:3, :3] + np.eye(3)
        carried[:, weighted] = lesions.bent(carried[:, weighted], self.dwi.directions_ras[weighted], jacobians)
        signal, left = self.dwi.signal.copy(), np.zeros_like(moved)
        signal[moved], left[moved] = carried, ndimage.map_coordinates(self.brain.astype(float), where, order=1) < 0.5
        return signal, left

    def _uphill(self, distances):
        """The smoothed gradient of a distance map, in the world's axes."""
        return (
            np.stack(np.gradient(ndimage.gaussian_filter(distances, 3 / self.grid.spacing)), 3)
            @ self.grid.inverse[:3, :3]
        )

    def _from_ventricles(self):
        box = (np.abs(self.x) < 28) & (self.y > -50) & (self.y < 28) & (self.z > 4) & (self.z < 28)
        return ndimage.distance_transform_edt(~(self.wet & box & (self.depth > 20)), self.grid.spacing)

    def _widening(self, mm):
        """Moves that widen the lateral ventricles by so much, and fade towards the skull."""
        away = self._from_ventricles()
        size = np.minimum(0.85 * away, mm * np.exp(-((away / 32) ** 2))) * np.minimum(self.depth / 20, 1)
        return ndimage.gaussian_filter(-size[..., None] * self._uphill(away), 1, axes=(0, 1, 2))

    def hemispherectomy(self):
        below = ((self.y < -30) & (self.z < -14)) | ((self.x < 16) & (self.z < 0) & (np.abs(self.y + 20) < 16))
        gone = self.brain & (self.x > 2) & ~below
        return Patient(self._filled(self.dwi.signal, gone), gone)

    def wide_ventricles(self, mm=11):
        """Their stretched walls are made fluid too, where they have no fibres."""
        moves = self._widening(mm)
        where = transform(self.grid.inverse, self.points + moves).transpose(3, 0, 1, 2)
        away, fa = (ndimage.map_coordinates(values, where, order=1) for values in (self._from_ventricles(), self.fa))
        return Patient(self._filled(self._deformed(moves)[0], (away < 3.5) & (fa < 0.3)), moves=moves)

    def shifted_midline(self, mm=12):
        """By a subdural collection over the hemisphere."""
        across = np.interp(self.x, [-70, 0, 65], [0, 1, 1.4])
        size = mm * across * np.exp(-(((self.y + 10) / 65) ** 2) - ((self.z - 20) / 48) ** 2)
        moves = ndimage.gaussian_filter(size, 1)[..., None] * self.outward
        signal, left = self._deformed(moves)
        return Patient(self._filled(signal, left, 0.3, 0.8e-3), left, moves)

    def atrophy(self):
        """Wider ventricles and sulci, and a brain that has drawn 4 mm back from the skull."""
        moves = self._widening(6) - 4 * np.exp(-self.depth / 25)[..., None] * self._uphill(self.depth)
        signal, left = self._deformed(moves)
        where = transform(self.grid.inverse, self.points + moves).transpose(3, 0, 1, 2)
        wet, fa = (ndimage.map_coordinates(v.astype(float), where, order=1) for v in (self.wet, self.fa))
        beside = ndimage.distance_transform_edt(wet < 0.5, self.grid.spacing) < 4
        cortex = self.brain & (beside | (self.depth < 20)) & (fa < 0.18)
        return Patient(self._filled(self._filled(signal, cortex, share=0.3).signal, left), moves=moves)

    def infarct(self, *, old):
        """Of the middle cerebral artery's territory. An old one is mostly fluid, and a new one diffuses slowly."""
        dead = self.brain & (self.x > 30) & (((self.y + 12) / 48) ** 2 + ((self.z - 18) / 34) ** 2 < self.x / 45)
        if old:
            return Patient(self._filled(self.dwi.signal, dead, 2.2, 2.4e-3, 0.92), dead)
        return Patient(self._filled(self.dwi.signal, dead, 1.3, 0.4e-3, 0.7), dead)

    def no_callosum(self):
        """Fluid between the hemispheres, which stand apart, and tissue without direction where its fibres ran."""
        callosal = (self.fa > 0.25) & (np.abs(self.v1 @ self.outward) > 0.7) & (self.z > -4) & (self.z < 34)
        callosal = ndimage.binary_closing(callosal) & self.brain
        signal = self._filled(self.dwi.signal, callosal & (np.abs(self.x) < 16), 1, 0.8e-3, 0.8).signal
        self.dwi, before = self._filled(signal, callosal & (np.abs(self.x) < 6)), self.dwi
        size = (
            -4
            * np.tanh(self.x / 5)
            * np.exp(-((self.x / 40) ** 2) - ((self.y + 10) / 45) ** 2 - ((self.z - 20) / 22) ** 2)
        )
        moves = size[..., None] * self.outward
        changed, self.dwi = replace(self.dwi, signal=self._deformed(moves)[0]), before
        return Patient(changed, moves=moves)

    def cut_off(self, mm=26):
        """Without the top slices. They must be the grid's last axis."""
        last = np.flatnonzero(self.brain.any(axis=(0, 1))).max() - round(mm / self.grid.spacing[2])
        return Patient(replace(self.dwi, signal=self.dwi.signal[:, :, :last]))
