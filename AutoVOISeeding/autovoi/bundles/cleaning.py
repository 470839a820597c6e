"""Ways to tell the fibres of a bundle from those that do not belong, and to crop them."""

import numpy as np

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.occupancy import occupancy, runs_meet, visits
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.filters import smoothed
from autovoi.core.grid import Grid
from autovoi.core.interpolation import interpolate
from autovoi.core.regions import Region

Box = tuple[slice, ...]
_PLACES_ON_A_STEP = np.linspace(0, 1, 33, dtype=np.float32)[1:, None]
_SMOOTHING_MM = 2.7  # a Gaussian's deviation, of about a voxel
_LEAST_DENSITY = 0.33  # of the bundle's median
_LEAST_LEFT = 0.7  # of a fibre
_FEWEST_FIBRES = 20  # among fewer, a stray cannot be told


def share_inside(lines: Streamlines, mask: np.ndarray, grid: Grid) -> np.ndarray:
    """For each fibre, the share of its voxels that are in `mask`."""
    found = visits(lines, grid)
    return found.mean(mask.ravel()[found.voxels])


def belonging_to(lines: Streamlines, mask: np.ndarray, grid: Grid) -> np.ndarray:
    """Fibres that run inside `mask` for nearly as much of their length as the bundle's typical fibre does."""
    shares = share_inside(lines, mask, grid)
    return shares >= 0.6 * np.median(shares) if len(lines) else shares > 0


def supported(lines: Streamlines, grid: Grid) -> np.ndarray:
    """Fibres that have company: at most a fifth of their voxels are nearly empty of the bundle's other fibres.

    This is the measure of similarity that removes strays. It compares a fibre with the bundle place by place and
    not with a centre line, so a branch of several fibres stays and a lone excursion goes.
    """
    found = visits(lines, grid)
    if len(lines) < _FEWEST_FIBRES:
        return np.ones(len(lines), bool)
    density = np.bincount(found.voxels)[found.voxels]
    return found.mean(density <= max(1, 0.02 * np.median(density))) <= 0.2


def share_along(lines: Streamlines, direction_ras: np.ndarray) -> np.ndarray:
    """For each fibre, the share of its length that runs along `direction_ras`, either way."""
    heights = lines.resampled(16) @ direction_ras.astype(np.float32)
    return np.abs(np.diff(heights, axis=1)).sum(axis=1) / np.maximum(lines.lengths_mm, 1e-6)


def cropped(
    lines: Streamlines, allowed: np.ndarray, preferred: np.ndarray | None = None
) -> tuple[Streamlines, np.ndarray]:
    """Cut each fibre to its best unbroken run of `allowed` points: that with most `preferred`, or the longest.

    Returns the runs of two points or more, and which fibres they came from.
    """
    # A run starts at an allowed point that is its fibre's first or follows a forbidden one, and stops likewise.
    first = np.zeros(len(allowed) + 1, bool)
    first[lines.offsets] = True
    starts = np.flatnonzero(allowed & (first[:-1] | ~np.roll(allowed, 1)))
    stops = np.flatnonzero(allowed & (first[1:] | ~np.roll(allowed, -1))) + 1
    return _best_runs(lines, starts, stops, preferred)


def _best_runs(
    lines: Streamlines, starts: np.ndarray, stops: np.ndarray, preferred: np.ndarray | None
) -> tuple[Streamlines, np.ndarray]:
    starts, stops = starts[stops - starts > 1], stops[stops - starts > 1]
    owners, counts = np.searchsorted(lines.offsets, starts, "right") - 1, stops - starts

    # Sort the runs by fibre, and within one fibre best first.
    scores = np.zeros(len(starts))
    if preferred is not None:
        total = np.append(0, np.cumsum(preferred))
        scores = total[stops] - total[starts]
    order = np.lexsort((-counts, -scores, owners))
    best = order[np.unique(owners[order], return_index=True)[1]]
    kept = np.zeros(len(lines), bool)
    kept[owners[best]] = True
    return Streamlines.gathered(lines.points_ras, starts[best], counts[best], np.eye(4)), kept


def _holds(region: Region, points_ras: np.ndarray) -> np.ndarray:
    return np.append(region.cells.ravel(), False)[region.grid.voxels_at(points_ras)]


