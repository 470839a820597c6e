"""What lies beside a converted scan: the JSON file of its acquisition, and the rest of its folder, as in the HCP's."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.io.files import PathLike, beside, existing, naming, split_name, visible
from autovoi.io.gradient_files import find_gradient_files
from autovoi.io.images.volumes import images_in
from autovoi.io.text import read_json

_HCP_SUBFOLDERS = (".", "Diffusion", "T1w/Diffusion")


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


def phase_encoding_ras(image: Path, stored: Grid) -> np.ndarray | None:
    """The phase-encoding direction as a world vector, or None if no readable sidecar gives it."""
    with suppress(InputError, OSError):
        sidecar = beside(image, f"{split_name(image)[0]}.json")
        stated = read_json(sidecar).get("PhaseEncodingDirection") if sidecar else None
        for axis, letter in enumerate("ijk"):
            if stated == letter:
                return stored.directions[:, axis]
            if stated == f"{letter}-":
                return -stored.directions[:, axis]
    return None
