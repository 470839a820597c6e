"""A reference: the template, lab scan or source scan that is registered to a scan, and how well that went."""

from dataclasses import dataclass

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import Grid, resample_nearest
from autovoi.core.interpolation import interpolate
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.core.work import Work
from autovoi.io.files import PathLike
from autovoi.models.dti import DTI
from autovoi.planning.lesions.fluid import missing_tissue
from autovoi.registration.block_matching import log_tensor_image, register_blocks
from autovoi.registration.demons import correlation, register_demons, register_linear, working_grid
from autovoi.registration.transform_files import cached_warp, read_transform
from autovoi.registration.warp import Image, Warp
from autovoi.tracts.atlas_fit import AtlasFit
from autovoi.tracts.protocols import Protocol

_LEAST_CORRELATION, _LEAST_GOOD_SHARE = 0.55, 0.35
"""Of FA in the whole brain, and of its white matter that the atlas fits. With less of both, no tract is named."""
_GOOD_CORRELATION = 0.62
"""A reference with no directions can be bent to fit the FA of many a wrong place, so it must also reach this."""
_MOST_TURN_DEGREES = 70  # no patient lies so, and a wrong header is the likelier cause
TransformLike = PathLike | Warp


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
        return cls(name, Image(dti.fa, dti.tissue & ~missing_tissue(dti), dti.grid), protocols, dti, image)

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
    fit: AtlasFit

    @classmethod
    def of(cls, scan: Reference, reference: Reference, warp: Warp) -> "Registration":
        assert scan.dti is not None
        fit = AtlasFit.of(scan.dti, scan.fa, reference.fa, reference.protocols, warp)
        return cls(reference.fa, warp, correlation(scan.fa, reference.fa, warp), fit)

    def fa_at(self, dti: DTI) -> np.ndarray:
        """The reference's FA at each voxel of the scan's brain, in hundredths, since a scene keeps it."""
        points = self.warp.to_source(dti.grid.centres_ras(dti.voxels))
        return np.rint(100 * np.clip(interpolate(self.fa.values, self.fa.grid, points), 0, 1)).astype(np.uint8)


def register(scan: Reference, reference: Reference, driver: str, work: Work) -> Warp:
    """Rigid, affine, then non-rigid. Tensors drive only the last, after FA has driven the first two."""
    fixed, moving = scan.image(driver), reference.image(driver)
    if driver == "tensor":
        return register_blocks(fixed, moving, register_linear(scan.fa, reference.fa, work), work)
    return register_demons(fixed, moving, register_linear(fixed, moving, work), work)


def warp_between(scan: Reference, reference: Reference, driver: str, work: Work) -> Warp:
    images = [scan.image(driver), reference.image(driver)]
    return cached_warp(images, lambda: register(scan, reference, driver, work))


def align(
    scan: Reference, reference: Reference, driver: str, transform: TransformLike | None, work: Work
) -> Registration:
    with work.stage("Registering"):
        if transform is None:
            warp = warp_between(scan, reference, driver, work)
        elif isinstance(transform, Warp):
            warp = transform
        else:
            warp = read_transform(transform, working_grid(scan.fa))
        return Registration.of(scan, reference, warp)


def judged(registration: Registration, given: bool) -> Outcome:
    """The status that a registration gives to all of its tracts. One that the user has `given` is never refused."""
    fit, figure = registration.fit, f"FA correlation {registration.correlation:.2f}"
    fits_in_part = fit.has_directions and fit.good_share >= _LEAST_GOOD_SHARE
    if registration.correlation < _LEAST_CORRELATION and not fits_in_part and not given:
        return Outcome(
            Status.REGISTRATION_FAILED,
            f"The registration failed ({figure}), so no tract was named. This says nothing about the patient's "
            "tracts. Check the brain mask and the orientation, or work from the VOIs, which need no atlas.",
        )
    if registration.warp.turn_degrees > _MOST_TURN_DEGREES and not given:
        return Outcome(
            Status.DOUBTFUL_REGISTRATION,
            f"The head is turned {registration.warp.turn_degrees:.0f} degrees from where its header says. "
            "If the header is wrong, left and right may be exchanged. Check against the DICOM images.",
        )
    if registration.correlation < _GOOD_CORRELATION and not fit.has_directions:
        return Outcome(
            Status.DOUBTFUL_REGISTRATION,
            f"The atlas fits the scan poorly ({figure}), so tracts may be misplaced. Check its overlay in the report.",
        )
    return FINE
