"""Registering a scan to the user's anatomical image: a step that takes a finished result."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from autovoi.analysis import Analysis
from autovoi.atlas.anatomy import Alignment, Anatomy, findings_on, fingerprint
from autovoi.atlas.rigid import RigidRegistration, furthest_apart_mm
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.grid import Grid
from autovoi.core.identity import Marks, same_patient
from autovoi.core.work import Work
from autovoi.diffusion.scan import DicomIdentity
from autovoi.io.dicom_volume import read_dicom_volume
from autovoi.io.files import existing, naming
from autovoi.io.volumes import findings_of, is_image, open_image
from autovoi.pipeline.arguments import ImageLike, recorded_files
from autovoi.results import Results

R = TypeVar("R", bound=Results)
_ALIGNED_MM = 3


@dataclass(frozen=True, eq=False)
class AnatomicalImage:
    """As it was read, in its own storage order."""

    values: np.ndarray
    grid: Grid
    title: str = "The anatomical image"
    identity: DicomIdentity | None = None
    findings: list[Finding] = field(default_factory=list)
    files: dict[str, dict[str, str]] = field(default_factory=dict)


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
    return replace(image, values=values, files=image.files | recorded_files({"anatomy": source}))


def registered(analysis: Analysis, image: AnatomicalImage, work: Work) -> Anatomy:
    with work.stage("Registering to the anatomy"):
        rigid = RigidRegistration(analysis.dti, image.values, image.grid).find(np.eye(4), work)
    marks = image.identity.marks() if image.identity else None
    return Anatomy(image.values, image.grid, Alignment(rigid, fingerprint(image.values, image.grid), marks))


def with_registered(results: R, anatomy: Anatomy) -> R:
    findings = findings_on(anatomy.alignment.rigid)
    if not anatomy.is_usable:
        findings.append(warning(Subject.REGISTRATION, "No tracts are saved in the anatomical image's space."))
    return replace(results, anatomy=anatomy, own_findings=(*results.own_findings, *findings))


def with_anatomy(results: R, image: AnatomicalImage | None, work: Work) -> R:
    """`results` that are also given in the space of an image from `read_anatomy`. Their own fibres stay put."""
    if image is None:
        return results
    anatomy = registered(results.analysis, image, work)
    findings = [*results.own_findings, *image.findings]
    apart = furthest_apart_mm(results.dti, anatomy.from_scan, np.eye(4))
    if "lesion" in results.files and anatomy.is_usable and apart > _ALIGNED_MM:
        cause = f"The lesion mask was taken in the scan's coordinates, and the anatomy's differ by {apart:.0f} mm."
        remedy = "If it was drawn on the anatomy, move it by the inverse of scan_to_anatomy.tfm, and run again."
        findings.append(warning(Subject.ROIS, cause, remedy))
    results = replace(
        results,
        own_findings=tuple(findings),
        files=results.files | image.files,
        seconds=results.seconds | work.seconds,
    )
    return with_registered(results, anatomy)
