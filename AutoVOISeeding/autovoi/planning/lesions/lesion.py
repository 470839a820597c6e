"""A lesion on a scan's grid, with the mass inside it and the oedema around it. None of these is a diagnosis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import Grid, bounding_box
from autovoi.core.morphology import distances_to, opened, parts_touching
from autovoi.models.dti import DTI
from autovoi.models.free_water import FLUID_SHARE

_OEDEMA_WATER = (0.15, FLUID_SHARE)
_OEDEMA_REACH_MM = 40.0  # further from a lesion, wet tissue has some other cause
_FIBROUS_FA = 0.13  # coherent FA that crossing fibres still have, and a tumour seldom does
_THIN_MM = 4.0  # the radius of a ball that fits into no sulcus


@dataclass(frozen=True, eq=False, repr=False)
class Lesion:
    """The lesion that tracts were found around. Its volumes are on the scan's grid.

    Attributes:
        mask: The lesion, as (X, Y, Z) booleans.
        oedema: The raised free water in and around it, likewise.
        given: Whether it is the user's own. If not, it is an abnormal region that was noticed in the scan.
        push: The share of its mass's volume by which the scan showed tissue to be pushed aside, from 0 to 1.
    """

    mask: np.ndarray
    oedema: np.ndarray
    grid: Grid
    given: bool
    push: float = 0.0

    @classmethod
    def of(cls, mask: np.ndarray, dti: DTI, given: bool) -> "Lesion":
        return cls(mask, oedema_around(mask, dti), dti.grid, given)

    def __repr__(self) -> str:
        return f"<Lesion of {self.in_words()}>"

    @property
    def volume_ml(self) -> float:
        return np.count_nonzero(self.mask) * self.grid.voxel_mm3 / 1e3

    @property
    def centre_ras(self) -> np.ndarray:
        return self.grid.centres_ras(np.flatnonzero(self.mask)).mean(axis=0)

    def in_words(self) -> str:
        """Its size and place, or those of its largest parts."""
        labels, count = scipy.ndimage.label(self.mask, np.ones((3, 3, 3)))
        sizes = np.bincount(labels[self.mask], minlength=1)
        places = []
        for label in np.argsort(-sizes, kind="stable")[: min(count, 3)]:
            r, a, s = self.grid.centres_ras(np.flatnonzero(labels == label)).mean(axis=0)
            ml = sizes[label] * self.grid.voxel_mm3 / 1e3
            places.append(f"{ml:.1f} ml around R {r:.0f}, A {a:.0f}, S {s:.0f} mm")
        return "; ".join(places) + (f"; and {count - 3} smaller parts" if count > 3 else "")

    @cached_property
    def distances_mm(self) -> np.ndarray:
        """From each voxel's centre to the lesion's surface, which is that of its voxels; zero inside."""
        box = bounding_box(self.mask)
        squared = np.where(self.mask[box], 0, np.inf).astype(np.float32)
        # A squared distance is a sum over the axes, so its least can be found along one axis after another.
        for axis, (size, spacing) in enumerate(zip(self.grid.shape, self.grid.spacing, strict=True)):
            slabs = np.moveaxis(squared, axis, 0)
            least = np.full((size, *slabs.shape[1:]), np.inf, np.float32)
            for index, slab in enumerate(slabs, box[axis].start):
                gaps = spacing * np.maximum(np.abs(np.arange(size) - index) - 0.5, 0)
                np.minimum(least, slab + (gaps**2).astype(np.float32)[:, None, None], out=least)
            squared = np.moveaxis(least, 0, axis)
        return np.ascontiguousarray(np.sqrt(squared))


def _without_fibres(dti: DTI) -> np.ndarray:
    """Where the scan shows no fibres, even with the water taken out. That includes all that is outside the brain."""
    return dti.volume(dti.coherent_fa) < _FIBROUS_FA * dti.anisotropy_scale


def mass_in(mask: np.ndarray, dti: DTI) -> np.ndarray:
    """The part of a lesion that may have pushed tissue aside. A mask often holds oedema too, which pushes little."""
    spacing = dti.grid.spacing / dti.scale
    solid = opened(mask & _without_fibres(dti), _THIN_MM, spacing)
    if not solid.any():  # some tumours are anisotropic themselves
        solid = opened(mask & ~oedema_around(mask, dti), _THIN_MM, spacing)
    if not solid.any():
        return solid
    # Smoothing lent the mass's edge some of the anisotropy beside it.
    return scipy.ndimage.binary_fill_holes(mask & (distances_to(solid, spacing) <= 2.5))


def oedema_around(mask: np.ndarray, dti: DTI) -> np.ndarray:
    """Thick stretches of wet tissue that adjoin the lesion. The thin ones along every sulcus and ventricle are not."""
    spacing, water = dti.grid.spacing / dti.scale, dti.measure("fw")
    distances = distances_to(mask, spacing)
    wet = (water > _OEDEMA_WATER[0]) & (water < _OEDEMA_WATER[1]) & (distances < _OEDEMA_REACH_MM)
    # Inside a lesion, only tissue with fibres is told from the mass itself.
    return parts_touching(opened(wet | mask, _THIN_MM, spacing), mask) & wet & ~(mask & _without_fibres(dti))
