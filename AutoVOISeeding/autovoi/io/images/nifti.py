"""NIfTI volumes, as one file or as a .hdr and .img pair."""

import itertools
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.grid import Grid, transform
from autovoi.io.files import beside, naming, parsing, split_name
from autovoi.io.images.voxels import (
    count_volumes,
    no_orientation,
    open_unpacked,
    read_values,
    scaled,
)

EXTENSIONS = (".nii", ".nii.gz")
HEADER_EXTENSIONS, VOXEL_EXTENSIONS = (".hdr", ".hdr.gz"), (".img", ".img.gz")
UNWARPED = "susceptibility distortion corrected"
"""The description of a saved DWI, which keeps it from being corrected twice."""
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}  # metres, micrometres
_QUIET = logging.Logger("autovoi.nifti", logging.CRITICAL)


@dataclass(frozen=True, eq=False)
class Nifti:
    """A checked header. No voxel is read until `read`."""

    path: Path
    data_file: Path
    header: Any
    grid: Grid
    volumes: int
    findings: tuple[Finding, ...]

    @property
    def slice_axis(self) -> int | None:
        return self.header.get_dim_info()[2]

    @property
    def phase_axis(self) -> int | None:
        return self.header.get_dim_info()[1]

    @property
    def is_unwarped(self) -> bool:
        return UNWARPED.encode() in self.header["descrip"].tobytes()

    def read(self, *, any_scale: bool = False) -> np.ndarray:
        """(X, Y, Z, volumes). With `any_scale`, a positive scale factor is not applied, which saves memory."""
        with parsing(self.data_file, "NIfTI"):
            dtype = self.header.get_data_dtype()
            offset = max(int(self.header.get_data_offset()), 0)
            if split_name(self.path)[1] in EXTENSIONS:
                offset = max(offset, self.header.sizeof_hdr + 4)
            data = read_values(self.data_file, self.grid.size * self.volumes, dtype, offset)
            data = data.reshape((*self.grid.shape, self.volumes), order="F")
            slope, intercept = self.header.get_slope_inter()
            return data if slope is None else scaled(data, slope, intercept or 0, any_scale)


def _qform_apart_mm(header: Any, grid: Grid) -> float:
    """How far from where the sform puts them the qform puts the corners of the image."""
    try:
        qform = np.array(header.get_qform())
    except (ValueError, nib.spatialimages.HeaderDataError):  # so broken that no program can use it
        return 0.0
    qform[:3] *= _mm_per_unit(header)
    corners = np.array(list(itertools.product(*((0, size - 1) for size in grid.shape))))
    return float(np.linalg.norm(transform(qform - grid.affine, corners), axis=1).max())


def _mm_per_unit(header: Any) -> float:
    return _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)


def _grid(header: Any, shape: tuple[int, ...]) -> tuple[Grid, tuple[Finding, ...]]:
    if not header["sform_code"] and not header["qform_code"]:
        raise no_orientation("the header has no orientation (sform and qform codes are 0)")
    affine = np.array(header.get_sform() if header["sform_code"] else header.get_qform())
    affine[:3] *= _mm_per_unit(header)
    grid = Grid(shape, affine)
    if not header["sform_code"] or not header["qform_code"]:
        return grid, ()
    if header["pixdim"][0] * np.linalg.det(grid.directions) < 0:
        cause = (
            "The header's sform and qform disagree about left and right. The sform was used; other programs may "
            "show this scan mirrored."
        )
        return grid, (warning(Subject.FILE, cause, "Check the sides against the DICOM images."),)
    if (apart := _qform_apart_mm(header, grid)) > grid.spacing.min() / 2:
        cause = (
            f"The header's sform and qform place the image up to {apart:.3g} mm apart. The sform was used; "
            "ITK and Slicer may use the qform."
        )
        return grid, (warning(Subject.FILE, cause, "Check that results lie on your other images."),)
    return grid, ()


def _half_of_pair(path: Path, extensions: tuple[str, ...]) -> Path:
    stem, extension = split_name(path)
    if extension in EXTENSIONS + extensions:
        return path
    with naming(path):
        found = beside(path, *(stem + extension for extension in extensions))
        if found is None:
            raise InputError(f"{stem}{extensions[0]} is missing. Keep the two files of the pair together.")
    return found


def open_nifti(path: Path) -> Nifti:
    path, data_file = _half_of_pair(path, HEADER_EXTENSIONS), _half_of_pair(path, VOXEL_EXTENSIONS)
    with parsing(path, "NIfTI"), open_unpacked(path) as stream, np.errstate(all="ignore"):
        start = stream.read(nib.Nifti2Header.sizeof_hdr)
        kind = nib.Nifti2Header if nib.Nifti2Header.may_contain_header(start) else nib.Nifti1Header
        if not kind.may_contain_header(start):
            if nib.AnalyzeHeader.may_contain_header(start):
                raise no_orientation("it is an Analyze image, which has no orientation")
            raise ValueError("no NIfTI header")
        header = kind(start[: kind.sizeof_hdr], check=False)
        header.check_fix(logger=_QUIET)
        shape = tuple(int(size) for size in header.get_data_shape())
        volumes = count_volumes(shape)
        if header.get_data_dtype().kind not in "iuf":
            raise InputError("its voxels are colours or complex numbers. Give the magnitude DWI or the tensors.")
        grid, findings = _grid(header, shape)
        return Nifti(path, data_file, header, grid, volumes, findings)


def write_nifti(path: Path, data: np.ndarray, grid: Grid, description: str = "") -> None:
    image = nib.Nifti1Image(data.astype(np.uint8) if data.dtype == bool else data, grid.affine)
    image.set_sform(grid.affine, code=1)
    # A qform cannot hold shear, and a reader that preferred it would misplace the image.
    sheared = not np.allclose(grid.directions.T @ grid.directions, np.eye(3), atol=1e-4)
    image.set_qform(grid.affine, code=0 if sheared else 1)
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = description
    if path.suffix.lower() != ".gz":
        nib.save(image, path)
        return
    with path.open("wb") as file, igzip.IGzipFile("", "wb", fileobj=file, mtime=0) as packed:  # faster than gzip
        image.to_stream(packed)
