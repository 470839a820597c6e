"""The direction field of the choosing trackers. It stops a fibre on the anisotropy of the tissue without its water."""

from typing import Any

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.kernels import inline
from autovoi.core.work import Work
from autovoi.diffusion.algebra import Vector, dot
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.tensors import fa_of
from autovoi.tracking import choosing
from autovoi.tracking.distributions import Amplitudes, peak_table, weight_table
from autovoi.tracking.fields import DirectionField, FieldKernels, fa_squared, unchanged
from autovoi.tracking.sampling import Packed
from autovoi.tracking.sites import Site

_ISOTROPIC_FA = 0.05
_COHERENT_FA = 0.09
_NEIGHBOURHOOD_MM = 1.5


@inline
def _support(site: Site, heading: Vector) -> tuple[Any, Any]:
    """A tracker that finds no direction gives no heading, and then nothing supports the fibre."""
    excess, norm = fa_squared(site, heading)
    return excess * dot(heading, heading), norm


def _kernels(name: str, first_direction: Any) -> FieldKernels:
    return FieldKernels(name, first_direction, unchanged, _support, lambda fa: fa**2, choosing.in_corridor)


_KINDS = {
    "probabilistic": (weight_table, _kernels("weights", choosing.drawn_first)),
    "peaks": (peak_table, _kernels("peaks", choosing.peak_first)),
}


def _coherent_fa(dti: DTI, tissue: np.ndarray) -> np.ndarray:
    """The FA of each voxel's mean with its neighbours.

    Noise gives isotropic tissue as much FA as a crossing has, and among its false directions a prior would find its
    own. But noise differs from voxel to voxel, and averages out.
    """
    sigmas = _NEIGHBOURHOOD_MM * dti.scale / dti.grid.spacing
    smooth = scipy.ndimage.gaussian_filter(dti.volume(tissue)[dti.box], sigmas, truncate=2.5, axes=(0, 1, 2))
    return fa_of(smooth[dti.mask[dti.box]])


def choosing_field(dti: DTI, tissue: np.ndarray, amplitudes: Amplitudes, tracker: str, work: Work) -> DirectionField:
    """`tissue` has the tensors without free water."""
    make_table, kernels = _KINDS[tracker]
    fa = fa_of(tissue)
    usable = (fa > _ISOTROPIC_FA * dti.anisotropy_scale) & (
        _coherent_fa(dti, tissue) > _COHERENT_FA * dti.anisotropy_scale
    )
    table = make_table(amplitudes, usable, work)
    field = DirectionField(dti, Packed.of(dti, 1e3 * tissue), kernels, fa * usable, table)
    return field.within(np.arange(len(fa)), np.zeros((len(fa), 3)))
