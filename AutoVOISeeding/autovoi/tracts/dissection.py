"""From a protocol placed on a scan to the fibres of its tract: chosen by its ROIs, or guided along its corridor."""

import math
from dataclasses import replace

import numpy as np

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.cleaning import cropped, share_along, share_inside, stopped_at, supported, trimmed_to_body
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.regions import Region, Rule
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.tracking.seeds import Seeds
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.tracts.protocols import LEAST_COVERED, Prior, Protocol, Role, mask_of

_AS_MASKS = (Role.SEED, Role.STOP, Role.WITHIN, Role.CORRIDOR)
_LEAST_WITHIN = 0.9  # of a fibre, in a region that it must run inside
_ENOUGH_FIBRES = 1000  # more hardly change a tract's extent
_MOST_TOP_UP_SEEDS = 150_000  # which bounds the time spent on a tract that is not there
_ENOUGH_BESIDE_A_LESION, _MOST_TOP_UP = 1200, 10  # fibres, and times the usual seeding
_WHOLE_CORRIDOR, _LEAST_OF_ITS_END = 0.85, 0.3
"""An end region may be long, as the brainstem is. A tract whose corridor is all but whole needs less of it."""


def uncovered_roi(protocol: Protocol, dti: DTI) -> str | None:
    """The name of a needed ROI that is mostly outside the scan's brain, if there is one."""
    is_whole = any(roi.covered > _WHOLE_CORRIDOR for roi in protocol.of_role(Role.CORRIDOR))
    for roi in protocol.rois:
        least = _LEAST_OF_ITS_END if is_whole and roi.role.is_thick else LEAST_COVERED
        if roi.role.is_needed and (roi.covered < least or not mask_of([roi], dti).any()):
            return roi.name
    return None


class Dissector:
    def __init__(self, protocol: Protocol, dti: DTI) -> None:
        self.protocol, self.dti = protocol, dti
        self._masks = {role: mask_of(rois, dti) for role in _AS_MASKS if (rois := protocol.of_role(role))}
        self._stop = Region.mask(self._masks[Role.STOP], dti.affine) if Role.STOP in self._masks else None
        needed = [[roi] for roi in protocol.of_role(Role.INCLUDE)]
        needed += [rois for role in (Role.START, Role.END) if (rois := protocol.of_role(role))]
        includes = [Region.mask(mask_of(rois, dti), dti.affine) for rois in needed]
        self._includes = sorted(includes, key=lambda region: region.cells.sum())  # the smallest rejects the most
        rules = [Rule("and", region) for region in self._includes]
        for role, operator in ((Role.ANY, "or"), (Role.EXCLUDE, "not")):
            if rois := protocol.of_role(role):
                rules.append(Rule(operator, Region.mask(mask_of(rois, dti), dti.affine)))
        self._selection = Selection(rules=rules)

    def _in(self, role: Role, tracked: Tracked) -> np.ndarray:
        return np.append(self._masks[role].ravel(), False)[self.dti.grid.voxels_at(tracked.fibres.points_ras)]

    def select(self, tracked: Tracked) -> Tracked:
        """Apply each criterion of the protocol."""
        protocol = self.protocol
        if self._stop is not None:
            in_seed = self._in(Role.SEED, tracked) if Role.SEED in self._masks else None
            tracked = tracked.cut_to(*stopped_at(tracked.fibres, self._stop, in_seed))
        tracked = self._selection.of(tracked)
        tracked = tracked.keeping(tracked.fibres.lengths_mm >= protocol.length_mm[0], "too_short")
        tracked = tracked.keeping(tracked.fibres.lengths_mm <= protocol.length_mm[1], "too_long")
        if protocol.direction is not None and protocol.least_along:
            along = share_along(tracked.fibres, protocol.direction)
            tracked = tracked.keeping(along >= protocol.least_along, "wrong_direction")
        if Role.WITHIN in self._masks:
            inside = share_inside(tracked.fibres, self._masks[Role.WITHIN], self.dti.grid)
            tracked = tracked.keeping(inside >= _LEAST_WITHIN, "left_corridor")
        return tracked

    def from_seeds(self, seeds: Seeds, tractography: Tractography, work: Work) -> Tracked:
        """The fibres of `seeds` that meet the criteria."""
        early = Selection(rules=self._selection.rules[: min(len(self._includes), 1)])
        # A tracker that cannot be kept to a corridor has its fibres cut to it afterwards.
        corridor = None if tractography.can_be_guided else self._masks.get(Role.CORRIDOR)

        def chunk(span: slice) -> Tracked:
            tracked = tractography.track_chunk(seeds, span, early)
            if corridor is not None:
                tracked = tracked.cut_to(*cropped(tracked.fibres, self._in(Role.CORRIDOR, tracked)))
            return self.select(tracked)

        return Tracked.joined(work.map(chunk, tractography.chunks(seeds), counted=False))

    def dissect(self, tractography: Tractography, from_vois: Tracked, work: Work) -> Tracked:
        """Seed from the seed ROI, or else select among the fibres of the VOIs and top up. Then remove strays."""
        dti, settings = self.dti, tractography.settings
        if Role.SEED in self._masks:
            voxels = np.flatnonzero(self._masks[Role.SEED])
            seeds = tractography.seeds(voxels, settings.for_job("seed ROI").value("seeds"))
            tracked = self.from_seeds(seeds, tractography, work)
        else:
            tracked = self.select(from_vois)
            # Every fibre of the tract passes its smallest include ROI, so more seeds there miss no part of it.
            voxels = tractography.usable(np.flatnonzero(self._includes[0].on(dti.grid)))
            per_voxel = 4
            while len(tracked.fibres) < _ENOUGH_FIBRES and 0 < 2 * per_voxel * len(voxels) < _MOST_TOP_UP_SEEDS:
                more = self.from_seeds(tractography.seeds(voxels, per_voxel, 2**20 + per_voxel), tractography, work)
                tracked, per_voxel = Tracked.joined([tracked, more]), 2 * per_voxel
        return tracked.keeping(supported(tracked.fibres, dti.grid), "stray")


