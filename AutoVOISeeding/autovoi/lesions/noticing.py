"""Noticing a large region that is unlike a healthy brain. It finds neither small lesions nor every large one."""

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.atlas.references import Registration
from autovoi.core.interpolation import interpolate
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.morphology import opened

_THICK_MM = 8.0
_WET, _FLUID = 0.17, 0.75
_NO_FIBRES_FA = 0.09
_WHITE_FA = 0.3
_LEAST_WHITE_ML = 2.0
# Shares of a region that the atlas expects to be white matter. Fluid needs more, since ventricles vary so much.
_WHITE_OF_TISSUE, _WHITE_OF_FLUID = 0.08, 0.25


def abnormal_region(dti: DTI, registration: Registration) -> np.ndarray:
    """Thick, wet or without fibres, and where the atlas has white matter. Sulci are thin, and ventricles expected."""
    box, spacing = dti.box, dti.grid.spacing / dti.scale
    brain, water = dti.mask[box], dti.measure("fw")[box]
    wet = scipy.ndimage.median_filter(water, 3) > _WET
    bare = dti.volume(dti.coherent_fa)[box] < _NO_FIBRES_FA * dti.anisotropy_scale
    fluid = water > _FLUID

    found = np.zeros(dti.grid.shape, bool)
    # Apart, so that a lesion beside a ventricle does not take the ventricle with it.
    for unlike, least_white in (((wet | bare) & ~fluid, _WHITE_OF_TISSUE), (fluid, _WHITE_OF_FLUID)):
        labels, count = scipy.ndimage.label(opened(brain & unlike, _THICK_MM, spacing))
        for label in range(1, count + 1):
            points = dti.grid.cropped(box).centres_ras(np.flatnonzero(labels == label))
            atlas = registration.fa
            white = interpolate(atlas.values, atlas.grid, registration.warp.to_source(points)) > _WHITE_FA
            white_ml = white.sum() * dti.grid.voxel_mm3 / (1e3 * dti.scale**3)
            if white.mean() > least_white and white_ml > _LEAST_WHITE_ML:
                found[box] |= labels == label
    return scipy.ndimage.binary_fill_holes(found) if found.any() else found
