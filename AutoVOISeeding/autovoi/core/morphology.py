"""Masks: their parts, holes and distances, and growing and shrinking, several times as fast as scipy's."""

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import bounding_box

_LIKE_SIZE = 0.2  # of the largest part; an eye is a hundredth of the brain


def grown(mask: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
    """Dilate by `steps` voxels along each axis, rounding the shape by taking crosses and cubes in turn."""
    steps = np.broadcast_to(steps, 3)
    for step in range(int(steps.max())):
        source, mask = mask, mask.copy()
        for axis in np.flatnonzero(steps > step):
            before = np.moveaxis(mask.copy() if step % 3 == 1 else source, axis, 0)
            view = np.moveaxis(mask, axis, 0)
            view[1:] |= before[:-1]
            view[:-1] |= before[1:]
    return mask


def main_parts(mask: np.ndarray) -> np.ndarray:
    """The largest connected part, with any of a like size: a phantom may have several."""
    labels, _ = scipy.ndimage.label(mask)
    sizes = np.bincount(labels[mask], minlength=1)
    return (sizes > _LIKE_SIZE * sizes.max())[labels]


def with_holes_filled(mask: np.ndarray) -> np.ndarray:
    """Fill what is enclosed within an axial slice, so that ventricles cut by the slab's edge count too."""
    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1, :, 1] = in_plane[:, 1, 1] = True
    labels, count = scipy.ndimage.label(~mask, in_plane)
    enclosed = np.ones(count + 1, bool)
    for edge in (labels[0], labels[-1], labels[:, 0], labels[:, -1]):
        enclosed[edge] = False
    return mask | enclosed[labels]


def shrunk(mask: np.ndarray, steps: np.ndarray | int = 1) -> np.ndarray:
    """Erode. The edge of the grid is no edge of the mask, since a slab cuts through the brain."""
    return ~grown(~mask, steps)


def closed(mask: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Fill the gaps that are narrower than twice `steps`."""
    margin = int(steps.max())  # without it, a mask near the edge of the grid would be closed on to that edge
    return shrunk(grown(np.pad(mask, margin), steps), steps)[(slice(margin, -margin),) * 3]


def distances_to(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """From each voxel's centre to the nearest centre in `mask`, in the unit of `spacing`."""
    if not mask.any():
        return np.full(mask.shape, np.inf, np.float32)
    return scipy.ndimage.distance_transform_edt(~mask, sampling=spacing).astype(np.float32)


def opened(mask: np.ndarray, radius: float, spacing: np.ndarray) -> np.ndarray:
    """The parts of a mask that a ball of this radius fits into."""
    result = np.zeros_like(mask)
    if mask.any():
        box = bounding_box(mask, margin=1)
        centres = distances_to(~mask[box], spacing) > radius
        result[box] = mask[box] & (distances_to(centres, spacing) <= radius + 0.5 * spacing.min())
    return result


def parts_touching(mask: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The connected parts of `mask` that share a voxel with `other`."""
    labels, _ = scipy.ndimage.label(mask)
    return np.isin(labels, np.unique(labels[mask & other]))
