"""Each voxel's fibre populations, which the refined method splits in the place of the voxel.

A voxel has three layers, for the population that runs most left-right, front-back and up-down. Bundles that cross
lie in different layers, so one leaf of the split holds up to three regions.
"""

from itertools import permutations

import numpy as np

from autovoi.models.dti import DTI
from autovoi.models.sphere import even_axes
from autovoi.vois.refine import LEVELS
from autovoi.vois.split import Channels

LAYERS = 3
_ORDERS = np.array(list(permutations(range(LAYERS))))


def in_layers(peaks: np.ndarray) -> np.ndarray:
    """(voxels, layers, 3) unit directions, or zeros, from each voxel's peaks as a direction and an amplitude."""
    shares = peaks[..., :3] ** 2 * peaks[..., 3:4]  # of each peak along each world axis
    fits = np.column_stack([shares[:, order, np.arange(LAYERS)].sum(axis=1) for order in _ORDERS])
    return np.take_along_axis(peaks[..., :3], _ORDERS[fits.argmax(axis=1), :, None], axis=1)


def population_channels(dti: DTI, populations: np.ndarray) -> Channels:
    """FA, and the orientation in each layer, inside the brain's box and mask only."""
    present = populations.any(axis=2) & (dti.brain_fa > dti.least_white_fa)[:, None]
    values = np.zeros((len(populations), 1 + LAYERS), np.uint8)
    values[:, 0] = dti.brain_fa * LEVELS
    values[:, 1:][present] = 1 + np.abs(np.einsum("ni,ai->na", populations[present], even_axes(2 * LEVELS))).argmax(1)
    return Channels(dti.volume(values)[dti.box], dti.mask[dti.box])
