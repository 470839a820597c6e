"""Images of either format: grids, masks and ROIs."""

from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note
from autovoi.core.grid import Grid, resample_mask
from autovoi.core.regions import Region
from autovoi.diffusion.dti import DTI
from autovoi.io import nifti, nrrd_files
from autovoi.io.files import PathLike, existing, naming, split_name


def is_image(path: Path) -> bool:
    return split_name(path)[1] in nifti.EXTENSIONS + nrrd_files.EXTENSIONS


def split_label(source: PathLike) -> tuple[Path, int | None]:
    file, _, label = str(source).rpartition(":")
    return (Path(file), int(label)) if label.isdecimal() and is_image(Path(file)) else (Path(source), None)


def open_image(source: PathLike) -> nifti.Nifti | nrrd_files.Nrrd:
    path = existing(source)
    with naming(path):
        if not is_image(path):
            raise InputError(
                "not a supported image. Give NIfTI (.nii, .nii.gz), NRRD (.nrrd, .nhdr) or a DICOM folder."
            )
    return nifti.open_nifti(path) if split_name(path)[1] in nifti.EXTENSIONS else nrrd_files.open_nrrd(path)


def read_mask(source: PathLike) -> tuple[np.ndarray, Grid]:
    """The voxels above zero, or those of one label for "FILE:LABEL", in the axis order nearest to RAS."""
    file, label = split_label(source)
    image = open_image(file)
    with naming(image.path):
        layered = isinstance(image, nrrd_files.Nrrd) and "Segment0_ID" in image.header
        if image.volumes != 1 and not layered:
            raise InputError(f"a mask has one volume, and this has {image.volumes}. Give a 3D mask.")
        mask = np.max(image.read() > 0 if label is None else image.read() == label, axis=-1)
        if not mask.any():
            raise InputError(
                f"the mask is empty. Give one with voxels {'above zero' if label is None else f'of value {label}'}."
            )
        return image.grid.to_canonical(mask), image.grid.canonical


def resampling_note(source: object, grid: Grid, target: Grid) -> list[Finding]:
    if grid.matches(target):
        return []
    return [note(Subject.ROIS, f"{source} is on another grid and was resampled to the scan's.")]


def read_roi(source: PathLike, dti: DTI, findings: list[Finding]) -> np.ndarray:
    """A mask on the grid of `dti`."""
    mask, grid = read_mask(source)
    findings += resampling_note(source, open_image(split_label(source)[0]).grid, dti.stored)
    mask = resample_mask(mask, grid, dti.grid)
    with naming(source):
        if not (mask & dti.mask).any():
            raise InputError("the ROI misses the brain. Give a mask in the same world space as the scan.")
    return mask


def read_region(source: PathLike) -> Region:
    mask, grid = read_mask(source)
    return Region.mask(mask, grid.affine)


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
