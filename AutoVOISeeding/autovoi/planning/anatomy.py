"""An anatomical image, and where the scan lies in it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid, transform
from autovoi.core.identity import Marks, same_patient
from autovoi.core.privacy import Patient
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.io.dicom.volume import read_dicom_volume
from autovoi.io.files import existing, naming
from autovoi.io.images.masks import read_region
from autovoi.io.images.volumes import findings_of, is_image, open_image
from autovoi.io.inputs import ImageLike, MaskLike
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.results import Results
from autovoi.models.distortion import Distortion
from autovoi.models.dti import DTI
from autovoi.models.scan import DicomIdentity
from autovoi.registration.rigid import Match, Rigid, furthest_apart_mm, is_rigid
from autovoi.registration.warp import turn_degrees

_MOSTLY = 0.9  # of the brain; an image that holds less is a slab, and the note says so
R = TypeVar("R", bound=Results)
_ALIGNED_MM = 3  # about a voxel of the scan


def moved(fibres: Streamlines, matrix: np.ndarray) -> Streamlines:
    return Streamlines.gathered(fibres.points_ras, fibres.offsets[:-1], fibres.counts, matrix)


def fingerprint(values: np.ndarray, grid: Grid) -> list[float]:
    """Lengths in millimetres that are the same for one image in any format, storage order and scale of values."""
    canonical, weights = grid.canonical, grid.to_canonical(values) - values.min()
    centre = []
    for axis, size in enumerate(canonical.shape):
        sums = weights.sum(axis=tuple({0, 1, 2} - {axis}), dtype=float) + 1e-30
        centre.append(np.average(np.arange(size), weights=sums))
    corners = np.vstack([np.zeros(3), np.diag(canonical.shape), centre])
    return transform(canonical.affine, corners).ravel().tolist()


def doubt_of(rigid: Rigid, image: str) -> str:
    """Why the registration to `image` is not to be trusted; empty if it is."""
    figures = f"fit {rigid.fit:.2f}, with {rigid.covered:.0%} of the brain inside it"
    return {
        Match.GOOD: "",
        Match.POOR: f"The scan fits {image} poorly ({figures}). It may be of another person, or the tracts misplaced.",
        Match.FAILED: f"The scan could not be fitted to {image} ({figures}).",
        Match.TURNED: f"The scan fits {image} only when turned by {turn_degrees(rigid.to_image):.0f} degrees, so one "
        "of their headers may be wrong, and left and right exchanged.",
        Match.MIRRORED: f"The scan's mirror image fits {image} much better than the scan does, so left and right are "
        "exchanged in one of them.",
    }[rigid.match]


@dataclass(frozen=True, eq=False)
class Alignment:
    """What run.json and scenes keep of an anatomy: enough to know the image again, and to place tracts in it."""

    rigid: Rigid
    fingerprint: list[float]
    marks: Marks | None = None
    uncorrected: np.ndarray | None = None
    """The best rigid move of the scan before its distortion was corrected, for showing the two side by side."""

    def is_of(self, values: np.ndarray, grid: Grid) -> bool:
        return bool(np.allclose(self.fingerprint, fingerprint(values, grid), rtol=0, atol=0.02))

    def stored(self) -> dict[str, Any]:
        rigid = self.rigid
        content = {"to_anatomy": rigid.to_image.tolist(), "match": rigid.match, "fit": rigid.fit}
        if self.uncorrected is not None:
            content["uncorrected_to_anatomy"] = self.uncorrected.tolist()
        return content | {"covered": rigid.covered, "fingerprint": self.fingerprint, "identity": self.marks}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Alignment":
        matrix = np.array(content["to_anatomy"], float).reshape(4, 4)
        if not is_rigid(matrix):
            raise ValueError("the move to the anatomy is not rigid")
        rigid = Rigid(matrix, Match(content["match"]), float(content["fit"]), float(content["covered"]))
        before = content.get("uncorrected_to_anatomy")
        return cls(rigid, list(content["fingerprint"]), content["identity"], before and np.array(before, float))


@dataclass(frozen=True, eq=False, repr=False)
class Anatomy:
    """The user's T1, T2 or FLAIR, with the scan registered to it."""

    values: np.ndarray
    grid: Grid
    """The image's own, in the order in which it is stored."""
    alignment: Alignment
    patient: Patient = ("", "")

    def __repr__(self) -> str:
        return f"<Anatomy {self.grid.shape}: {self.match} match, fit {self.fit:.2f}>"

    @property
    def affine(self) -> np.ndarray:
        """The 4x4 matrix from the image's voxel indices to its world RAS."""
        return self.grid.affine

    @property
    def from_scan(self) -> np.ndarray:
        """The rigid 4x4 matrix from the scan's world RAS to the image's."""
        return self.alignment.rigid.to_image

    @property
    def match(self) -> str:
        """ "good", or why not to trust it: "poor", "turned", "mirrored" or "failed"."""
        return self.alignment.rigid.match.value

    @property
    def fit(self) -> float:
        """From 0 to 1: the share of the image's local variance that the scan's FA and MD explain."""
        return self.alignment.rigid.fit

    @property
    def is_usable(self) -> bool:
        """False if the match is "mirrored" or "failed". No tracts are then saved in the image's space."""
        return self.alignment.rigid.match not in (Match.MIRRORED, Match.FAILED)

    def fibres(self, bundle: Bundle) -> Streamlines:
        """A bundle's fibres in the image's world RAS.

        Args:
            bundle: One of the scan's.
        """
        return moved(bundle.fibres, self.from_scan)

    def mask(self, bundle: Bundle) -> np.ndarray:
        """The image's voxels that a bundle's fibres pass through, as booleans in its own axis order.

        Args:
            bundle: One of the scan's.
        """
        return self.grid.mask_of(occupancy(self.fibres(bundle), self.grid)[0])


