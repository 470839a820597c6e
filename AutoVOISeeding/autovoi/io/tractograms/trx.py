"""TRX files: a zip of flat arrays in RAS millimetres. Only the geometry is read.

trx-python 0.6 refuses files from before the format's offsets gained a closing entry, and those are in circulation.
It also unpacks a compressed file whole, where this reads part by part.
"""

import json
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.io.images.voxels import surplus
from autovoi.io.text import MOST_TEXT_BYTES


def _opened(archive: zipfile.ZipFile, name: str, most: int) -> IO[bytes]:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed in a way that TRX does not allow")
    if member.file_size > most:
        raise surplus(most)
    return archive.open(member)


def _member(archive: zipfile.ZipFile, name: str, most: int) -> bytes:
    """No more than `most` bytes are inflated, whatever the archive says of itself."""
    with _opened(archive, name, most) as stream:
        return stream.read(most + 1)


def _array_named(archive: zipfile.ZipFile, prefix: str) -> tuple[str, np.dtype]:
    name = next(name for name in archive.namelist() if name.startswith(prefix))
    return name, np.dtype(name.rsplit(".", 1)[1]).newbyteorder("<")


def _offsets(archive: zipfile.ZipFile, fibres: int, points: int) -> np.ndarray:
    """Of the fibres that have points."""
    name, dtype = _array_named(archive, "offsets.")
    starts = np.frombuffer(_member(archive, name, (fibres + 1) * dtype.itemsize), dtype).astype(np.int64)
    if len(starts) < fibres:
        raise EOFError(f"{len(starts)} of {fibres} fibres")
    offsets = np.append(starts[:fibres], points)
    if offsets[0] != 0 or (np.diff(offsets) < 0).any():
        raise ValueError("the offsets do not match the points")
    return np.unique(offsets)


@contextmanager
def opened_trx(path: Path) -> Iterator[tuple[np.ndarray, Callable[[int], np.ndarray]]]:
    """The fibres' offsets, and a function that reads the next so many points."""
    with zipfile.ZipFile(path) as archive:
        header = json.loads(_member(archive, "header.json", MOST_TEXT_BYTES))
        if not header["NB_STREAMLINES"]:
            yield np.zeros(1, np.int64), lambda _count: np.empty((0, 3))
            return
        name, dtype = _array_named(archive, "positions.3.")
        point_bytes = 3 * dtype.itemsize
        with _opened(archive, name, header["NB_VERTICES"] * point_bytes) as stream:

            def next_points(count: int) -> np.ndarray:
                return np.frombuffer(stream.read(count * point_bytes), dtype).reshape(count, 3)

            yield _offsets(archive, header["NB_STREAMLINES"], header["NB_VERTICES"]), next_points


def write_trx(path: Path, lines: Streamlines, stored: Grid) -> None:
    header = {"VOXEL_TO_RASMM": stored.affine.tolist(), "DIMENSIONS": stored.shape}
    header |= {"NB_VERTICES": len(lines.points_ras), "NB_STREAMLINES": len(lines)}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        if len(lines):
            archive.writestr("positions.3.float32", lines.points_ras.astype("<f4").tobytes())
            archive.writestr("offsets.uint64", lines.offsets.astype("<u8").tobytes())
