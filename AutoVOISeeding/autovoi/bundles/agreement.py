"""How well two bundles agree: by the voxels they occupy, by their density, and by distance."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid

_LANDIS_KOCH = ((0.2, "slight"), (0.4, "fair"), (0.6, "moderate"), (0.8, "substantial"), (np.inf, "almost perfect"))
_MOST_FIBRES = 5000  # for the distance, which more do not change


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """How well two bundles agree. A measure is None where it is undefined.

    Attributes:
        kappa: Cohen's kappa of the voxels that they occupy, over the whole grid.
        kappa_class: Its class by Landis and Koch, from "poor" to "almost perfect".
        dice: Twice the shared voxels, over the sum of both counts.
        jaccard: The shared voxels, over those of either.
        voxels_a: The voxels of the first.
        voxels_b: The voxels of the second.
        voxels_both: The shared voxels.
        density_rms: The RMS difference of their fibre densities; None for masks.
        distance_mm: The mean distance from a point of one to the other; None for masks.
    """

    kappa: float | None
    kappa_class: str | None
    dice: float | None
    jaccard: float | None
    voxels_a: int
    voxels_b: int
    voxels_both: int
    density_rms: float | None = None
    distance_mm: float | None = None


def landis_koch(kappa: float) -> str:
    return "poor" if kappa < 0 else next(name for limit, name in _LANDIS_KOCH if kappa <= limit)


def overlap(voxels_a: np.ndarray, voxels_b: np.ndarray, grid_size: int) -> Agreement:
    """Cohen's kappa over the whole grid, Dice and Jaccard, of two sets of distinct voxels."""
    a, b = len(voxels_a), len(voxels_b)
    both = len(np.intersect1d(voxels_a, voxels_b, assume_unique=True))
    by_chance = a * b / grid_size
    room = a + b - 2 * by_chance
    kappa = 2 * (both - by_chance) / room if room > 0 else None
    return Agreement(
        kappa=kappa,
        kappa_class=None if kappa is None else landis_koch(kappa),
        dice=2 * both / (a + b) if a + b else None,
        jaccard=both / (a + b - both) if a + b else None,
        voxels_a=a,
        voxels_b=b,
        voxels_both=both,
    )


def density_map(lines: Streamlines, grid: Grid) -> np.ndarray:
    """The share of the fibres that pass through each voxel (Suarez et al. 2012)."""
    voxels, counts = occupancy(lines, grid)
    density = np.zeros(grid.size, np.float32)
    density[voxels] = counts / max(len(lines), 1)
    return density.reshape(grid.shape)


def distances_to(points_ras: np.ndarray, lines: Streamlines) -> np.ndarray:
    """From each point to the nearest point of `lines`, to within a quarter of a millimetre."""
    cell_mm = min(0.25, float(np.ptp(lines.points_ras, axis=0).max()) / 400 + 1e-6)
    cells = np.round(lines.points_ras / cell_mm).astype(np.int64) @ np.array([2**42, 2**21, 1])
    return scipy.spatial.KDTree(
        lines.points_ras[np.unique(cells, return_index=True)[1]], 32, balanced_tree=False
    ).query(points_ras)[0]


def median_and_mad(values: np.ndarray) -> tuple[float, float]:
    median = float(np.median(values))
    return median, float(np.median(np.abs(values - median)))


def agreement(a: Streamlines, b: Streamlines, grid: Grid, *, distance: bool = True) -> Agreement:
    """The density RMS is over the voxels of either bundle, and the distance the mean of the two one-way means."""
    density_a, density_b = density_map(a, grid), density_map(b, grid)
    found = overlap(np.flatnonzero(density_a), np.flatnonzero(density_b), grid.size)
    if found.voxels_a or found.voxels_b:
        either = (density_a > 0) | (density_b > 0)
        found = replace(found, density_rms=float(np.sqrt(np.mean((density_a - density_b)[either] ** 2))))
    if distance and len(a) and len(b):
        a, b = a.thinned(_MOST_FIBRES), b.thinned(_MOST_FIBRES)
        one_way = [distances_to(first.points_ras, second).mean() for first, second in ((a, b), (b, a))]
        found = replace(found, distance_mm=float(np.mean(one_way)))
    return found


def cramer_test(a: np.ndarray, b: np.ndarray, permutations: int = 999) -> tuple[float, float]:
    """Cramer's two-sample statistic for (n, d) samples (Baringhaus and Franz 2004), and its permutation p-value."""
    pooled = np.concatenate([np.reshape(a, (len(a), -1)), np.reshape(b, (len(b), -1))]).astype(float)
    weights = np.repeat([1 / len(a), -1 / len(b)], [len(a), len(b)])
    shuffled = np.random.default_rng(0).permuted(np.tile(weights, (permutations, 1)), axis=1)
    shuffled = np.vstack([weights, shuffled])
    distances = scipy.spatial.distance.cdist(pooled, pooled)
    # With weights of 1/m and -1/n, the statistic's three mean distances are one quadratic form.
    forms = (shuffled @ distances * shuffled).sum(axis=1)
    statistics = -len(a) * len(b) / len(pooled) * forms / 2
    return float(statistics[0]), float(np.mean(statistics >= statistics[0] - 1e-9))
