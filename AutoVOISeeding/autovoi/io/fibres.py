"""Fibre files of every format, in world RAS millimetres."""

import itertools
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import nibabel as nib
import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import FIBRE_FORMATS
from autovoi.core.work import spans
from autovoi.io.files import PathLike, existing, naming, parsing, split_name
from autovoi.io.tck import tck_parts, write_tck
from autovoi.io.trx import read_trx, write_trx
from autovoi.io.voxels import open_unpacked, packing_of, surplus
from autovoi.io.vtk_legacy import read_legacy
from autovoi.io.vtk_xml import read_xml

_MOST_PACKING = 200  # coordinates pack to a half or, in a phantom, a twentieth
_POINTS_EACH, _MOST_FIBRES_EACH, _TRK_FIBRES_EACH = 1_000_000, 30_000, 8000

Part = tuple[Streamlines, float]
"""Some of a tractogram's fibres, and the share of it that has been given so far."""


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


def _trk_parts(path: Path) -> Iterator[Part]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = nib.streamlines.TrkFile.load(str(path), lazy_load=True)
    if any("vox_to_ras" in str(warning.message) for warning in caught):
        raise InputError(
            "this .trk has no voxel-to-world matrix, so its place is unknown. Save it as version 2 or .tck."
        )
    header, size = file.header, path.stat().st_size
    promised = header.get("nb_streamlines", 0)
    per_point, per_fibre = 3 + int(header["nb_scalars_per_point"]), 1 + int(header["nb_properties_per_streamline"])
    fibres, found, position = iter(file.streamlines), 0, int(header["hdr_size"])
    while batch := list(itertools.islice(fibres, _TRK_FIBRES_EACH)):
        lines = Streamlines.of(batch)
        found += len(batch)
        position += 4 * (per_point * len(lines.points_ras) + per_fibre * len(batch))
        yield lines, position / size
    if found < promised:
        raise EOFError(f"{found} of {promised} fibres")
    # nibabel stops at the header's count, so one that is too low would drop fibres.
    if promised and size > position:
        raise surplus(position)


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
    points = points[numbers].astype(np.float32, copy=False)
    if is_lps:
        points[:, :2] *= -1
    return Streamlines(points, np.unique(offsets))


def parts_of(lines: Streamlines) -> Iterator[Part]:
    """Views of fibres that are in memory already."""
    fibres_each = 1 + _POINTS_EACH * len(lines) // max(len(lines.points_ras), 1)
    for span in spans(len(lines), min(fibres_each, _MOST_FIBRES_EACH)):
        offsets = lines.offsets[span.start : span.stop + 1]
        yield Streamlines(lines.points_ras[offsets[0] : offsets[-1]], offsets - offsets[0]), span.stop / len(lines)


def _plain_parts(path: Path, kind: str) -> Iterator[Part]:
    if kind == "tck":
        return tck_parts(path, _POINTS_EACH)
    if kind == "trk":
        return _trk_parts(path)
    return parts_of(read_trx(path) if kind == "trx" else _read_polydata(path))


def _packed_parts(path: Path, kind: str) -> Iterator[Part]:
    room = _MOST_PACKING * path.stat().st_size
    with tempfile.TemporaryDirectory() as scratch, open_unpacked(path) as stream:
        unpacked = Path(scratch, f"fibres.{kind}")
        with unpacked.open("wb") as copy:
            while block := stream.read(2**22):
                if copy.tell() + len(block) > room:
                    raise ValueError("it unpacks to far more than fibres could")
                copy.write(block)
        yield from _plain_parts(unpacked, kind)


def checked_fibre_file(source: PathLike) -> Path:
    """Its path, if it is there and has the extension of a fibre format."""
    path = existing(source)
    with naming(path):
        checked_format(_kind(path))
    return path


def fibre_parts(source: PathLike) -> Iterator[Part]:
    """None is empty. Of a .tck or .trk file, only one part at a time is in memory."""
    path = checked_fibre_file(source)
    kind = _kind(path)
    with parsing(path, f"a .{kind} file"):
        parts = _packed_parts(path, kind) if packing_of(path) == "gzip" else _plain_parts(path, kind)
        for lines, share in parts:
            if not len(lines):
                continue
            if not (lines.points_ras.min() > -1e6 and lines.points_ras.max() < 1e6):
                raise ValueError("some points are not finite")
            yield lines, share


def read_fibres(source: PathLike) -> Streamlines:
    with np.errstate(all="ignore"):
        return Streamlines.joined([lines for lines, _ in fibre_parts(source)])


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
