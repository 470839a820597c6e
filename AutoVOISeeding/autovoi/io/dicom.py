"""DICOM folders, converted by dcm2niix."""

import json
from pathlib import Path
from typing import Any

from autovoi.core.errors import InputError, SeveralSeries
from autovoi.core.processes import run_cancellable
from autovoi.core.work import Work
from autovoi.diffusion.scan import DicomIdentity
from autovoi.io.files import optional
from autovoi.io.text import read_numbers


def _convert(folder: Path, scratch: Path, work: Work) -> str:
    program = optional("dcm2niix", "dcm2niix", "reading DICOM").bin
    # -g i ignores the user's saved defaults, -i y derived images such as ADC maps; -ba n keeps whose scan it is.
    options = ["-g", "i", "-z", "n", "-b", "y", "-ba", "n", "-i", "y", "-f", "series_%s", "-o", str(scratch)]
    return run_cancellable([str(program), *options, str(folder.absolute())], work)[1]


def _facts(image: Path) -> dict[str, Any]:
    sidecar = image.with_suffix(".json")
    return json.loads(sidecar.read_text("utf-8", "replace")) if sidecar.exists() else {}


def identity_of(image: Path) -> DicomIdentity:
    """Of an image that has just been converted."""
    facts = _facts(image)
    return DicomIdentity(
        *(str(facts.get(key, "")) for key in ("PatientID", "PatientName", "StudyInstanceUID", "SeriesInstanceUID"))
    )


def _title(image: Path) -> str:
    facts = _facts(image)
    return f"{image.stem.removeprefix('series_')} ({facts.get('SeriesDescription', 'no description')})"


def convert_diffusion_series(folder: Path, scratch: Path, series: str | None, work: Work) -> tuple[Path, str]:
    """Convert into `scratch`. Returns the NIfTI of the only diffusion series, or of `series`, and its title."""
    log = _convert(folder, scratch, work)
    images = sorted(scratch.glob("*.nii"))
    if not images:
        said = next((line for line in log.splitlines() if "Error" in line), "none could be converted")
        raise InputError(f"no DICOM images were read ({said.strip()}). Give the folder of the DTI series, or a file.")
    diffusion = [
        image
        for image in images
        if image.with_suffix(".bvec").exists() and len(read_numbers(image.with_suffix(".bval"))[0]) >= 7
    ]
    if not diffusion:
        raise InputError(
            f"no diffusion series with six or more directions among: {', '.join(map(_title, images))}. "
            "Export the original DTI series, whole and with its private tags."
        )
    chosen = [image for image in diffusion if series is None or image.stem == f"series_{series}"]
    if len(chosen) != 1:
        cause = "there are several diffusion series" if series is None else f"there is no diffusion series {series}"
        titles = [_title(image) for image in diffusion]
        raise SeveralSeries(f"{folder}: {cause}. Choose one with --series: {', '.join(titles)}.", titles)
    return chosen[0], _title(chosen[0])
