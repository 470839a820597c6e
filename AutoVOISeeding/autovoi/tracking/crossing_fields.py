"""The direction field of the choosing trackers. It stops a fibre on the anisotropy of the tissue without its water."""

from typing import Any

import numpy as np

from autovoi.core.kernels import inline
from autovoi.core.work import Work
from autovoi.models.algebra import Vector, dot
from autovoi.models.dti import DTI
from autovoi.models.tensors import fa_of
from autovoi.tracking import choosing
from autovoi.tracking.distributions import Amplitudes, peak_table, weight_table
from autovoi.tracking.fields import DirectionField, FieldKernels, fa_squared, unchanged
from autovoi.tracking.sampling import Packed, Site

_ISOTROPIC_FA = 0.05
_COHERENT_FA = 0.09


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


def choosing_field(dti: DTI, amplitudes: Amplitudes, tracker: str, work: Work) -> DirectionField:
    make_table, kernels = _KINDS[tracker]
    tissue = dti.water.tissue_tensors
    fa = fa_of(tissue)
    # Among the false directions that noise gives to isotropic tissue, a prior would find its own.
    usable = (fa > _ISOTROPIC_FA * dti.anisotropy_scale) & (dti.coherent_fa > _COHERENT_FA * dti.anisotropy_scale)
    table = make_table(amplitudes, usable, work)
    field = DirectionField(dti, Packed.of(dti, 1e3 * tissue), kernels, fa * usable, table)
    return field.within(np.arange(len(fa)), np.zeros((len(fa), 3)))
