"""Naming the fibres of another program's tractogram. They are chosen, and never changed or joined up."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autovoi.atlas.dissection import Dissector
from autovoi.atlas.protocols import Protocol, Role, mask_of
from autovoi.bundles.bundle import Tracked
from autovoi.bundles.nodes import places_along
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.kernels import kernel
from autovoi.diffusion.dti import DTI

OUTLINE_POINTS = 40
_LEAST_INSIDE = 0.9
_LEAST_OF_THE_WAY = 0.7
_LEAST_ALIGNED = 0.8  # a mean cosine


@kernel()
def _counts_inside(voxels: np.ndarray, corridors: np.ndarray) -> np.ndarray:
    """(fibres, corridors): how many of the fibre's `voxels` the corridor holds."""
    counts = np.zeros((len(voxels), corridors.shape[1]), np.uint8)
    for fibre in range(len(voxels)):
        for voxel in voxels[fibre]:
            for corridor in range(corridors.shape[1]):
                counts[fibre, corridor] += corridors[voxel, corridor]
    return counts


@kernel()
def _agreements(outlines: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """For each fibre, the sum of |cosine| to the `expected` vectors, and the sum of their lengths, which weigh it."""
    sums, last = np.zeros((len(outlines), 2)), outlines.shape[1] - 1
    for fibre in range(len(outlines)):
        for i in range(last + 1):
            along = step_squared = expected_squared = 0.0
            for axis in range(3):
                step = outlines[fibre, min(i + 1, last), axis] - outlines[fibre, max(i - 1, 0), axis]
                along += step * expected[fibre, i, axis]
                step_squared += step**2
                expected_squared += expected[fibre, i, axis] ** 2
            sums[fibre, 0] += abs(along) / max(np.sqrt(step_squared), 1e-9)
            sums[fibre, 1] += np.sqrt(expected_squared)
    return sums


def _flat_mask(protocol: Protocol, role: Role, dti: DTI) -> np.ndarray:
    """By flat voxel, with a last entry for the -1 of a point outside the grid."""
    return np.append(mask_of(protocol.of_role(role), dti).ravel(), False)


def _other_rules(protocol: Protocol) -> Protocol:
    """What a `Dissector` can judge. Where our own fibres would start, these must pass."""
    rois = [replace(roi, role=Role.INCLUDE) if roi.role == Role.SEED else roi for roi in protocol.rois]
    if not protocol.is_guided:
        return replace(protocol, rois=tuple(rois))
    rois = [roi for roi in rois if not roi.role.is_thick]
    return replace(protocol, rois=tuple(rois), length_mm=(0.0, protocol.length_mm[1]))


class _Tract:
    def __init__(self, protocol: Protocol, dti: DTI) -> None:
        self.protocol, self.rules = protocol, Dissector(_other_rules(protocol), dti)
        self.ends = [_flat_mask(protocol, role, dti) for role in (Role.START, Role.END) if protocol.of_role(role)]

    def goes_the_way(
        self, outlines: np.ndarray, voxels: np.ndarray, inside: np.ndarray, lengths: np.ndarray
    ) -> np.ndarray:
        """Other trackers often stop short of the cortex, so most of the way does as well as both ends."""
        passed = lengths >= self.protocol.length_mm[0]
        for end in self.ends:
            passed &= end[voxels].any(axis=1)
        if (course := self.protocol.course) is not None:
            places = np.clip(places_along(outlines, course.line_ras) / (len(course.line_ras) - 1), 0, 1)
            way = places.max(axis=1, where=inside, initial=0) - places.min(axis=1, where=inside, initial=1)
            passed |= way >= _LEAST_OF_THE_WAY
        return passed

    def is_aligned(self, outlines: np.ndarray) -> np.ndarray:
        prior = self.protocol.prior
        if prior is None or prior.orientation is None:
            return np.ones(len(outlines), bool)
        expected = prior.orientation.at(outlines.reshape(-1, 3)).reshape(outlines.shape)
        agreement, most = _agreements(outlines, expected).T
        return agreement >= _LEAST_ALIGNED * most


class Recogniser:
    """For protocols that are placed on the scan. Tracts overlap, so a fibre may get several names."""

    def __init__(self, protocols: Sequence[Protocol], dti: DTI) -> None:
        self._dti, self._tracts = dti, [_Tract(protocol, dti) for protocol in protocols]
        # A voxel's row tells of every corridor, so that one look-up serves all tracts.
        self._corridors = np.stack([_flat_mask(protocol, Role.CORRIDOR, dti) for protocol in protocols], axis=1)

    def name(self, lines: Streamlines, outlines: np.ndarray) -> list[Tracked]:
        """Each tract's part of `lines`. `outlines` are those, resampled to `OUTLINE_POINTS`."""
        voxels, found = self._dti.grid.voxels_at(outlines), []
        counts = _counts_inside(voxels, self._corridors)
        for index, tract in enumerate(self._tracts):
            tracked = Tracked.given(lines)
            if tract.protocol.is_guided:
                # Only the numbers are narrowed down, and the points are copied once.
                near = np.flatnonzero(counts[:, index] >= _LEAST_INSIDE * OUTLINE_POINTS)
                inside = self._corridors[voxels[near], index]
                whole = near[tract.goes_the_way(outlines[near], voxels[near], inside, lines.lengths_mm[near])]
                kept = whole[tract.is_aligned(outlines[whole])]
                rejections = Counter(
                    left_corridor=len(lines) - len(near),
                    too_short=len(near) - len(whole),
                    wrong_direction=len(whole) - len(kept),
                )
                tracked = Tracked(lines.take(kept), tracked.stops[kept], +rejections)  # + drops the zeros
            found.append(tract.rules.select(tracked))
        return found
