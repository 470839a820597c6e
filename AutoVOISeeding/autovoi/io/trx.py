"""TRX files: a zip of flat arrays in RAS millimetres. Only the geometry is read.

trx-python refuses files from before the format's offsets gained a closing entry, and those are in circulation.
"""

import json
import zipfile
from pathlib import Path

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.io.voxels import surplus

_MOST_HEADER_BYTES = 2**20


def _member(archive: zipfile.ZipFile, name: str, most: int) -> bytes:
    """No more than `most` bytes are inflated, whatever the archive says of itself."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed in a way that TRX does not allow")
    if member.file_size > most:
        raise surplus(most)
    with archive.open(member) as stream:
        return stream.read(most + 1)


def read_trx(path: Path) -> Streamlines:
    with zipfile.ZipFile(path) as archive:
        header = json.loads(_member(archive, "header.json", _MOST_HEADER_BYTES))
        if not header["NB_STREAMLINES"]:
            return Streamlines.of([])

        def array(prefix: str, most: int) -> np.ndarray:
            name = next(name for name in archive.namelist() if name.startswith(prefix))
            dtype = np.dtype(name.rsplit(".", 1)[1]).newbyteorder("<")
            return np.frombuffer(_member(archive, name, most * dtype.itemsize), dtype)

        points = array("positions.3.", 3 * header["NB_VERTICES"]).reshape(header["NB_VERTICES"], 3)
        starts = array("offsets.", header["NB_STREAMLINES"] + 1).astype(np.int64)
    if len(starts) < header["NB_STREAMLINES"]:
        raise EOFError(f"{len(starts)} of {header['NB_STREAMLINES']} fibres")
    offsets = np.append(starts[: header["NB_STREAMLINES"]], len(points))
    if offsets[0] != 0 or (np.diff(offsets) < 0).any():
        raise ValueError("the offsets do not match the points")
    return Streamlines(points, np.unique(offsets))


def write_trx(path: Path, lines: Streamlines, stored: Grid) -> None:
    header = {"VOXEL_TO_RASMM": stored.affine.tolist(), "DIMENSIONS": stored.shape}
    header |= {"NB_VERTICES": len(lines.points_ras), "NB_STREAMLINES": len(lines)}
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        if len(lines):
            archive.writestr("positions.3.float32", lines.points_ras.astype("<f4").tobytes())
            archive.writestr("offsets.uint64", lines.offsets.astype("<u8").tobytes())
