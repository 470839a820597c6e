"""What lies beside a converted scan: the JSON file of its acquisition, and the rest of its folder, as in the HCP's."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.privacy import Patient
from autovoi.io.files import PathLike, beside, existing, naming, split_name, visible
from autovoi.io.gradient_files import find_gradient_files
from autovoi.io.images.mif import Mif
from autovoi.io.images.nifti import Nifti
from autovoi.io.images.volumes import ImageFile, images_in
from autovoi.io.text import read_json
from autovoi.models.scan import Acquisition, Run

_HCP_SUBFOLDERS = (".", "Diffusion", "T1w/Diffusion")
_BIDS_DEPTH = 4  # dwi, session, subject and root
_KEYS = ("PhaseEncodingDirection", "PhaseEncodingAxis", "SliceEncodingDirection", "SliceThickness", "TotalReadoutTime")
_TOWARD = {"R": "i", "L": "i-", "A": "j", "P": "j-", "S": "k", "H": "k", "I": "k-", "F": "k-"}  # in world RAS
_THICKEST_SLICE_MM = 20.0  # more is a slab's thickness, or a fault
_LONGEST_READOUT_S = 0.5  # more is in another unit


def _is_dicom_file(entry: Path) -> bool:
    if not entry.is_file():
        return False
    with entry.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or entry.suffix.lower() in (".dcm", ".ima")


def scan_file(source: PathLike) -> Path:
    """The one DWI of a folder that is not DICOM. Anything else is returned as it is."""
    path = existing(source)
    if not path.is_dir():
        return path
    with naming(path):
        for folder in (path / name for name in _HCP_SUBFOLDERS if (path / name).is_dir()):
            image = beside(folder / "-", "data.nii.gz", "data.nii")
            if image and find_gradient_files(image, {}) and not any(map(_is_dicom_file, visible(folder))):
                return image
        if any(entry.is_dir() or _is_dicom_file(entry) for entry in visible(path)):
            return path
        images = images_in(path)
        if len(images) > 1:
            images = [image for image in images if _has_own_gradients(image)]
        return images[0] if len(images) == 1 else path


def _has_own_gradients(image: Path) -> bool:
    return any(file.name.startswith(split_name(image)[0] + ".") for file in find_gradient_files(image, {}).values())


def own_mask(image: Path) -> Path | None:
    """The brain mask of a folder that is laid out for FSL."""
    return beside(image, "nodif_brain_mask.nii.gz", "nodif_brain_mask.nii")


def _sidecars(image: Path) -> list[Path]:
    """The JSON files that describe an image, the most specific last. In BIDS it inherits those of the folders above."""
    stem = split_name(image)[0]
    own = beside(image, f"{stem}.json")
    above, inherited = list(image.absolute().parents)[:_BIDS_DEPTH], []
    subject = stem.partition("_")[0]
    if subject.startswith("sub-") and subject in (names := [folder.name for folder in above]):
        suffix = "epi" if stem.endswith("_epi") else "dwi"
        for folder in reversed(above[: names.index(subject) + 2]):
            fitting = [
                file for file in folder.glob(f"*{suffix}.json") if set(file.stem.split("_")) <= set(stem.split("_"))
            ]
            inherited += sorted(fitting, key=lambda file: len(file.name))
    return [*inherited, own] if own else inherited


def stated_of(image: Path) -> dict[str, object]:
    stated: dict[str, object] = {}
    for sidecar in _sidecars(image):
        with suppress(InputError, OSError):
            stated |= read_json(sidecar)
    return stated


def patient_of(image: Path) -> Patient:
    """As its JSON files have it, unless they were anonymised. A BIDS label is a pseudonym, and may stand for either."""
    stated, label = stated_of(image), re.match(r"sub-([^_.]+)", image.name)
    own_id, name = (str(stated.get(key) or "") for key in ("PatientID", "PatientName"))

    def is_label(text: str) -> bool:
        return bool(label and text.lower().removeprefix("sub-") == label[1].lower())

    return "" if is_label(own_id) else own_id, "" if is_label(name) else name


def scanner_of(image: Path) -> str:
    """Its maker, model and field, as far as the JSON files say. Never its serial number or its place."""
    stated = stated_of(image)
    words = [stated.get(key) for key in ("Manufacturer", "ManufacturersModelName")]
    with suppress(ValueError):
        words.append(f"{float(str(stated.get('MagneticFieldStrength'))):.2g} T")
    return " ".join(" ".join(word.split())[:40] for word in words if isinstance(word, str) and word.strip())


def _along(stated: object, axes: np.ndarray) -> tuple[np.ndarray, ...]:
    """The world direction of a text such as "j-", if it is one."""
    if stated not in ("i", "j", "k", "i-", "j-", "k-"):
        return ()
    return (axes[:, "ijk".index(str(stated)[0])] * (-1 if "-" in str(stated) else 1),)


def acquisition_of(image: ImageFile, from_dicom: bool) -> Acquisition:
    """By its own header and its JSON files. What cannot be read is left unknown: the images are judged as well."""
    stated = stated_of(image.path)
    axes = image.grid.directions
    directions: tuple[np.ndarray, ...] = ()
    if from_dicom:  # dcm2niix stacks the slices along the last axis
        stated["SliceEncodingDirection"] = "k"
    elif isinstance(image, Nifti) and (axis := image.slice_axis) is not None:
        stated.setdefault("SliceEncodingDirection", "ijk"[axis])
    elif isinstance(image, Mif):
        stated |= {key: image.header[key.lower()][0] for key in _KEYS if key.lower() in image.header}
        axes, directions = image.header_axes, tuple(direction for direction, _ in image.phase_encodings())
    # UIH names the two sides, as in "A->P".
    sides = re.fullmatch(r"[LRAPHFSI]\W*([LRAPHFSI])", str(stated.get("PhaseEncodingDirectionDisplayed")).strip())
    directions = directions or (_along(_TOWARD[sides[1]], np.eye(3)) if sides else ())
    if isinstance(image, Nifti) and (axis := image.phase_axis) is not None:
        stated.setdefault("PhaseEncodingAxis", "ijk"[axis])
    stated_direction = directions or _along(stated.get("PhaseEncodingDirection"), axes)
    return Acquisition(
        stated_direction,
        () if stated_direction else _along(stated.get("PhaseEncodingAxis"), axes),
        next(iter(_along(stated.get("SliceEncodingDirection"), axes)), None),
        _number_below(stated.get("SliceThickness"), _THICKEST_SLICE_MM),
        _number_below(stated.get("TotalReadoutTime"), _LONGEST_READOUT_S),
    )


def _number_below(stated: object, limit: float) -> float | None:
    with suppress(ValueError):
        if 0 < (number := float(str(stated))) < limit:
            return number
    return None


def runs_in(image: ImageFile, acquisition: Acquisition) -> tuple[Run, ...]:
    """Of one file that says which of its volumes have which phase encoding."""
    encodings = image.phase_encodings() if isinstance(image, Mif) else []
    return tuple(Run(volumes, replace(acquisition, phase_directions=(own,))) for own, volumes in encodings)