def _end_inside(lines: Streamlines, region: Region) -> None:
    """Shorten, in place, each first or last step that passes right through `region`."""
    points = lines.points_ras
    for ends, inward in ((lines.offsets[:-1], 1), (lines.offsets[1:] - 1, -1)):
        first = np.minimum(ends, ends + inward)
        meets = runs_meet(points, np.column_stack([first, first + 2]), np.eye(4), region)
        through = ends[meets & ~_holds(region, points[ends])]
        before = points[through + inward, None]
        places = before + _PLACES_ON_A_STEP * (points[through, None] - before)
        inside = _holds(region, places)
        # The middle of the stretch inside, which rounding cannot put outside.
        middle = (2 * np.cumsum(inside, axis=1) >= inside.sum(axis=1, keepdims=True)).argmax(axis=1)
        found = np.flatnonzero(inside.any(axis=1))
        points[through[found]] = places[found, middle[found]]


def stopped_at(lines: Streamlines, region: Region, preferred: np.ndarray | None) -> tuple[Streamlines, np.ndarray]:
    """As `cropped`, to the best stretch outside `region`. Whole steps are tested, so no region is too thin.

    A fibre keeps the step that enters it, since a stop ROI is often an include ROI too.
    """
    points = np.arange(len(lines.points_ras))
    is_first = np.zeros(len(points) + 1, bool)
    is_first[lines.offsets] = True
    is_first, is_last = is_first[:-1], is_first[1:]
    blocked = np.zeros(len(points), bool)  # the step from this point to the next
    steps = points[~is_last]
    blocked[steps] = runs_meet(lines.points_ras, np.column_stack([steps, steps + 2]), np.eye(4), region)

    outside = ~_holds(region, lines.points_ras)
    starts = np.flatnonzero(outside & (is_first | np.roll(blocked, 1)))
    lasts = np.flatnonzero(outside & (is_last | blocked))
    # Each stretch grows by the blocked step at either end.
    runs, kept = _best_runs(lines, starts - ~is_first[starts], lasts + 1 + ~is_last[lasts], preferred)
    _end_inside(runs, region)
    return runs, kept


def _smooth_density(voxels: np.ndarray, counts: np.ndarray, grid: Grid, scale: float) -> tuple[np.ndarray, Box]:
    """In a box around a bundle. The density is capped at its median before it is smoothed, so that the border lies
    equally close around the thick stem of a tract and around its thin fan."""
    indices = grid.indices(voxels)
    low, high = np.maximum(indices.min(axis=0) - 3, 0), np.minimum(indices.max(axis=0) + 4, grid.shape)
    density = np.zeros(high - low, np.float32)
    density[tuple((indices - low).T)] = np.minimum(counts / np.median(counts), 1)
    density = smoothed(density, _SMOOTHING_MM * scale / grid.spacing, "nearest")
    return density, tuple(map(slice, low, high))


def body_of(voxels: np.ndarray, counts: np.ndarray, grid: Grid, scale: float) -> np.ndarray:
    """The voxels of a bundle with this `occupancy`, without holes or lone fibres. A thin bundle keeps its core."""
    density, box = _smooth_density(voxels, counts, grid, scale)
    indices = np.argwhere(density > _LEAST_DENSITY) + [side.start for side in box]
    core = voxels[counts >= min(2 * np.median(counts), counts.max())]
    return np.union1d(np.ravel_multi_index(tuple(indices.T), grid.shape), core)


def trimmed_to_body(tracked: Tracked, grid: Grid, scale: float) -> Tracked:
    """Without the lone tips and excursions of fibres, which fall elsewhere in each scan and for each random seed."""
    fibres = tracked.fibres
    if len(fibres) < _FEWEST_FIBRES:
        return tracked
    density, around = _smooth_density(*occupancy(fibres, grid), grid, scale)
    box = grid.cropped(around)
    runs, kept = cropped(fibres, interpolate(density, box, fibres.points_ras, extend=True) > _LEAST_DENSITY)
    whole_enough = runs.counts >= _LEAST_LEFT * fibres.counts[kept]
    trimmed = tracked.keeping(kept, "stray").cut_to(runs, np.ones(len(runs), bool))
    return trimmed.keeping(whole_enough, "stray")
