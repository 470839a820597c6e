"""Fibre files of every format, in world RAS millimetres."""

import tempfile
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from autovoi.bundles.streamlines import Streamlines, offsets_of
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import FIBRE_FORMATS
from autovoi.io.files import PathLike, existing, naming, parsing, split_name
from autovoi.io.tck import read_tck, write_tck
from autovoi.io.trx import read_trx, write_trx
from autovoi.io.voxels import open_unpacked, packing_of, surplus
from autovoi.io.vtk_legacy import read_legacy
from autovoi.io.vtk_xml import read_xml

_MOST_PACKING = 200  # coordinates pack to a half or, in a phantom, a twentieth


def checked_format(name: str) -> str:
    """`name` if fibres can be written in that format."""
    name = str(name).lower().lstrip(".")
    if name not in FIBRE_FORMATS:
        raise InputError(f"'{name}' is not a fibre format. Use one of: {', '.join(FIBRE_FORMATS)}.")
    return name


def _kind(path: Path) -> str:
    return split_name(path)[1].removesuffix(".gz").lstrip(".")


def is_fibre_file(path: Path) -> bool:
    return _kind(path) in FIBRE_FORMATS and not path.name.startswith(".")


def _from_sequence(sequence: Any) -> Streamlines:
    counts = [len(line) for line in sequence if len(line)]
    return Streamlines(np.array(sequence.get_data()), offsets_of(counts)) if counts else Streamlines.of([])


def _read_trk(path: Path) -> Streamlines:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        header = nib.streamlines.TrkFile.load(str(path), lazy_load=True).header
        promised = header.get("nb_streamlines", 0)
        sequence = nib.streamlines.TrkFile.load(str(path)).streamlines
    if any("vox_to_ras" in str(warning.message) for warning in caught):
        raise InputError(
            "this .trk has no voxel-to-world matrix, so its place is unknown. Save it as version 2 or .tck."
        )
    if len(sequence) < promised:
        raise EOFError(f"{len(sequence)} of {promised} fibres")
    # nibabel stops at the header's count, so one that is too low would drop fibres.
    per_point, per_fibre = 3 + int(header["nb_scalars_per_point"]), 1 + int(header["nb_properties_per_streamline"])
    size = int(header["hdr_size"]) + 4 * (per_point * int(sequence.total_nb_rows) + per_fibre * len(sequence))
    if promised and path.stat().st_size > size:
        raise surplus(size)
    return _from_sequence(sequence)


def _read_polydata(path: Path) -> Streamlines:
    """Points of a file tagged LPS are turned to RAS. An untagged file is RAS, as it is to SlicerDMRI."""
    points, offsets, numbers, is_lps = (read_legacy if _kind(path) == "vtk" else read_xml)(path.read_bytes())
    if not len(numbers):
        if len(points):
            raise InputError("it has points but no lines, so it is a surface or is cut off. Give a fibre file.")
        return Streamlines.of([])
    offsets = offsets.astype(np.int64)
    if offsets[0] != 0 or offsets[-1] != len(numbers) or (np.diff(offsets) < 0).any() or numbers.min() < 0:
        raise ValueError("the lines do not match the points")
    points = points[numbers].astype(np.float32)
    if is_lps:
        points[:, :2] *= -1
    return Streamlines(points, np.unique(offsets))


_READERS = {"vtk": _read_polydata, "vtp": _read_polydata, "tck": read_tck, "trk": _read_trk, "trx": read_trx}


def _read_packed(path: Path, kind: str) -> Streamlines:
    room = _MOST_PACKING * path.stat().st_size
    with tempfile.TemporaryDirectory() as scratch, open_unpacked(path) as stream:
        unpacked = Path(scratch, f"fibres.{kind}")
        with unpacked.open("wb") as copy:
            while block := stream.read(2**22):
                if copy.tell() + len(block) > room:
                    raise ValueError("it unpacks to far more than fibres could")
                copy.write(block)
        return _READERS[kind](unpacked)


def read_fibres(source: PathLike) -> Streamlines:
    path = existing(source)
    with naming(path):
        kind = checked_format(_kind(path))
    with parsing(path, f"a .{kind} file"), np.errstate(all="ignore"):
        lines = _read_packed(path, kind) if packing_of(path) == "gzip" else _READERS[kind](path)
        if not (np.abs(lines.points_ras) < 1e6).all():
            raise ValueError("some points are not finite")
        return lines


def _write_trk(path: Path, lines: Streamlines, stored: Grid) -> None:
    tractogram = nib.streamlines.Tractogram(list(lines), affine_to_rasmm=np.eye(4))
    header = {
        "voxel_to_rasmm": stored.affine,
        "dimensions": stored.shape,
        "voxel_sizes": stored.spacing,
        "voxel_order": "".join(nib.aff2axcodes(stored.affine)),
    }
    nib.streamlines.TrkFile(tractogram, header).save(str(path))


def write_fibres(
    path: Path, parts: Iterable[Streamlines], stored: Grid, point_arrays: dict[str, np.ndarray] | None = None
) -> None:
    """Write in the format of the path's extension. Only .vtk and .vtp carry `point_arrays`."""
    kind = checked_format(path.suffix)
    if kind == "tck":
        write_tck(path, parts)
    elif kind in ("vtk", "vtp"):
        from autovoi.io.polydata import write_polydata

        write_polydata(path, Streamlines.joined(list(parts)), point_arrays)
    else:
        (_write_trk if kind == "trk" else write_trx)(path, Streamlines.joined(list(parts)), stored)
