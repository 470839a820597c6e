"""Ways to tell the fibres of a bundle from those that do not belong."""

import numpy as np

from autovoi.bundles.crossing import visits
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid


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
    if len(lines) < 20:  # too few to tell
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
    starts, stops = starts[stops - starts > 1], stops[stops - starts > 1]
    owners, counts = np.searchsorted(lines.offsets, starts, "right") - 1, stops - starts

    # Sort the runs by fibre, and within one fibre best first.
    total = np.append(0, np.cumsum(np.zeros(len(allowed)) if preferred is None else preferred))
    order = np.lexsort((-counts, total[starts] - total[stops], owners))
    best = order[np.unique(owners[order], return_index=True)[1]]
    kept = np.zeros(len(lines), bool)
    kept[owners[best]] = True
    return Streamlines.gathered(lines.points_ras, starts[best], counts[best], np.eye(4)), kept