def findings_on(rigid: Rigid, distortion: Distortion) -> list[Finding]:
    image = "the anatomical image"
    if doubt := doubt_of(rigid, image):
        return [warning(Subject.REGISTRATION, doubt, "Check the overlay, and that both images are this patient's.")]
    cause = f"The scan was registered to {image} (fit {rigid.fit:.2f})."
    if rigid.covered < _MOSTLY:
        cause += f" That holds {rigid.covered:.0%} of the brain."
    return [note(Subject.REGISTRATION, f"{cause} {distortion.for_planning}", "Check the overlay.")]


@dataclass(frozen=True, eq=False)
class AnatomicalImage:
    """As it was read, in its own storage order."""

    values: np.ndarray
    grid: Grid
    title: str = "The anatomical image"
    identity: DicomIdentity | None = None
    findings: list[Finding] = field(default_factory=list)


def check_patient(marks: Marks | None, identity: DicomIdentity | None) -> bool:
    """Refuses an image of another patient. Returns whether both were known."""
    same = None if identity is None else same_patient(marks, identity.fields)
    if same is False:
        raise InputError(
            "it is of another patient than the diffusion scan: the patient's ID or name differs. Give a series of the "
            "same patient. If they are one person, correct the details in the archive, and export both again."
        )
    return bool(same)


def _read(source: ImageLike, series: str | None, work: Work) -> AnatomicalImage:
    if isinstance(source, tuple):
        return AnatomicalImage(*source)
    path = existing(source)
    if path.is_dir() or not is_image(path):
        volume = read_dicom_volume(path, series, work)
        return AnatomicalImage(volume.values, volume.grid, str(path), volume.identity, volume.findings)
    image = open_image(path)
    with naming(path):
        if image.volumes != 1:
            raise InputError(f"it has {image.volumes} volumes. Give a 3D T1, T2 or FLAIR.")
        return AnatomicalImage(image.read()[..., 0], image.grid, str(path), None, findings_of(image))


def read_anatomy(
    source: ImageLike | AnatomicalImage, analysis: Analysis, work: Work, series: str | None = None
) -> AnatomicalImage:
    """Everything about the image that can fail does so here, before any tract is tracked."""
    image = source if isinstance(source, AnatomicalImage) else _read(source, series, work)
    values = np.nan_to_num(image.values.astype(np.float32), copy=False, posinf=0, neginf=0)
    with naming(image.title):
        if min(values.shape) < 3 or values.min() == values.max():
            raise InputError("it is blank, or has under three slices. Give a 3D T1, T2 or FLAIR.")
        check_patient(analysis.scan.marks, image.identity)
    return replace(image, values=values)


def anatomy_of(image: AnatomicalImage, rigid: Rigid) -> Anatomy:
    marks = image.identity.marks() if image.identity else None
    alignment = Alignment(rigid, fingerprint(image.values, image.grid), marks)
    return Anatomy(image.values, image.grid, alignment, image.identity.patient if image.identity else ("", ""))


def with_registered(results: R, anatomy: Anatomy) -> R:
    findings = findings_on(anatomy.alignment.rigid, results.analysis.scan.distortion)
    if not anatomy.is_usable:
        findings.append(warning(Subject.REGISTRATION, "No tracts are saved in the anatomical image's space."))
    return replace(results, anatomy=anatomy, own_findings=(*results.own_findings, *findings))


def lesion_on_scan(source: MaskLike | None, anatomy: Anatomy, dti: DTI, findings: list[Finding]) -> MaskLike | None:
    """A lesion's mask that was drawn on the anatomy moves with it. Its grid tells where it was drawn."""
    of_file: list[Finding] = []
    region = read_region(source, of_file) if isinstance(source, str | os.PathLike) else source
    if not isinstance(region, Region):
        return source
    if region.grid.shares_lattice(dti.grid):
        if dti.unwarping is not None and region.grid.shares_lattice(anatomy.grid):
            cause = "The anatomical image has the scan's voxels, so the lesion mask may be of either."
            remedy = "It was taken to be of the scan. If it is not, give both on the anatomical image's own voxels."
            findings.append(warning(Subject.LESION, cause, remedy))
        return source
    apart_mm = furthest_apart_mm(dti, anatomy.from_scan, np.eye(4))
    if not region.grid.shares_lattice(anatomy.grid):
        if anatomy.is_usable and apart_mm > _ALIGNED_MM:
            cause = (
                "The lesion mask is on neither the scan's grid nor the anatomical image's, which lie up to "
                f"{apart_mm:.0f} mm apart. It was taken to be aligned with the scan."
            )
            findings.append(warning(Subject.LESION, cause, "If it is not, give its own image as the anatomy."))
        return source
    if not anatomy.is_usable:
        raise InputError(
            f"The lesion was drawn on the anatomical image, and cannot be placed. "
            f"{doubt_of(anatomy.alignment.rigid, 'that image')} Check the image, or draw the lesion on the scan."
        )
    cause = f"The lesion mask has the anatomical image's grid, and was moved with it, by up to {apart_mm:.0f} mm."
    findings += [*of_file, note(Subject.LESION, cause)]
    return replace(region, grid=Grid(region.grid.shape, np.linalg.inv(anatomy.from_scan) @ region.grid.affine))
