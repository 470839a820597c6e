"""DICOM folders. dcm2niix converts each series on its own, so that what it says is about that series."""

import re
import shutil
from dataclasses import astuple, dataclass, field
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError, SeveralSeries
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.privacy import Patient, Privacy
from autovoi.core.processes import run_cancellable
from autovoi.core.work import Work
from autovoi.io.dicom.survey import WHOLE_SERIES, DicomImage, DicomSeries, Survey, labels_of, some, survey
from autovoi.io.files import optional, parsing
from autovoi.io.text import read_numbers

# What dcm2niix says, by how much it matters.
_SPOILT = re.compile(r"interslice distance varies|missing images|not divisible|not large enough", re.IGNORECASE)
_DOUBTFUL = re.compile(r"^error|flipped|slice direction|bogus spatial|b-?vec|b-?val|vector|gradient", re.IGNORECASE)
_HARMLESS = re.compile(r"slice ?tim|repetition time|between volumes|readout|echo ?spacing|phase ?encod", re.IGNORECASE)
_NOT_MAGNITUDE = re.compile(r"_(ph|real|imaginary|ADC)")


@dataclass
class Converted:
    """One diffusion image, or a series that may be one and has a `fault`."""

    series: DicomSeries
    label: str
    """What `--series` calls it."""
    image: Path | None = None
    fault: str | None = None
    said: list[str] = field(default_factory=list)
    patients: tuple[Patient, ...] = ()
    """Of all the series in its folder."""

    @property
    def title(self) -> str:
        return f"{self.label} ({self.series.description})"


def _provide(image: DicomImage, target: Path) -> None:
    if image.is_deflated:  # which dcm2niix does not read
        pydicom = optional("pydicom", "pydicom", "reading DICOM")
        with parsing(image.path, "a DICOM image"):
            dataset = pydicom.dcmread(image.path)
            dataset.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
            dataset.save_as(target)
        return
    try:
        target.symlink_to(image.path.absolute())
    except OSError:  # Windows allows links only to some users
        shutil.copyfile(image.path, target)


def _run_dcm2niix(series: DicomSeries, scratch: Path, work: Work) -> tuple[int, list[str]]:
    """Its status, and its output without the lines that tell whose scan it is."""
    links = scratch / "files"
    links.mkdir(parents=True)
    for index, image in enumerate(series.images):
        _provide(image, links / f"{index:06d}.dcm")
    # -g i ignores the user's saved defaults. With -i y it would drop any series with "tensor" in its name.
    options = ["-g", "i", "-z", "n", "-b", "y", "-i", "n", "-f", "dwi", "-o", str(scratch), str(links)]
    status, log = run_cancellable([str(optional("dcm2niix", "dcm2niix", "reading DICOM").bin), *options], work)
    shutil.rmtree(links)
    log = re.sub(rf"{re.escape(str(links))}.(\d{{6}})\.dcm", lambda match: series.images[int(match[1])].path.name, log)
    private = [text for text in astuple(series.identity) if len(text) > 2]
    return status, [line.strip() for line in log.splitlines() if not any(text in line for text in private)]


def _has_six_directions(image: Path) -> bool:
    vectors = image.with_suffix(".bvec")
    return vectors.exists() and int(np.any(read_numbers(vectors), axis=0).sum()) >= 6


def _convert(
    series: DicomSeries, label: str, scratch: Path, work: Work, needs_directions: bool = True
) -> list[Converted]:
    fault = series.fault()
    if not fault:
        status, said = _run_dcm2niix(series, scratch, work)
        spoilt = [line for line in said if _SPOILT.search(line)]
        if not status and not spoilt:
            images = [image for image in sorted(scratch.glob("*.nii")) if not _NOT_MAGNITUDE.search(image.stem)]
            images = [image for image in images if not needs_directions or _has_six_directions(image)]
            if len(images) == 1:
                return [Converted(series, label, images[0], said=said)]
            return [Converted(series, label + image.stem.removeprefix("dwi"), image, said=said) for image in images]
        errors = spoilt + [line for line in said if line.startswith("Error")] + [f"status {status}"]
        fault = f"dcm2niix could not convert it ({errors[0]})"
    return [Converted(series, label, fault=fault)] if series.may_be_diffusion else []


def _several(folder: Path, cause: str, candidates: list[Converted]) -> SeveralSeries:
    """This message is not recorded, so it may tell whose each series is."""
    studies = {astuple(candidate.series.identity)[:3] for candidate in candidates}
    titles = []
    for candidate in candidates:
        series, facts = candidate.series, [candidate.series.description]
        if len(studies) > 1:
            facts += [series.identity.patient_name, series.identity.patient_id, series.date]
        if candidate.fault:
            facts.append(candidate.fault)
        titles.append(f"{candidate.label} ({'; '.join(filter(None, facts))})")
    return SeveralSeries(f"{folder}: {cause}. Choose one with --series: {', '.join(titles)}.", titles)


