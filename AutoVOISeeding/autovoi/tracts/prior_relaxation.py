"""Near a lesion an atlas knows less, so its corridors are widened there and its directions are held more loosely."""

from dataclasses import replace

import numpy as np

from autovoi.core.grid import bounding_box
from autovoi.core.morphology import distances_to
from autovoi.core.regions import Region
from autovoi.models.dti import DTI
from autovoi.planning.lesions.lesion import Lesion, mass_in
from autovoi.registration.warp import Warp
from autovoi.tracts.protocols import Orientation, Prior, Protocol, Roi, Role, mask_of, on_scan

_WIDER_MM = 3.0  # as much again as a corridor's own margin
_FIRMNESS = 0.5  # of the expected directions, that is left
_FULLY_WITHIN_MM, _NOT_BEYOND_MM = 8.0, 20.0  # of the lesion; the registration's error falls off over this range
_ONE_SIDED = 0.1  # a region with less than this across the atlas's midline belongs to one hemisphere


class PriorRelaxation:
    def __init__(self, lesion: Lesion, dti: DTI, warp: Warp) -> None:
        self._dti, self._lesion, self._mass = dti, lesion, mass_in(lesion.mask, dti)
        distances = lesion.distances_mm / dti.scale
        self._doubt = np.interp(distances, [_FULLY_WITHIN_MM, _NOT_BEYOND_MM], [1, 0]).astype(np.float32)
        self._box = bounding_box(self._doubt > 0, margin=2)
        self._is_right = dti.volume(warp.to_source(dti.grid.centres_ras(dti.voxels))[:, 0] > 0)

    def _widened(self, roi: Roi) -> Roi:
        dti, box = self._dti, self._box
        if not roi.role.is_thick:
            return roi
        mask = mask_of([roi], dti)
        if not mask[box].any():
            return roi
        wider = distances_to(mask[box], dti.grid.spacing / dti.scale) <= _WIDER_MM * self._doubt[box]
        right_share = self._is_right[mask].mean()
        if not _ONE_SIDED < right_share < 1 - _ONE_SIDED:  # or one cingulum could be tracked along the other
            wider &= self._is_right[box] == (right_share > 0.5)
        mask[box] |= wider
        return replace(on_scan(roi.name, roi.role, mask[dti.mask], dti), covered=roi.covered)

    def _slackened(self, orientation: Orientation) -> Orientation:
        known = np.flatnonzero(orientation.vectors.any(axis=-1))
        doubt = self._doubt.ravel()[self._dti.grid.voxels_at(orientation.grid.centres_ras(known))]
        vectors = orientation.vectors.copy()
        flat = vectors.reshape(-1, 3)
        flat[known] = np.round(flat[known] * (1 - (1 - _FIRMNESS) * doubt)[:, None])
        return Orientation(orientation.grid, vectors)

    def _prior(self, prior: Prior, corridor: np.ndarray) -> Prior:
        core = prior.core
        if core is not None and self._lesion.push:  # what lay there is expected beside the mass, and not in it
            core = Region.mask(core.on(self._dti.grid) & ~self._mass, self._dti.affine)
        return replace(
            prior,
            orientation=prior.orientation and self._slackened(prior.orientation),
            core=core,
            beside_lesion=bool((self._doubt[corridor] == 1).any()),
        )

    def relaxed(self, protocol: Protocol) -> Protocol:
        """For a protocol that is placed on the scan."""
        corridor = mask_of(protocol.of_role(Role.CORRIDOR), self._dti)
        if not self._doubt[corridor].any():
            return protocol
        prior = self._prior(protocol.prior or Prior(), corridor)
        return replace(protocol, rois=tuple(map(self._widened, protocol.rois)), prior=prior)
