"""NIfTI volumes."""

import gzip
import logging
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.grid import Grid
from autovoi.core.limits import check_image_size
from autovoi.io.files import check_room, parsing

EXTENSIONS = (".nii", ".nii.gz")
SYMMETRIC_MATRIX = 1005
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}  # metres, micrometres
_GZIP, _BLOCK = 16 + zlib.MAX_WBITS, 2**23
_QUIET = logging.Logger("autovoi.nifti", logging.CRITICAL)


@dataclass(frozen=True, eq=False)
class Nifti:
    """A checked header. No voxel is read until `read`."""

    path: Path
    header: Any
    grid: Grid
    volumes: int
    findings: tuple[Finding, ...]

    @property
    def is_matrix(self) -> bool:
        return int(self.header["intent_code"]) == SYMMETRIC_MATRIX

    def read(self, *, any_scale: bool = False) -> np.ndarray:
        """(X, Y, Z, volumes). With `any_scale`, a positive scale factor is not applied, which saves memory."""
        with parsing(self.path, "NIfTI"), _open(self.path) as stream:
            dtype = self.header.get_data_dtype()
            size = self.grid.size * self.volumes * dtype.itemsize
            offset = max(int(self.header.get_data_offset()), self.header.sizeof_hdr + 4)
            compressed = isinstance(stream, gzip.GzipFile)
            check_room(self.path, offset + size, compressed)
            raw = (_inflate(self.path, offset + size) if compressed else np.fromfile(stream, np.uint8, offset + size))[
                offset:
            ]
            data = raw.view(dtype).reshape((*self.grid.shape, self.volumes), order="F")
            data = data.astype(dtype.newbyteorder("="), copy=False)
            slope, intercept = self.header.get_slope_inter()
            if slope is None or (not intercept and (slope == 1 or (any_scale and slope > 0))):
                return data
            with np.errstate(all="ignore"):
                return data * np.float32(slope) + np.float32(intercept or 0)


def _inflate(path: Path, size: int) -> np.ndarray:
    """The first `size` bytes of a gzip file, checksum verified. Large blocks leave the GIL to other threads."""
    raw, filled, inflater = np.empty(size, np.uint8), 0, zlib.decompressobj(_GZIP)
    with path.open("rb") as stream:
        while (filled < size or not inflater.eof) and (
            block := (inflater.unused_data if inflater.eof else inflater.unconsumed_tail) or stream.read(_BLOCK)
        ):
            inflater = zlib.decompressobj(_GZIP) if inflater.eof else inflater  # a file may have several members
            part = np.frombuffer(inflater.decompress(block, 4 * _BLOCK), np.uint8)[: size - filled]
            raw[filled : filled + len(part)] = part
            filled += len(part)
    if filled < size or not inflater.eof:
        raise EOFError("the voxels end early")
    return raw


def _open(path: Path) -> Any:
    with path.open("rb") as stream:
        compressed = stream.read(2) == b"\x1f\x8b"
    return gzip.open(path) if compressed else path.open("rb")


def _grid(header: Any, shape: tuple[int, ...]) -> tuple[Grid, tuple[Finding, ...]]:
    if not header["sform_code"] and not header["qform_code"]:
        raise InputError(
            "the header has no orientation (sform and qform codes are 0), so left and right cannot be told. "
            "Convert the scan again from DICOM."
        )
    affine = np.array(header.get_sform() if header["sform_code"] else header.get_qform())
    affine[:3] *= _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    grid = Grid(shape, affine)
    if header["sform_code"] and header["qform_code"] and header["pixdim"][0] * np.linalg.det(grid.directions) < 0:
        cause = (
            "The header's sform and qform disagree about left and right. The sform was used; other programs may "
            "show this scan mirrored."
        )
        return grid, (warning(Subject.FILE, cause, "Check the sides against the DICOM images."),)
    return grid, ()


def open_nifti(path: Path) -> Nifti:
    with parsing(path, "NIfTI"), _open(path) as stream, np.errstate(all="ignore"):
        start = stream.read(nib.Nifti2Header.sizeof_hdr)
        kind = nib.Nifti2Header if nib.Nifti2Header.may_contain_header(start) else nib.Nifti1Header
        if not kind.may_contain_header(start):
            raise ValueError("no NIfTI header")
        header = kind(start[: kind.sizeof_hdr], check=False)
        header.check_fix(logger=_QUIET)
        shape = tuple(int(size) for size in header.get_data_shape())
        if len(shape) < 3:
            raise InputError(f"the image has {len(shape)} dimensions. Give a volume, not a single slice.")
        volumes = math.prod(shape[3:]) if min(shape) > 0 else 0
        check_image_size(shape[:3], volumes)
        if header.get_data_dtype().kind not in "iuf":
            raise InputError("its voxels are colours or complex numbers. Give the magnitude DWI or the tensors.")
        grid, findings = _grid(header, shape)
        return Nifti(path, header, grid, volumes, findings)


def write_nifti(path: Path, data: np.ndarray, grid: Grid) -> None:
    image = nib.Nifti1Image(data.astype(np.uint8) if data.dtype == bool else data, grid.affine)
    image.set_sform(grid.affine, code=1)
    # A qform cannot hold shear, and a reader that preferred it would misplace the image.
    sheared = not np.allclose(grid.directions.T @ grid.directions, np.eye(3), atol=1e-4)
    image.set_qform(grid.affine, code=0 if sheared else 1)
    image.header.set_xyzt_units("mm")
    nib.save(image, path)
