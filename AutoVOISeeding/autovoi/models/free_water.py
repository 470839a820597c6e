"""Free water, such as CSF and oedema, and the tensors of the tissue without it.

A voxel's signal is that of tissue plus that of water (Pasternak et al. 2009). A tensor cannot tell how much of each
there is, so the tissue is taken to diffuse no faster than the brain's usual white matter, and any excess is water.
"""

from dataclasses import dataclass

import numpy as np

from autovoi.models.gradients import dyads
from autovoi.models.sphere import even_axes
from autovoi.models.tensors import fa_of, mean_diffusivity

_WATER_AT_BODY_HEAT = 3e-3  # mm2/s
_MOST_ABOVE_THE_QUARTILE = 1.15  # in a healthy brain, white matter is within 1.05
FLUID_SHARE = 0.75
"""With more free water than this, a voxel is fluid and not wet tissue."""
LEAST_TISSUE = 0.2
"""Of the baseline's signal. With less, what is left of a voxel is noise."""


@dataclass(frozen=True, eq=False)
class FreeWater:
    """For each voxel of the brain."""

    share: np.ndarray
    """Of the baseline's signal."""
    tissue_tensors: np.ndarray
    """Of the rest. Where too little is left they are isotropic."""

    def measure(self, name: str) -> np.ndarray:
        if name == "fw":
            return self.share
        if name == "fa_t":
            return np.minimum(fa_of(self.tissue_tensors), 1)
        return mean_diffusivity(self.tissue_tensors)


def white_matter_diffusivity(tensors: np.ndarray, fa: np.ndarray) -> float:
    """The usual mean diffusivity of the more anisotropic half of the brain."""
    diffusivity = mean_diffusivity(tensors)
    # Noise lends fluid some anisotropy. Where it fills half of the skull, the slowest quarter is still tissue.
    ceiling = _MOST_ABOVE_THE_QUARTILE * np.quantile(diffusivity, 0.25)
    usual = np.median(diffusivity[fa >= np.median(fa)])
    return float(min(usual, ceiling) if ceiling > 0 else usual)


def water_diffusivity(white_matter: float) -> float:
    """Water is some four times as fast as tissue. Both are slower in a fixed brain at room temperature."""
    return float(np.clip(5 * white_matter, 2e-3, _WATER_AT_BODY_HEAT))


def separated(tensors: np.ndarray, white_matter: float) -> FreeWater:
    """The water in the signal that the tensors stand for, at the b-value that suits such tissue."""
    usual = 1.1 * white_matter  # the margin leaves most healthy white matter as it is
    b = 0.8 / usual
    of_water, of_tissue = np.exp(-b * max(water_diffusivity(white_matter), 1.5 * usual)), np.exp(-b * usual)
    measured = np.exp(-b * mean_diffusivity(tensors))
    water = np.clip((of_tissue - measured) / (of_tissue - of_water), 0, 1).astype(np.float32)

    wet = np.flatnonzero(water > 0)
    design = (b * dyads(even_axes(15))).astype(np.float32)
    share = np.minimum(water[wet], 1 - LEAST_TISSUE)[:, None]
    signals = (np.exp(-tensors[wet] @ design.T) - share * np.float32(of_water)) / (1 - share)
    tissue = tensors.copy()
    tissue[wet] = -np.log(np.clip(signals, 0.02, 1)) @ np.linalg.pinv(design).T
    tissue[water > 1 - LEAST_TISSUE] = usual * np.array([1, 0, 0, 1, 0, 1])
    return FreeWater(water, tissue)
