"""Warps on disk: ITK transform files from users, and the cache of finished registrations."""

import hashlib
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from autovoi.atlas.registration import from_itk
from autovoi.atlas.warp import Image, Warp, points_of
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.version import VERSION
from autovoi.io.files import PathLike, cache_folder, existing, parsing
from autovoi.io.itk_transforms import read_itk_transform
from autovoi.io.nrrd_files import LPS
from autovoi.io.staging import staged_file

_MOST_CACHED = 400  # about 2 GB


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
