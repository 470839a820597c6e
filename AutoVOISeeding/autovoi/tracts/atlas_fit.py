"""How well a registered atlas fits a scan, place by place.

FA is what the registration has made alike, so it flatters a wrong fit. The fibres' directions and the scan's own
midline had no say in it, and are its independent witnesses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autovoi.core.filters import smoothed
from autovoi.core.grid import Grid, nearest_rotation
from autovoi.core.statuses import FINE, NOTHING_OF_THE_PATIENT, Outcome, Status
from autovoi.core.tract_names import Side, TractName
from autovoi.models.dti import DTI
from autovoi.planning.lesions.fluid import missing_tissue
from autovoi.registration.demons import working_grid
from autovoi.registration.midline import Midline, midline_of
from autovoi.registration.warp import Image, Warp, points_of
from autovoi.tracts.protocols import Protocol, Role, mask_of

_WINDOW_VOXELS = 2.0  # 6 mm in an adult: wide enough to hold a bundle and its surroundings
_WHITE_FA = 0.2  # below it a direction is noise, and a place says nothing of tracts
_LEAST_LIKENESS = 0.4
"""In healthy heads a tract's place has 0.55 or more on average, and one that is 8 mm off has under 0.4."""
_MOST_MISFIT = 0.3  # of a tract's place
_GONE = 0.8  # of it; with less in the fluid, a squeezed remnant may well be there
_LEAST_JUDGED = 20  # voxels
SURELY_ACROSS_MM, _ACROSS_MM = 15.0, 3.0
"""A mass can push a tract up to the first beyond the midline's plane, but then the atlas fits there."""


def directions_of(protocols: Sequence[Protocol], grid: Grid) -> np.ndarray | None:
    """(voxels + 1, 3, 3): for each voxel of an atlas, the sum of the dyads of the tracts that usually fill it."""
    dyads = np.zeros((grid.size + 1, 3, 3), np.float32)
    for protocol in protocols:
        prior = protocol.prior
        if prior and prior.core and prior.orientation and protocol.by_default and not protocol.part_of:
            points = prior.core.grid.centres_ras(np.flatnonzero(prior.core.cells))
            vectors = prior.orientation.at(points)
            dyads[grid.voxels_at(points)] += vectors[:, :, None] * vectors[:, None, :]
    dyads[-1] = 0
    return dyads if dyads.any() else None


