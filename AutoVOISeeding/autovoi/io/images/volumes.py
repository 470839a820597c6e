"""Images of every format."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import Grid
from autovoi.io.files import PathLike, existing, naming, split_name, visible
from autovoi.io.images import mgh, mif, nifti, nrrd_files

ImageFile = nifti.Nifti | nrrd_files.Nrrd | mif.Mif | mgh.Mgh
_OPENERS: dict[str, Callable[[Path], ImageFile]] = {
    **dict.fromkeys(nifti.EXTENSIONS + nifti.HEADER_EXTENSIONS + nifti.VOXEL_EXTENSIONS, nifti.open_nifti),
    **dict.fromkeys(nrrd_files.EXTENSIONS, nrrd_files.open_nrrd),
    **dict.fromkeys(mif.EXTENSIONS, mif.open_mif),
    **dict.fromkeys(mgh.EXTENSIONS, mgh.open_mgh),
}
EXTENSIONS = tuple(_OPENERS)


def is_image(path: Path) -> bool:
    return split_name(path)[1] in EXTENSIONS


def images_in(folder: Path) -> list[Path]:
    """A pair of files counts once."""
    return [file for file in filter(is_image, visible(folder)) if split_name(file)[1] not in nifti.VOXEL_EXTENSIONS]


def open_image(source: PathLike) -> ImageFile:
    path = existing(source)
    with naming(path):
        if not is_image(path):
            raise InputError(
                "not a supported image. Give NIfTI (.nii, .nii.gz, .hdr), NRRD (.nrrd, .nhdr), MRtrix (.mif, .mif.gz), "
                "FreeSurfer (.mgz) or a DICOM folder."
            )
    return _OPENERS[split_name(path)[1]](path)


def findings_of(image: ImageFile) -> list[Finding]:
    """About an image that is not the scan, so each names its file."""
    return [replace(finding, cause=f"{image.path.name}: {finding.cause}") for finding in image.findings]


def read_scalar(source: PathLike) -> tuple[np.ndarray, Grid]:
    """A 3D image such as a T1 or an FA template, in the axis order nearest to RAS."""
    image = open_image(source)
    with naming(image.path):
        if image.volumes != 1:
            raise InputError(f"it has {image.volumes} volumes. Give a 3D image.")
        values = np.nan_to_num(image.read()[..., 0].astype(np.float32), posinf=0, neginf=0)
        if not values.max() > 0:
            raise InputError("the image is all zeros. Export it again.")
        return np.ascontiguousarray(image.grid.to_canonical(values)), image.grid.canonical
