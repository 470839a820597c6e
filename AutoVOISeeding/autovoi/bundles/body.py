"""The body of a probabilistic bundle: where its fibres run in company."""

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.cleaning import cropped
from autovoi.bundles.crossing import occupancy
from autovoi.core.grid import Grid
from autovoi.core.interpolation import interpolate

_SMOOTHING_MM = 2.7
_LEAST_DENSITY = 0.33  # of the bundle's median
_LEAST_LEFT = 0.7  # of a fibre
_FEWEST_FIBRES = 20


def trimmed_to_body(tracked: Tracked, grid: Grid, scale: float) -> Tracked:
    """Without the lone tips and excursions of fibres, which fall elsewhere in each scan and for each random seed.

    The density is capped at its median before it is smoothed, so that the border lies equally close around the thick
    stem of a tract and around its thin fan.
    """
    fibres = tracked.fibres
    if len(fibres) < _FEWEST_FIBRES:
        return tracked
    voxels, counts = occupancy(fibres, grid)
    indices = grid.indices(voxels)
    low, high = np.maximum(indices.min(axis=0) - 3, 0), np.minimum(indices.max(axis=0) + 4, grid.shape)
    box = grid.cropped(tuple(map(slice, low, high)))
    density = np.zeros(box.shape, np.float32)
    density[tuple((indices - low).T)] = np.minimum(counts / np.median(counts), 1)
    density = scipy.ndimage.gaussian_filter(density, _SMOOTHING_MM * scale / grid.spacing, mode="nearest")

    runs, kept = cropped(fibres, interpolate(density, box, fibres.points_ras, extend=True) > _LEAST_DENSITY)
    whole_enough = runs.counts >= _LEAST_LEFT * fibres.counts[kept]
    trimmed = tracked.keeping(kept, "stray").cut_to(runs, np.ones(len(runs), bool))
    return trimmed.keeping(whole_enough, "stray")