def _findings(chosen: Converted, found: Survey) -> list[Finding]:
    count = len(chosen.series.images)
    findings = [note(Subject.FILE, f"DICOM series {chosen.title} was converted with dcm2niix, from {count:,} files.")]
    if missing := chosen.series.missing_numbers():
        cause = f"The series lacks image number {some(missing)}, so volumes or outer slices are missing."
        findings.append(warning(Subject.FILE, cause, WHOLE_SERIES))
    if found.unreadable:
        cause = f"The file {some([path.name for path in found.unreadable])} is empty or damaged, and was left out."
        findings.append(warning(Subject.FILE, cause, "If it belongs to a diffusion series, copy that again."))
    if len(chosen.patients) > 1:
        cause = f"The folder holds images of {len(chosen.patients)} patients."
        findings.append(warning(Subject.FILE, cause, f"Check that series {chosen.label} is the right patient's."))
    for line in dict.fromkeys(chosen.said):
        if line.startswith(("Warning", "Error")) and not _HARMLESS.search(line):
            cause = f"dcm2niix said: {line.removeprefix('Warning: ').rstrip('.')}."
            findings.append(warning(Subject.FILE, cause) if _DOUBTFUL.search(line) else note(Subject.FILE, cause))
    return findings


def convert_diffusion_series(
    folder: Path, scratch: Path, label: str | None, findings: list[Finding], work: Work
) -> Converted:
    """Convert the only diffusion series, or the one with this `label`, into `scratch`."""
    found = survey(folder, work)
    damaged = f"{some([path.name for path in found.unreadable])} is empty or damaged" if found.unreadable else ""
    if not found.series:
        raise InputError(
            f"no DICOM images were read ({damaged or 'it has none'}). Give the folder of the DTI series, or a file."
        )
    labels, candidates = labels_of(found.series), []
    for series, own_label in zip(found.series, labels, strict=True):
        candidates += _convert(series, own_label, scratch / own_label, work)
    if not candidates:
        titles = [Converted(series, own).title for series, own in zip(found.series, labels, strict=True)]
        raise InputError(
            f"no diffusion series with six or more directions among: {', '.join(titles)}. "
            "Export the original DTI series, whole and with its private tags."
        )

    if label is None:
        # Scanners add derived copies and maps to a study. They count only where that study has no original.
        with_original = {one.series.identity.study_uid for one in candidates if not one.series.is_derived}
        fitting = [
            one for one in candidates if not one.series.is_derived or one.series.identity.study_uid not in with_original
        ]
        if len(fitting) > 1:
            raise _several(folder, "there are several diffusion series", candidates)
    else:
        fitting = [one for one in candidates if one.label == label]
        if not fitting:
            raise _several(folder, f"there is no diffusion series {label}", candidates)
    chosen = fitting[0]
    if chosen.fault or (damaged and chosen.series.missing_numbers()):
        raise InputError(
            f"in series {chosen.title}, {', and '.join(filter(None, [chosen.fault, damaged]))}. {WHOLE_SERIES}"
        )
    chosen.patients = tuple(dict.fromkeys(series.identity.patient for series in found.series))
    files = [*found.unreadable, *(image.path for image in chosen.series.images)]
    privacy = Privacy(chosen.patients).knowing(file.name for file in files)
    chosen.series.description = privacy.name(chosen.series.description)
    findings += privacy.findings(_findings(chosen, found))
    return chosen


def convert_reverse_series(source: Path, scratch: Path, work: Work) -> Converted:
    """The only series of a folder, or that of one file. It may hold baselines alone."""
    found = survey(source if source.is_dir() else source.parent, work)
    fitting = list(zip(found.series, labels_of(found.series), strict=True))
    if not source.is_dir():
        fitting = [(series, label) for series, label in fitting if any(source == one.path for one in series.images)]
    fitting = [(series, label) for series, label in fitting if not series.is_derived] or fitting
    if not fitting:
        raise InputError("no DICOM images were read. Give the folder of the reverse series, or an image file.")
    if len(fitting) > 1:
        titles = ", ".join(Converted(series, label).title for series, label in fitting)
        raise InputError(f"it has several series: {titles}. Name one file of that with the opposite phase encoding.")
    converted = _convert(*fitting[0], scratch, work, needs_directions=False)
    if not converted or converted[0].fault:
        fault = converted[0].fault if converted else "no image could be converted"
        raise InputError(f"in the reverse series, {fault}. {WHOLE_SERIES}")
    return converted[0]
