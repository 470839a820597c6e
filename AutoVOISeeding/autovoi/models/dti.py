"""The tensor model of a scan, from which measures and VOIs are made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.errors import InputError
from autovoi.core.filters import smoothed
from autovoi.core.findings import Finding, Subject, note
from autovoi.core.grid import Grid, bounding_box
from autovoi.core.morphology import opened, shrunk
from autovoi.core.parameters import MEASURES, WATER_MEASURES, one_of
from autovoi.core.work import Work
from autovoi.models import measures
from autovoi.models.distortion import ShiftField
from autovoi.models.free_water import FLUID_SHARE, FreeWater, separated, white_matter_diffusivity
from autovoi.models.mask import brain_scale, inside_the_rim
from autovoi.models.tensors import clamp_negative_eigenvalues, decompose, fa_of, logarithm, transformed

_ADULT_WHITE_FA = 0.52  # the 90th percentile of FA inside an adult's brain
_WHITE_FROM_FA = 0.2  # in an adult; grey matter has less
_THICK_MM = 8.0  # the radius of a ball that fits into no sulcus, and into no healthy ventricle
_NEIGHBOURHOOD_MM = 1.5  # a Gaussian's deviation, narrower than a bundle


@dataclass(frozen=True, eq=False, repr=False)
class DTI:
    """A tensor in world RAS and mm2/s for each voxel of the brain.

    Its volumes are on `grid`, in the axis order nearest to RAS. `stored` is the input's own grid.
    """

    stored: Grid
    mask: np.ndarray
    brain_tensors: np.ndarray
    """(n, 6) for the voxels of the mask in C order, as are the next two."""
    brain_eigenvalues: np.ndarray
    brain_v1: np.ndarray
    unwarping: ShiftField | None = None
    """The distortion that was undone. What was made on the scan as it was acquired must move by it."""

    @classmethod
    def build(cls, stored: Grid, mask: np.ndarray, tensors: np.ndarray, findings: list[Finding], work: Work) -> "DTI":
        """From the world tensors of the voxels of `mask`, which is on `stored.canonical`. Takes over `tensors`."""
        tensors = np.ascontiguousarray(tensors, np.float32)
        mask = np.array(mask, bool, order="C")
        usable = (np.abs(tensors) < 1).all(axis=1)  # false for NaN too; free water is 0.003
        if not usable.all():
            count = np.count_nonzero(~usable)
            findings.append(note(Subject.TENSORS, f"{count:,} voxels with no finite tensor were left out."))
            mask[mask] = usable
            tensors = tensors[usable]
        clamped = clamp_negative_eigenvalues(tensors, work)
        if not tensors.any():
            raise InputError("no voxel inside the brain mask has a tensor. Check the scan and the mask.")
        if clamped:
            cause = f"Negative eigenvalues were set to zero in {clamped:,} of {len(tensors):,} voxels."
            findings.append(note(Subject.TENSORS, cause))
        if not (filled := tensors.any(axis=1)).all():  # a zero tensor is background, here as in a saved file
            mask[mask], tensors = filled, tensors[filled]
        values, directions = decompose(tensors, work)
        return cls(stored, mask, tensors, np.maximum(values, 0), directions)

    def turned(self, turn: np.ndarray, work: Work) -> "DTI":
        """With a world-space matrix applied to every direction. The voxels stay where they are."""
        return DTI.build(self.stored, self.mask, transformed(self.brain_tensors, turn), [], work)

    def unwarped(self, field: ShiftField, work: Work) -> "DTI":
        """With each tensor moved to where it belongs. Distortion shifts the tissue, and leaves its directions."""
        weighted = self.volume(np.column_stack([np.ones(len(self.voxels), np.float32), self.brain_tensors]))
        moved = field.corrected_image(weighted, self.grid)
        inside = moved[..., 0] >= 0.5
        return DTI.build(self.stored, inside, moved[inside, 1:] / moved[inside, :1], [], work)

    @property
    def grid(self) -> Grid:
        return self.stored.canonical

    @property
    def affine(self) -> np.ndarray:
        return self.grid.affine

    @property
    def volume_mm3(self) -> float:
        return len(self.voxels) * self.grid.voxel_mm3

    @cached_property
    def voxels(self) -> np.ndarray:
        """Flat numbers of the voxels of the mask."""
        return np.flatnonzero(self.mask)

    @cached_property
    def box(self) -> tuple[slice, ...]:
        return bounding_box(self.mask)

    @cached_property
    def scale(self) -> float:
        """What lengths meant for an adult's brain are multiplied by."""
        return brain_scale(self.mask, self.grid)

    @cached_property
    def rows(self) -> np.ndarray:
        """For each flat voxel number its row in the `brain_` arrays, or -1. The last entry, for voxel -1, is -1."""
        rows = np.full(self.grid.size + 1, -1, np.int32)
        rows[self.voxels] = np.arange(len(self.voxels))
        return rows

    def volume(self, brain_values: np.ndarray) -> np.ndarray:
        """Values of the brain's voxels laid out on the grid, with zeros around."""
        volume = np.zeros((self.grid.size, *brain_values.shape[1:]), brain_values.dtype)
        volume[self.voxels] = brain_values
        return volume.reshape(*self.grid.shape, *brain_values.shape[1:])

    def at(self, brain_values: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        """The values at flat voxel numbers, zero outside the brain."""
        rows = self.rows[voxels]
        values = brain_values[rows]
        values[rows < 0] = 0
        return values

    @cached_property
    def brain_fa(self) -> np.ndarray:
        return measures.fractional_anisotropy(self.brain_eigenvalues)

    @cached_property
    def tissue(self) -> np.ndarray:
        """The mask without any bright rim. Only this part drives a registration, or judges it."""
        return inside_the_rim(self.mask, self.brain_tensors, self.brain_fa, self.grid)

    @cached_property
    def anisotropy_scale(self) -> float:
        """What thresholds meant for an adult's FA are multiplied by: under 1 in a newborn, or in fixed tissue."""
        inner = shrunk(self.mask, 2)[self.mask]  # away from any bright rim
        fa = self.brain_fa[inner] if inner.sum() > 1000 else self.brain_fa
        white, brightest = np.quantile(fa, [0.9, 0.998])
        # A phantom may have few bundles, but those are bright. One with none at all has nothing to lower them for.
        if white > 0.8 * _ADULT_WHITE_FA or brightest > 0.7 or white < 0.08:
            return 1.0
        return round(max(float(white) / _ADULT_WHITE_FA, 0.3), 2)

    @property
    def least_white_fa(self) -> float:
        return _WHITE_FROM_FA * self.anisotropy_scale

    @cached_property
    def brain_logarithms(self) -> np.ndarray:
        return logarithm(self.brain_tensors)

    @cached_property
    def usual_diffusivity(self) -> float:
        """The mean diffusivity of this brain's white matter."""
        return white_matter_diffusivity(self.brain_tensors, self.brain_fa)

    @cached_property
    def water(self) -> FreeWater:
        return separated(self.brain_tensors, self.usual_diffusivity)

    @cached_property
    def coherent_fa(self) -> np.ndarray:
        """For each voxel of the brain, the FA of the mean of its tissue's tensor and its neighbours'.

        Noise gives isotropic tissue as much FA as a crossing has. But it differs from voxel to voxel, and averages out.
        """
        sigmas = _NEIGHBOURHOOD_MM * self.scale / self.grid.spacing
        tensors = self.volume(self.water.tissue_tensors)[self.box]
        return fa_of(smoothed(tensors, sigmas, truncate=2.5)[self.mask[self.box]])

    def thick_parts(self, mask: np.ndarray) -> list[np.ndarray]:
        """The flat voxels of each body of the brain, within `mask`, that is as thick as a large lesion."""
        thick = opened(mask & self.mask, _THICK_MM, self.grid.spacing / self.scale)
        labels, count = scipy.ndimage.label(thick) if thick.any() else (thick, 0)
        return [np.flatnonzero(labels == label) for label in range(1, count + 1)]

    @cached_property
    def fluid_share(self) -> float:
        """The free water above which a voxel is fluid. At a high b-value fluid's signal sinks into the noise, and even
        the purest seems to hold some tissue."""
        return FLUID_SHARE * max(float(np.quantile(self.water.share, 0.99)), FLUID_SHARE)

    @cached_property
    def fluid(self) -> np.ndarray:
        """With the single voxels amid it that noise has made look drier."""
        water = self.measure("fw")
        return self.mask & (np.maximum(water, scipy.ndimage.uniform_filter(water, 3)) > self.fluid_share)

    @cached_property
    def thick_fluid(self) -> list[np.ndarray]:
        return self.thick_parts(self.fluid)

    def measure(self, name: str) -> np.ndarray:
        """A scalar map by name, such as "fa" or "md"."""
        if one_of(MEASURES, "measure", name) in WATER_MEASURES:
            return self.volume(self.water.measure(name))
        return self.volume(measures.measure(name, self.brain_eigenvalues))

    def measure_at(self, name: str, rows: np.ndarray) -> np.ndarray:
        """The same for some voxels of the brain, in double precision."""
        if name in WATER_MEASURES:
            return FreeWater(self.water.share[rows], self.water.tissue_tensors[rows]).measure(name).astype(float)
        return measures.measure(name, self.brain_eigenvalues[rows].astype(float))

    @property
    def fa(self) -> np.ndarray:
        return self.volume(self.brain_fa)

    @property
    def v1(self) -> np.ndarray:
        """The unit principal direction in world RAS, (X, Y, Z, 3)."""
        return self.volume(self.brain_v1)

    @property
    def tensors(self) -> np.ndarray:
        """(X, Y, Z, 6) in the order xx, xy, xz, yy, yz, zz."""
        return self.volume(self.brain_tensors)

    def colour_fa(self) -> np.ndarray:
        """The usual direction colours weighted by FA, as 8-bit RGB."""
        brightness = np.minimum(1.3 * self.brain_fa, 1)[:, None]
        return self.volume((255 * brightness * np.abs(self.brain_v1)).astype(np.uint8))
