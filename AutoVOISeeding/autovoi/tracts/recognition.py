"""Naming the fibres of another program's tractogram. They are chosen, and never changed or joined up.

They are also checked against the scan, since a mirrored tractogram would give every tract the wrong side.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.nodes import places_along
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.kernels import kernel
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.models.dti import DTI
from autovoi.tracts.dissection import Dissector
from autovoi.tracts.protocols import Protocol, Role, mask_of

OUTLINE_POINTS = 40
_LEAST_INSIDE = 0.9
_LEAST_OF_THE_WAY = 0.7
_LEAST_ALIGNED = 0.8  # a mean cosine
_CLEAR_FA = 0.4
_FEWEST_POINTS, _MOST_FIBRES = 200, 5000
_LEAST_IN_BRAIN = 0.5
_CLEARLY_BETTER = 0.8
_MOST_DEGREES = 30.0  # a probabilistic tracker's fibres are some 20 degrees from the tensors
_REMEDY = "Give fibres in the scan's world space. A .vtk or .vtp file that does not say SPACE=LPS is taken as RAS."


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


def _headings(outlines: np.ndarray) -> np.ndarray:
    """The unit tangent at each point of (fibres, points, 3)."""
    steps = np.gradient(outlines, axis=1)
    return steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True), 1e-9)


def _degrees_from_tensors(outlines: np.ndarray, dti: DTI) -> float | None:
    """The median angle to the scan's own directions, where those are clear; None if few points lie there."""
    voxels = dti.grid.voxels_at(outlines)
    clear = (voxels >= 0) & (dti.fa.ravel()[voxels] > _CLEAR_FA * dti.anisotropy_scale)
    if clear.sum() < _FEWEST_POINTS:
        return None
    cosines = np.abs((dti.v1.reshape(-1, 3)[voxels[clear]] * _headings(outlines)[clear]).sum(axis=1))
    return float(np.degrees(np.arccos(min(np.median(cosines), 1))))


def _mirror_images(outlines: np.ndarray, dti: DTI) -> list[np.ndarray]:
    """As files get mirrored: LPS taken for RAS, or left for right about the origin, the image or the brain."""
    image_x = dti.grid.centres_ras(np.array([0, dti.grid.size - 1]))[:, 0].mean()
    brain_x = dti.grid.centres_ras(dti.voxels)[:, 0].mean()
    return [outlines * [-1, -1, 1], *(outlines * [-1, 1, 1] + [2 * x, 0, 0] for x in (0, image_x, brain_x))]


def judged_fibres(outlines: np.ndarray, dti: DTI) -> Outcome:
    """From a sample of the fibres, as (fibres, points, 3). Those that plainly do not belong are refused."""
    outlines = outlines[:: 1 + len(outlines) // _MOST_FIBRES]
    voxels = dti.grid.voxels_at(outlines)
    in_brain = float(np.mean(dti.rows[voxels] >= 0))
    if in_brain < _LEAST_IN_BRAIN:
        raise InputError(f"only {in_brain:.0%} of its length lies in the scan's brain. {_REMEDY}")
    degrees = _degrees_from_tensors(outlines, dti)
    if degrees is None:
        return FINE
    for mirrored in _mirror_images(outlines, dti):
        better = _degrees_from_tensors(mirrored, dti)
        if better is not None and better < min(_CLEARLY_BETTER * degrees, degrees - 2, _MOST_DEGREES):
            raise InputError(
                f"its mirror image fits the scan better ({better:.0f} degrees from the tensors, against "
                f"{degrees:.0f}), so its left and right may be exchanged. {_REMEDY}"
            )
    if degrees > _MOST_DEGREES:
        reason = f"The given fibres run {degrees:.0f} degrees from the scan's own directions."
        return Outcome(Status.DOUBTFUL_REGISTRATION, f"{reason} They may be another scan's, or lie in another space.")
    return FINE
