"""How much of its usual extent a tract fills, and where it stops if that is little."""

from dataclasses import dataclass, replace

import numpy as np

from autovoi.bundles.bundle import Stop
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.columns import Row
from autovoi.core.grid import bounding_box
from autovoi.core.morphology import grown
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.tracking.tractography import Selection
from autovoi.tracts.dissection import GuidedTract
from autovoi.tracts.protocols import Protocol, Role, mask_of

_NEAR_MM = 2.5
_LEAST_FILLED, _LEAST_OF_AN_END = 0.6, 0.4
_DENSE_PER_MM2 = 0.5
_PROBE_SEEDS = 6000
_CLUSTER_MM = 6.0


@dataclass(frozen=True)
class Extent:
    """Shares of the tract's usual core that its fibres come near; None where the atlas does not give that."""

    dense_volume_mm3: float | None = None
    filled: float | None = None
    start: float | None = None
    end: float | None = None

    def row(self) -> Row:
        names = ("dense_volume_mm3", "filled_share", "start_reached", "end_reached")
        return dict(zip(names, (self.dense_volume_mm3, self.filled, self.start, self.end), strict=True))

    def shortfall(self, end_names: tuple[str, str]) -> str | None:
        """What makes the tract incomplete, if anything."""
        faults = []
        if self.filled is not None and self.filled < _LEAST_FILLED:
            faults.append(f"fills only {self.filled:.0%} of its usual extent")
        ends = [
            f"{share:.0%} of its end region ({name})"
            for name, share in zip(end_names, (self.start, self.end), strict=True)
            if share is not None and share < _LEAST_OF_AN_END
        ]
        if ends:
            faults.append(f"reaches only {' and '.join(ends)}")
        return f"It {' and '.join(faults)}." if faults else None


def extent_of(protocol: Protocol, fibres: Streamlines, dti: DTI) -> Extent:
    if not len(fibres):
        return Extent()
    grid = dti.grid
    voxels, counts = occupancy(fibres, grid)
    dense = counts >= _DENSE_PER_MM2 * grid.voxel_mm3 ** (2 / 3) / dti.scale**2
    extent = Extent(dense_volume_mm3=float(dense.sum() * grid.voxel_mm3))
    if protocol.prior is None or protocol.prior.core is None:
        return extent
    core = protocol.prior.core.on(grid) & mask_of(protocol.of_role(Role.CORRIDOR), dti)
    if not core.any():
        return extent
    box = bounding_box(core, margin=3)
    # One stray fibre does not fill a place.
    near = grown(grid.mask_of(voxels[counts > 1])[box], np.maximum(np.round(_NEAR_MM * dti.scale / grid.spacing), 1))

    def reached(role: Role) -> float | None:
        part = (core & mask_of(protocol.of_role(role), dti))[box]
        return float(near[part].mean()) if part.sum() >= 10 else None

    return replace(extent, filled=reached(Role.CORRIDOR), start=reached(Role.START), end=reached(Role.END))


def where_it_stops(tract: GuidedTract, work: Work) -> str:
    """A sentence on the place inside the tract where most fibres lose their signal; empty if none stands out."""
    protocol, dti = tract.protocol, tract.dti
    seeds = tract.seeds()
    tracked = tract.tractography.track(seeds.thinned(_PROBE_SEEDS / max(len(seeds), 1), dti), Selection(), work)
    tracked = tracked.keeping(tracked.fibres.lengths_mm > 15 * dti.scale, "too_short")
    ends = tracked.fibres.points_ras[tracked.fibres.runs - [0, 1]][tracked.stops != Stop.LENGTH_LIMIT]

    # Fibres also end in the cortex and at the corridor's wall, which tells nothing.
    middle = tract.corridor & ~mask_of(protocol.of_role(Role.START) + protocol.of_role(Role.END), dti)
    if protocol.prior is not None and protocol.prior.core is not None:
        middle &= protocol.prior.core.on(dti.grid)
    ends = ends[np.append(middle.ravel(), False)[dti.grid.voxels_at(ends)]][:1500]
    if len(ends) < 10:
        return ""
    together = np.linalg.norm(ends[:, None] - ends[None], axis=-1) < _CLUSTER_MM * dti.scale
    place = ends[together[np.argmax(together.sum(axis=1))]].mean(axis=0)
    where = f"near R {place[0]:.0f}, A {place[1]:.0f}, S {place[2]:.0f} mm"
    if protocol.prior is not None and (line := protocol.prior.centre_line_ras) is not None:
        share = np.argmin(np.linalg.norm(line - place, axis=1)) / (len(line) - 1)
        where += f", {share:.0%} of the way from the {protocol.end_names[0]} to the {protocol.end_names[1]}"
    return f"Most fibres stop {where}."
