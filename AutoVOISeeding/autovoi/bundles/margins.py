"""The space within some distance of a bundle's fibres."""

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import Grid, translation


def distances_around(points_ras: np.ndarray, reach_mm: float) -> tuple[np.ndarray, Grid]:
    """The distance to the nearest point, on a grid of 1 mm that reaches beyond `reach_mm` on every side."""
    corner = np.floor(points_ras.min(axis=0) - reach_mm) - 2
    points = (points_ras - corner).astype(np.float32)
    grid = Grid(tuple(np.ceil(points.max(axis=0) + reach_mm).astype(int) + 3), translation(corner))
    holder = np.full(grid.shape, -1, np.int32)
    holder[tuple(np.rint(points).astype(int).T)] = np.arange(len(points))
    nearest = scipy.ndimage.distance_transform_edt(holder < 0, return_distances=False, return_indices=True)
    # To a point in the nearest voxel, and not to that voxel's centre, which would draw steps.
    centres = np.moveaxis(np.indices(grid.shape, np.float32), 0, -1)
    return np.linalg.norm(points[holder[tuple(nearest)]] - centres, axis=-1), grid
