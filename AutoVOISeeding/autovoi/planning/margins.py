"""The space within some distance of a bundle's fibres."""

import numpy as np
import scipy  # loads its parts only on first use, which spares start-up time

from autovoi.core.grid import Grid, translation


def distances_around(points_ras: np.ndarray, margin_mm: float) -> tuple[np.ndarray, Grid]:
    """The distance to the nearest point, on a 1 mm grid that holds the margin. It is exact near the margin's edge."""
    corner = np.floor(points_ras.min(axis=0) - margin_mm) - 2
    points = points_ras - corner
    grid = Grid(tuple(np.ceil(points.max(axis=0) + margin_mm).astype(int) + 3), translation(corner))
    empty = np.ones(grid.shape, bool)
    empty[tuple(np.rint(points).astype(int).T)] = False
    distances = scipy.ndimage.distance_transform_edt(empty)
    near = np.abs(distances - margin_mm) < 2  # a point is up to 0.87 mm from its voxel's centre
    distances[near] = scipy.spatial.KDTree(points, balanced_tree=False).query(np.argwhere(near))[0]
    return distances, grid