def _around(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean in a window around each voxel."""
    total, weight = (smoothed(each, _WINDOW_VOXELS, truncate=2.5) for each in (values * weights, weights))
    return total / np.maximum(weight, 1e-9)


def _correlations(own: np.ndarray, expected: np.ndarray, seen: np.ndarray) -> np.ndarray:
    a, b = _around(own, seen), _around(expected, seen)
    spreads = (_around(own**2, seen) - a**2) * (_around(expected**2, seen) - b**2)
    return (_around(own * expected, seen) - a * b) / np.sqrt(np.maximum(spreads, 1e-8))


def _agreements(own: np.ndarray, dyads: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """1 where the directions `own` are the expected ones, 0 where they are as if by chance, and NaN far from any."""
    best = np.linalg.norm(dyads, axis=(-2, -1))
    weights = weights * (best > 0) / np.maximum(best, 1e-9)
    found, chance = np.einsum("...i,...ij,...j", own, dyads, own), np.einsum("...ii", dyads) / 3
    possible = _around(best - chance, weights)
    return np.where(possible > 0.01, _around(found - chance, weights) / np.maximum(possible, 0.01), np.nan)


@dataclass(frozen=True, eq=False)
class AtlasFit:
    grid: Grid
    likeness: np.ndarray
    """About 1 for a perfect fit and 0 for none. NaN where the scan is hidden, or the atlas has no white matter."""
    has_directions: bool
    midline: Midline | None
    missing: np.ndarray
    """On the scan's own grid: the fluid that has taken the place of a large part of the brain."""

    @classmethod
    def of(cls, dti: DTI, scan: Image, source: Image, protocols: Sequence[Protocol], warp: Warp) -> "AtlasFit":
        """`scan` is the FA that the registration saw. `protocols` are the source's."""
        own = scan.on(working_grid(scan, 1.5))
        points, turn = points_of(own.grid), nearest_rotation(warp.affine)
        in_source = warp.to_source(points)
        expected, seen = source.on(own.grid, in_source).values, own.mask.astype(np.float32)
        likeness = _correlations(own.values, expected, seen)
        if (dyads := directions_of(protocols, source.grid)) is not None:
            directions = (dti.at(dti.brain_v1, dti.grid.voxels_at(points).ravel()) @ turn.T).reshape(points.shape)
            weights = seen * own.values * expected * (own.values > _WHITE_FA * dti.anisotropy_scale)
            agreements = _agreements(directions, dyads[source.grid.voxels_at(in_source)], weights)
            likeness = np.where(np.isnan(agreements), likeness, (likeness + agreements) / 2)
        is_white = expected > _WHITE_FA * min(float(source.values.max()), 1)
        likeness = np.where(own.mask & is_white, likeness, np.nan)
        return cls(own.grid, likeness, dyads is not None, midline_of(dti, scan.mask, turn.T), missing_tissue(dti))

    @property
    def good_share(self) -> float:
        """Of the white matter."""
        judged = self.likeness[np.isfinite(self.likeness)]
        return float(np.mean(judged >= _LEAST_LIKENESS)) if len(judged) else 0.0

    def misfit(self, points_ras: np.ndarray) -> float:
        """The share of some places in which the atlas fits poorly."""
        likeness = np.append(self.likeness.ravel(), np.nan)[self.grid.voxels_at(points_ras)]
        likeness = likeness[np.isfinite(likeness)]
        return float(np.sum(likeness < _LEAST_LIKENESS) / max(len(likeness), _LEAST_JUDGED))

    def is_across(self, name: str, points_ras: np.ndarray, scale: float) -> bool:
        """Whether a tract that has a side in its name lies in the other hemisphere."""
        side = TractName.parse(name).side
        if side is None or self.midline is None or not len(points_ras):
            return False
        across_mm = np.median(self.midline.right_of_mm(points_ras)) * (1 if side is Side.LEFT else -1) / scale
        return bool(across_mm > (_ACROSS_MM if self.misfit(points_ras) > _MOST_MISFIT else SURELY_ACROSS_MM))

    def judged_at(self, protocol: Protocol, points_ras: np.ndarray, dti: DTI) -> Protocol:
        across = self.is_across(protocol.name, points_ras, dti.scale)
        gone = np.append(self.missing.ravel(), False)[dti.grid.voxels_at(points_ras)].sum() > _GONE * len(points_ras)
        return replace(protocol, misfit=self.misfit(points_ras), wrong_side=across, is_gone=bool(gone))

    def judged(self, protocol: Protocol, dti: DTI) -> Protocol:
        """A placed protocol, with the fit at its usual extent, or else at the ROIs that it needs."""
        place = mask_of(protocol.of_role(Role.CORRIDOR) or [roi for roi in protocol.rois if roi.role.is_needed], dti)
        if protocol.prior is not None and protocol.prior.core is not None:
            place &= protocol.prior.core.on(dti.grid)
        return self.judged_at(protocol, dti.grid.centres_ras(np.flatnonzero(place)), dti)


def outcome_of_fit(protocol: Protocol) -> Outcome:
    if protocol.is_gone:
        return Outcome(Status.NOT_FOUND, "Nearly all of its usual place is fluid on this scan, so it was not sought.")
    if protocol.wrong_side:
        return Outcome(
            Status.REGISTRATION_FAILED,
            f"Its place came out on the wrong side of the scan's midline, so it is not given. {NOTHING_OF_THE_PATIENT}",
        )
    if protocol.misfit > _MOST_MISFIT:
        return Outcome(
            Status.DOUBTFUL_REGISTRATION,
            f"The atlas fits the scan poorly along {protocol.misfit:.0%} of this tract, so it may be misplaced. Check "
            "the registration's overlay in the report.",
        )
    return FINE
