"""Free water, such as CSF and oedema, and the tensors of the tissue without it.

A voxel's signal is that of tissue plus that of water (Pasternak et al. 2009). One shell cannot tell how much of each
there is, so there the tissue is taken to have the brain's usual mean diffusivity, and any excess is water. Several
shells can, and then the deconvolution's share of water is used.
"""

from dataclasses import dataclass

import numpy as np

from autovoi.diffusion.dti import DTI
from autovoi.diffusion.gradients import dyads
from autovoi.diffusion.sphere import even_axes
from autovoi.diffusion.tensors import mean_diffusivity

_WATER_AT_BODY_HEAT = 3e-3  # mm2/s
LEAST_TISSUE = 0.2
"""Of the baseline's signal. With less, what is left of a voxel is noise."""


@dataclass(frozen=True, eq=False)
class Tissue:
    """For each voxel of the brain."""

    water: np.ndarray
    """Free water's share of the baseline signal."""
    tensors: np.ndarray
    """Of the rest. Where too little is left they are isotropic."""


def white_matter_diffusivity(dti: DTI) -> float:
    """The usual mean diffusivity of the more anisotropic half of the brain."""
    diffusivity = mean_diffusivity(dti.brain_tensors)
    return float(np.median(diffusivity[dti.brain_fa >= np.median(dti.brain_fa)]))


def water_diffusivity(dti: DTI) -> float:
    """Water is some four times as fast as tissue. Both are slower in a fixed brain at room temperature."""
    return float(np.clip(5 * white_matter_diffusivity(dti), 2e-3, _WATER_AT_BODY_HEAT))


def without_water(dti: DTI, water: np.ndarray | None = None) -> Tissue:
    """`water` is each voxel's share, if that is known. The signal is the one that the tensors stand for."""
    usual = 1.1 * white_matter_diffusivity(dti)  # the margin leaves most healthy white matter as it is
    b = 0.8 / usual
    of_water, of_tissue = np.exp(-b * max(water_diffusivity(dti), 1.5 * usual)), np.exp(-b * usual)
    if water is None:
        measured = np.exp(-b * mean_diffusivity(dti.brain_tensors))
        water = (of_tissue - measured) / (of_tissue - of_water)
    water = np.clip(water, 0, 1).astype(np.float32)

    wet = np.flatnonzero(water > 0)
    design = (b * dyads(even_axes(15))).astype(np.float32)
    share = np.minimum(water[wet], 1 - LEAST_TISSUE)[:, None]
    signals = (np.exp(-dti.brain_tensors[wet] @ design.T) - share * np.float32(of_water)) / (1 - share)
    tensors = dti.brain_tensors.copy()
    tensors[wet] = -np.log(np.clip(signals, 0.02, 1)) @ np.linalg.pinv(design).T
    tensors[water > 1 - LEAST_TISSUE] = usual * np.array([1, 0, 0, 1, 0, 1])
    return Tissue(water, tensors)
