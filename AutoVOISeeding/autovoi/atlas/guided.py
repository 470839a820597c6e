"""A tract that has a corridor: seeded evenly throughout it, and guided by its prior."""

import math

import numpy as np

from autovoi.atlas.dissection import Dissector
from autovoi.atlas.priors import Prior
from autovoi.atlas.protocols import Protocol, Role, mask_of
from autovoi.bundles.body import trimmed_to_body
from autovoi.bundles.bundle import Tracked
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI
from autovoi.tracking.seeds import Seeds
from autovoi.tracking.tractography import Tractography

_ENOUGH_BESIDE_A_LESION, _MOST_TOP_UP = 1200, 10


def seeds_per_voxel(protocol: Protocol, dti: DTI, asked: int | None) -> float:
    """The user's number, or else the atlas's density. With that, a weaker tract has fewer fibres."""
    if asked is not None:
        return asked
    return (protocol.prior or Prior()).seeds_per_ml * dti.grid.voxel_mm3 / (1e3 * dti.scale**3)


def seeded_voxels(protocol: Protocol, dti: DTI) -> np.ndarray:
    if own := protocol.of_role(Role.SEED):
        return np.flatnonzero(mask_of(own, dti))
    return np.flatnonzero(mask_of(protocol.of_role(Role.CORRIDOR), dti) & dti.mask)


class GuidedTract:
    def __init__(self, protocol: Protocol, tractography: Tractography) -> None:
        self.protocol, self.dti = protocol, tractography.dti
        self.corridor = mask_of(protocol.of_role(Role.CORRIDOR), self.dti) & self.dti.mask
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
        return trimmed_to_body(tracked, self.dti.grid, self.dti.scale)
