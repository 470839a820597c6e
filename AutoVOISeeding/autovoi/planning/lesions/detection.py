"""Noticing a large region that is unlike a healthy brain. It finds neither small lesions nor every large one."""

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import transform
from autovoi.core.interpolation import interpolate
from autovoi.core.morphology import opened
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.registration.demons import correlation, register_linear, working_grid
from autovoi.registration.warp import Image, Warp

_THICK_MM = 8.0
_WET, _FLUID = 0.17, 0.75
_NO_FIBRES_FA = 0.09
_WHITE_FA = 0.3
_MOST_OF_THE_BRAIN = 0.4
_LEAST_FIT = 0.3
"""Of FA outside those parts, after an affine registration. With less, the atlas cannot say what to expect."""
_LEAST_WHITE_ML = 2.0
# Shares of a region that the atlas expects to be white matter. Fluid needs more, since ventricles vary so much.
_WHITE_OF_TISSUE, _WHITE_OF_FLUID = 0.08, 0.25


def _unlike_parts(dti: DTI) -> list[tuple[np.ndarray, float]]:
    """The flat voxels of each thick part that is wet or has no fibres, and the share that must be white matter."""
    box, spacing = dti.box, dti.grid.spacing / dti.scale
    brain, water = dti.mask[box], dti.measure("fw")[box]
    wet = scipy.ndimage.median_filter(water, 3) > _WET
    bare = dti.volume(dti.coherent_fa)[box] < _NO_FIBRES_FA * dti.anisotropy_scale
    fluid = water > _FLUID

    parts = []
    # Apart, so that a lesion beside a ventricle does not take the ventricle with it.
    for unlike, least_white in (((wet | bare) & ~fluid, _WHITE_OF_TISSUE), (fluid, _WHITE_OF_FLUID)):
        thick = np.zeros(dti.grid.shape, bool)
        thick[box] = opened(brain & unlike, _THICK_MM, spacing)
        if thick.any():
            labels, count = scipy.ndimage.label(thick)
            parts += [(np.flatnonzero(labels == label), least_white) for label in range(1, count + 1)]
    return parts


def abnormal_region(dti: DTI, atlas_fa: Image, work: Work) -> np.ndarray:
    """Unlike parts where the atlas has white matter. Sulci are too thin for that, and ventricles are expected."""
    found = np.zeros(dti.grid.shape, bool)
    parts = _unlike_parts(dti)
    if not parts:
        return found
    unlike = dti.grid.mask_of(np.concatenate([voxels for voxels, _ in parts]))
    if unlike[dti.mask].mean() > _MOST_OF_THE_BRAIN:  # a phantom, or no adult's brain
        return found
    # A registration that saw those parts would bend the atlas's white matter out of them.
    rest = Image(dti.fa, dti.tissue & ~unlike, dti.grid)
    affine = register_linear(rest, atlas_fa, work)
    fit = correlation(rest, atlas_fa, Warp.linear(affine, working_grid(rest, 4)))
    if fit < _LEAST_FIT:
        return found
    for voxels, least_white in parts:
        white = interpolate(atlas_fa.values, atlas_fa.grid, transform(affine, dti.grid.centres_ras(voxels))) > _WHITE_FA
        white_ml = white.sum() * dti.grid.voxel_mm3 / (1e3 * dti.scale**3)
        if white.mean() > least_white and white_ml > _LEAST_WHITE_ML:
            found.ravel()[voxels] = True
    return scipy.ndimage.binary_fill_holes(found)