def seeds_per_voxel(protocol: Protocol, dti: DTI, asked: int | None) -> float:
    """The user's number, or else the atlas's density. With that, a weaker tract has fewer fibres."""
    if asked is not None:
        return asked
    return (protocol.prior or Prior()).seeds_per_ml * dti.grid.voxel_mm3 / (1e3 * dti.scale**3)


def seeded_voxels(protocol: Protocol, dti: DTI) -> np.ndarray:
    if own := protocol.of_role(Role.SEED):
        return np.flatnonzero(mask_of(own, dti))
    return np.flatnonzero(mask_of(protocol.of_role(Role.CORRIDOR), dti) & dti.mask)


def _rounded(lines: Streamlines, scale: float) -> Streamlines:
    """To a 64th of a millimetre in an adult. The last bits hold only chance, and nearly half of a file."""
    unit = np.float32(2.0 ** round(math.log2(scale / 64)))
    # The middle of each unit, since a whole number of them may be a voxel's very border.
    return Streamlines((np.floor(lines.points_ras / unit) + np.float32(0.5)) * unit, lines.offsets)


class GuidedTract:
    def __init__(self, protocol: Protocol, tractography: Tractography) -> None:
        self.protocol, self.dti = protocol, tractography.dti
        self.corridor = mask_of(protocol.of_role(Role.CORRIDOR), self.dti) & self.dti.mask
        for voxels in self.dti.thick_fluid:  # where fluid's signal is noise, a prior would lead fibres through it
            self.corridor.ravel()[voxels] = False
        self.tractography = self._guided(tractography) if tractography.can_be_guided else tractography

    def _guided(self, tractography: Tractography) -> Tractography:
        voxels = np.flatnonzero(self.corridor)
        vectors = np.zeros((len(voxels), 3))
        if self.protocol.prior is not None and self.protocol.prior.orientation is not None:
            vectors = self.protocol.prior.orientation.at(self.dti.grid.centres_ras(voxels))
        return tractography.within(self.dti.rows[voxels], vectors, np.linalg.norm(vectors, axis=1))

    def seeds(self, times: float = 1.0) -> Seeds:
        """In the seed ROI if there is one, and otherwise in all of the corridor, whether or not it has a signal."""
        voxels = seeded_voxels(self.protocol, self.dti)
        density = times * seeds_per_voxel(self.protocol, self.dti, self.tractography.settings.seeds)
        per_voxel = math.ceil(density)
        return self.tractography.seeds(voxels, per_voxel).thinned(density / per_voxel, self.dti)

    def dissect(self, work: Work) -> Tracked:
        dissector = Dissector(self.protocol, self.dti)
        tracked = dissector.from_seeds(self.seeds(), self.tractography, work)
        times = min(_ENOUGH_BESIDE_A_LESION / max(len(tracked.fibres), 1), _MOST_TOP_UP)
        if self.protocol.is_beside_lesion and self.tractography.settings.seeds is None and times > 1.5:
            tracked = dissector.from_seeds(self.seeds(times), self.tractography, work)
        tracked = trimmed_to_body(tracked, self.dti.grid, self.dti.scale)
        return replace(tracked, fibres=_rounded(tracked.fibres, self.dti.scale))
