"""Noticing a large region that is unlike a healthy brain. It finds neither small lesions nor every large one."""

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import transform
from autovoi.core.interpolation import interpolate
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.planning.lesions.fluid import is_ventricle
from autovoi.registration.demons import correlation, register_linear, working_grid
from autovoi.registration.warp import Image, Warp

_WET = 0.17  # free water that healthy tissue has only beside fluid
_NO_FIBRES_FA = 0.09  # what noise leaves of coherent FA
_WHITE_FA = 0.3  # of a template, which is smoother than a scan
_MOST_OF_THE_BRAIN = 0.4  # with more unlike tissue it is a phantom, or no adult's brain
_LEAST_FIT = 0.3
"""Of FA outside those parts, after an affine registration. With less, the atlas cannot say what to expect."""
_LEAST_WHITE_ML = 2.0
# Shares of a region that the atlas expects to be white matter. Fluid needs more, since cisterns and sulci vary so much.
_WHITE_OF_TISSUE, _WHITE_OF_FLUID = 0.08, 0.25


def unlike_tissue(dti: DTI) -> list[np.ndarray]:
    """The flat voxels of each thick part that is wet or has no fibres, and is not fluid."""
    water = dti.measure("fw")
    unlike = dti.volume(dti.coherent_fa) < _NO_FIBRES_FA * dti.anisotropy_scale
    unlike[dti.box] |= scipy.ndimage.median_filter(water[dti.box], 3) > _WET
    return dti.thick_parts(unlike & ~dti.fluid)


def abnormal_region(dti: DTI, atlas_fa: Image, built_in_fa: Image, work: Work) -> np.ndarray:
    """Unlike parts where the atlas has white matter. Sulci are too thin for that, and ventricles are told by their
    place in the built-in template."""
    found, tissue, fluid = np.zeros(dti.grid.shape, bool), unlike_tissue(dti), dti.thick_fluid
    if not (tissue or fluid) or sum(map(len, tissue)) > _MOST_OF_THE_BRAIN * len(dti.voxels):
        return found
    # A registration that saw those parts would bend the atlas's white matter out of them.
    rest = Image(dti.fa, dti.tissue & ~dti.grid.mask_of(np.concatenate([*tissue, *fluid])), dti.grid)
    if not rest.mask.any():
        return found
    to_atlas = register_linear(rest, atlas_fa, work)
    if correlation(rest, atlas_fa, Warp.linear(to_atlas, working_grid(rest, 4))) < _LEAST_FIT:
        return found

    def replaces_white_matter(voxels: np.ndarray, least_share: float) -> bool:
        expected = interpolate(atlas_fa.values, atlas_fa.grid, transform(to_atlas, dti.grid.centres_ras(voxels)))
        white_ml = np.count_nonzero(expected > _WHITE_FA) * dti.grid.voxel_mm3 / (1e3 * dti.scale**3)
        return bool(np.mean(expected > _WHITE_FA) > least_share and white_ml > _LEAST_WHITE_ML)

    for voxels in tissue:
        found.ravel()[voxels] = replaces_white_matter(voxels, _WHITE_OF_TISSUE)
    to_built_in = to_atlas if atlas_fa is built_in_fa or not fluid else register_linear(rest, built_in_fa, work)
    for voxels in fluid:
        if not is_ventricle(transform(to_built_in, dti.grid.centres_ras(voxels))):
            found.ravel()[voxels] = replaces_white_matter(voxels, _WHITE_OF_FLUID)
    return scipy.ndimage.binary_fill_holes(found)
