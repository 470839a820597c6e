"""The stable fibre mass (Agarwal et al. 2009): voxels that point at a neighbour that points back."""

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.errors import InputError
from autovoi.core.grid import transform
from autovoi.models.dti import DTI

# A class has one bit for each grid axis that the step to the neighbour moves along, and the colour of those axes.
CLASSES = {
    1: ("left-right", (1.0, 0.0, 0.0)),
    2: ("front-back", (0.0, 1.0, 0.0)),
    3: ("left-right and front-back", (1.0, 1.0, 0.0)),
    4: ("up-down", (0.2, 0.3, 1.0)),
    5: ("left-right and up-down", (1.0, 0.0, 1.0)),
    6: ("front-back and up-down", (0.0, 1.0, 1.0)),
    7: ("all three", (1.0, 1.0, 1.0)),
}
_REACH = 2  # voxels from a click


def stable_classes(dti: DTI) -> np.ndarray:
    """The stable fibre mass: each stable voxel's direction class (1 R, 2 A, 4 S, summed), and 0 elsewhere."""
    along = dti.brain_v1 @ dti.grid.inverse[:3, :3].T
    steps = np.floor(along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-12) + 0.5).astype(np.int8)
    indices, stable = dti.grid.indices(dti.voxels), np.zeros(len(steps), bool)
    for sign in (1, -1):
        theirs = dti.at(steps, dti.grid.voxels_at(transform(dti.affine, indices + sign * steps)))
        stable |= (theirs == steps).all(axis=1) | (theirs == -steps).all(axis=1)
    return dti.volume((stable * (np.abs(steps) @ [1, 2, 4])).astype(np.uint8))


def segment_at(dti: DTI, classes: np.ndarray, point_ras: np.ndarray, normal_ras: np.ndarray | None) -> np.ndarray:
    """The voxels of the patch of one colour under a point, in the slice that faces `normal_ras`.

    Without a normal the slice is axial, or coronal for front-back fibres. A click that just misses
    takes the nearest stable white voxel.
    """
    near = np.mgrid[(slice(-_REACH, _REACH + 1),) * 3].reshape(3, -1).T @ dti.affine[:3, :3].T
    near = near[np.argsort(np.linalg.norm(near, axis=1), kind="stable")]
    voxels = dti.grid.voxels_at(point_ras + near)
    voxels = voxels[(voxels >= 0) & (classes.ravel()[voxels] > 0) & (dti.at(dti.brain_fa, voxels) > dti.least_white_fa)]
    if not len(voxels):
        where = ", ".join(f"{value:.1f}" for value in point_ras)
        raise InputError(
            f"There is no stable white matter at ({where}). Pick a coloured segment; points are in RAS mm."
        )
    front_back = np.argmax(np.abs(dti.at(dti.brain_v1, voxels[:1])[0])) == 1
    normal = np.eye(3)[1 if front_back else 2] if normal_ras is None else normal_ras
    index, axis = dti.grid.indices(voxels[0]), int(np.argmax(np.abs(normal @ dti.grid.directions)))
    same = np.zeros(dti.grid.shape, bool)
    cut = (slice(None),) * axis + (index[axis],)
    same[cut] = (classes[cut] == classes[tuple(index)]) & (dti.fa[cut] > dti.least_white_fa)
    labels, _ = scipy.ndimage.label(same)
    return np.flatnonzero(labels == labels[tuple(index)])
