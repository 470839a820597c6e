"""Warps on disk: users' ITK transform files, and the cache of finished registrations.

ITK fills in what a cut-off file lacks, so each is checked before ITK reads it.
"""

import hashlib
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from scipy.io import loadmat

from autovoi.core.errors import InputError
from autovoi.core.grid import LPS, Grid
from autovoi.core.version import VERSION
from autovoi.io.files import PathLike, cache_folder, existing, parsing
from autovoi.io.images.nifti import Nifti
from autovoi.io.images.nrrd_files import Nrrd
from autovoi.io.images.volumes import is_image, open_image
from autovoi.io.staging import staged_file
from autovoi.io.text import read_numbers
from autovoi.registration.demons import from_itk
from autovoi.registration.warp import Image, Warp, points_of

_WITHOUT_CENTRE = ("Translation", "Identity")
_MOST_CACHED = 400  # about 2 GB


def _field(path: Path) -> Any:
    image = open_image(path)
    # ITK keeps a vector along a NIfTI's fifth axis. FSL and MRtrix use the fourth, and other coordinates.
    is_itk = isinstance(image, Nrrd) or (isinstance(image, Nifti) and len(image.header.get_data_shape()) == 5)
    if image.volumes != 3:
        raise InputError("it is an image, not a displacement field. Give the transform that the registration wrote.")
    if not is_itk:
        raise InputError(
            "it is a warp of FSL or MRtrix, whose coordinates are not ITK's. Convert it with: wb_command "
            "-convert-warpfield -from-fnirt WARP SOURCE -to-itk itk.nii.gz. For MRtrix, run warpconvert "
            "deformation2displacement first, and use -from-world WARP."
        )
    if not np.isfinite(image.read()).all():
        raise ValueError("some displacements are not finite")
    return sitk.DisplacementFieldTransform(sitk.ReadImage(str(path), sitk.sitkVectorFloat64))


def _refuse_other_matrices(path: Path) -> None:
    if path.suffix.lower() == ".lta":
        raise InputError("it is a transform of FreeSurfer. Convert it with: lta_convert --inlta FILE --outitk itk.txt")
    rows = []
    with suppress(InputError):
        rows = read_numbers(path)
    if [len(row) for row in rows] in ([4] * 3, [4] * 4):
        raise InputError(
            "it is a bare matrix, which does not say what its coordinates are. Convert one from FSL's FLIRT with: "
            "c3d_affine_tool -ref SCAN -src SOURCE FILE -fsl2ras -oitk itk.tfm; or one from MRtrix with: "
            "c3d_affine_tool FILE -oitk itk.tfm"
        )


def _from_text(path: Path) -> Any:
    text, counts = path.read_text("ascii", "replace"), []
    for block in re.split(r"^Transform:\s*", text, flags=re.MULTILINE)[1:]:
        if block.startswith("Composite"):
            continue
        lines = dict(re.findall(r"^(Parameters|FixedParameters):(.*)", block, re.MULTILINE))
        if len(lines) < 2 or (len(lines["FixedParameters"].split()) < 3 and not block.startswith(_WITHOUT_CENTRE)):
            raise EOFError("a transform lacks some of its parameters")
        counts.append(len(lines["Parameters"].split()))
    last_line = text.rpartition("\n")[2].split()
    if not counts or (last_line and last_line[-1] not in ("0", "FixedParameters:")):
        raise EOFError("it may end within a line; if it is whole, end it with a line break")
    transform = sitk.ReadTransform(str(path))
    if len(counts) == 1 and counts[0] != len(transform.GetParameters()):
        raise ValueError(f"it has {counts[0]} parameters, not {len(transform.GetParameters())}")
    return transform


def read_itk_transform(path: Path) -> Any:
    if is_image(path):
        return _field(path)
    _refuse_other_matrices(path)
    if path.suffix.lower() in (".tfm", ".txt"):
        return _from_text(path)
    if path.suffix.lower() == ".mat" and "fixed" not in loadmat(path):
        raise EOFError("its fixed parameters are missing")
    return sitk.ReadTransform(str(path))


def read_transform(source: PathLike, grid: Grid) -> Warp:
    """An ITK transform or displacement field that takes LPS points of the scan to the source, on an upright grid."""
    path = existing(source)
    with parsing(path, "an ITK transform"):
        transform = read_itk_transform(path)
        place = grid.shape, (LPS @ grid.affine[:3, 3]).tolist(), grid.spacing.tolist(), LPS.ravel().tolist()
        moves = from_itk(sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat64, *place))
        return checked(Warp.through(points_of(grid) + moves @ LPS, grid))


def checked(warp: Warp) -> Warp:
    if not np.linalg.det(warp.affine) > 0:
        raise InputError("the transform mirrors the brain, which would exchange left and right. Check how it was made.")
    return warp


def _fingerprint(images: list[Image]) -> str:
    digest = hashlib.sha256(VERSION.encode())
    for image in images:
        digest.update(np.round(image.grid.affine, 4).tobytes() + np.packbits(image.mask).tobytes())
        digest.update(np.ascontiguousarray(image.values[image.mask]).tobytes())
    return digest.hexdigest()[:32]


def cached_warp(images: list[Image], make: Callable[[], Warp]) -> Warp:
    """The warp that `make` finds between `images`, from an earlier run if there was one. The cache may fail freely."""
    path = cache_folder() / "registrations" / f"{_fingerprint(images)}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(path) as saved:
        warp = Warp(saved["affine"], Grid(saved["displacement"].shape, saved["grid"]), saved["displacement"])
        path.touch()
        return warp
    warp = make()
    with suppress(OSError, InputError):
        with staged_file(path, overwrite=True) as staged:
            np.savez(staged, affine=warp.affine, grid=warp.grid.affine, displacement=warp.displacement)
        for old in sorted(path.parent.glob("*.npz"), key=lambda file: file.stat().st_mtime)[:-_MOST_CACHED]:
            Path(old).unlink()
    return warp
