"""A reference: the template, lab scan or source scan that is registered to a scan, and how well that went."""

from dataclasses import dataclass

import numpy as np

from autovoi.atlas.block_matching import register_blocks
from autovoi.atlas.protocols import Protocol
from autovoi.atlas.registration import register_demons, register_linear
from autovoi.atlas.tensor_warping import log_tensor_image
from autovoi.atlas.warp import Image, Warp
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import Grid, resample_nearest
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI

GOOD_CORRELATION, LEAST_CORRELATION = 0.62, 0.55
"""Of FA after registration. Below the first, tracts are marked as doubtful; below the second, none is named."""


@dataclass(frozen=True, eq=False)
class Reference:
    """An FA image with what else is known in its space. An atlas has no tensors."""

    name: str
    fa: Image
    protocols: tuple[Protocol, ...] = ()
    dti: DTI | None = None
    t1: Image | None = None
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(
        cls, name: str, dti: DTI, protocols: tuple[Protocol, ...] = (), t1: tuple[np.ndarray, Grid] | None = None
    ) -> "Reference":
        """`t1` must be aligned with the scan in world space; only its part inside the brain mask is used."""
        image = None
        if t1 is not None:
            inside = resample_nearest(dti.tissue, dti.grid, t1[1])
            if inside.sum() * t1[1].voxel_mm3 < 0.5 * len(dti.voxels) * dti.grid.voxel_mm3:
                raise InputError("the T1 misses much of the brain. Register it to the diffusion scan first.")
            image = Image(t1[0] * inside / max(float(t1[0][inside].mean()), 1e-9), inside, t1[1])
        return cls(name, Image(dti.fa, dti.tissue, dti.grid), protocols, dti, image)

    def image(self, driver: str) -> Image:
        """The image that drives a registration."""
        image = {"fa": self.fa, "t1": self.t1}.get(driver)
        if driver == "tensor" and self.dti is not None:
            image = log_tensor_image(self.dti)
        if image is None:
            raise InputError(
                f"{self.name} has no {'T1' if driver == 't1' else 'tensors'}. Add them, or register by FA."
            )
        return image


@dataclass(frozen=True, eq=False)
class Registration:
    fa: Image
    """The reference's."""
    warp: Warp
    correlation: float


def register(scan: Reference, reference: Reference, driver: str, work: Work) -> Warp:
    """Rigid, affine, then non-rigid. Tensors drive only the last, after FA has driven the first two."""
    fixed, moving = scan.image(driver), reference.image(driver)
    if driver == "tensor":
        return register_blocks(fixed, moving, register_linear(scan.fa, reference.fa, work), work)
    return register_demons(fixed, moving, register_linear(fixed, moving, work), work)
