"""The numbers reported for a bundle."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked
from autovoi.bundles.crossing import occupancy
from autovoi.core.columns import Row
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.diffusion.dti import DTI


def statistics(tracked: Tracked, dti: DTI, measures: Sequence[str]) -> Row:
    """Counts, size and mean measures. Each voxel weighs as much as the number of fibres through it.

    An empty bundle has None for what cannot be measured, so that it never counts as a zero.
    """
    row: Row = {"seeds": tracked.seeds, "fibres": len(tracked.fibres)}
    row |= dict.fromkeys(["voxels", "volume_mm3", "length_mean_mm", "length_sd_mm", *measures])
    if not len(tracked.fibres):
        return row
    voxels, density = occupancy(tracked.fibres, dti.grid)
    lengths = tracked.fibres.lengths_mm
    row |= {"voxels": len(voxels), "volume_mm3": len(voxels) * dti.grid.voxel_mm3}
    row |= {"length_mean_mm": float(lengths.mean()), "length_sd_mm": float(lengths.std())}
    rows = dti.rows[voxels]
    if (rows >= 0).any():
        rows, weights = rows[rows >= 0], density[rows >= 0]
        row |= {name: float(np.average(dti.measure_at(name, rows), weights=weights)) for name in measures}
    return row


def measured_bundle(
    name: str,
    colour: tuple[float, float, float],
    tracked: Tracked,
    dti: DTI,
    measures: Sequence[str],
    outcome: Outcome = FINE,
    **fields: Any,
) -> Bundle:
    """A `Bundle` with its statistics; if it is empty and `outcome` does not say why, with the rejections as reason."""
    if outcome is FINE and not len(tracked.fibres):
        outcome = Outcome(Status.NO_FIBRES, tracked.why_empty())
    return Bundle(name, colour, tracked, statistics(tracked, dti, measures), outcome.status, outcome.reason, **fields)
