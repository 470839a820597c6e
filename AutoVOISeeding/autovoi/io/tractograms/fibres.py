"""Fibre files of every format, in world RAS millimetres."""

import math
import mmap
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import FIBRE_FORMATS
from autovoi.core.work import spans
from autovoi.io.files import PathLike, existing, naming, parsing, split_name
from autovoi.io.images.voxels import open_unpacked, packing_of
from autovoi.io.tractograms.tck import tck_parts, write_tck
from autovoi.io.tractograms.trk import trk_parts, write_trk
from autovoi.io.tractograms.trx import opened_trx, write_trx
from autovoi.io.tractograms.vtk_files import read_legacy, read_xml
from autovoi.io.tractograms.vtp_writer import write_vtp

_MOST_PACKING = 200  # coordinates pack to a half or, in a phantom, a twentieth
_POINTS_EACH, _MOST_FIBRES_EACH = 4_000_000, 12_000  # smaller parts cost time, and larger ones memory
_MAPPED_FROM_BYTES = 2**28  # a smaller file is read whole, since Windows cannot replace one that is mapped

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


def _spans_of(offsets: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    """The offsets of each part's fibres, and the share of all fibres up to there."""
    fibres = len(offsets) - 1
    parts = max(math.ceil(offsets[-1] / _POINTS_EACH), math.ceil(fibres / _MOST_FIBRES_EACH), 1)
    for span in spans(fibres, 1 + fibres // parts):
        yield offsets[span.start : span.stop + 1], span.stop / fibres


def parts_of(lines: Streamlines) -> Iterator[Part]:
    """Views of fibres that are in memory already."""
    for offsets, share in _spans_of(lines.offsets):
        yield Streamlines(lines.points_ras[offsets[0] : offsets[-1]], offsets - offsets[0]), share


def _content_of(path: Path) -> bytes | mmap.mmap:
    """A large file is mapped, so that what it holds besides the lines, such as tensors, is never read."""
    if path.stat().st_size < _MAPPED_FROM_BYTES:
        return path.read_bytes()
    with path.open("rb") as stream:
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


def _polydata_parts(path: Path, kind: str) -> Iterator[Part]:
    """Points of a file tagged LPS are turned to RAS. An untagged file is RAS, as it is to SlicerDMRI."""
    content = _content_of(path) if kind == "vtk" else b""
    points, offsets, numbers, is_lps = read_legacy(content) if kind == "vtk" else read_xml(path.read_bytes())
    if not len(numbers):
        if len(points):
            raise InputError("it has points but no lines, so it is a surface or is cut off. Give a fibre file.")
        return
    offsets = offsets.astype(np.int64)
    if offsets[0] != 0 or offsets[-1] != len(numbers) or (np.diff(offsets) < 0).any() or numbers.min() < 0:
        raise ValueError("the lines do not match the points")
    for own, share in _spans_of(np.unique(offsets)):
        part = points[numbers[own[0] : own[-1]]].astype(np.float32, copy=False)
        if is_lps:
            part[:, :2] *= -1
        if isinstance(content, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            content.madvise(mmap.MADV_DONTNEED)  # gives back the pages that have been read
        yield Streamlines(part, own - own[0]), share


def _trx_parts(path: Path) -> Iterator[Part]:
    with opened_trx(path) as (offsets, next_points):
        for own, share in _spans_of(offsets):
            yield Streamlines(next_points(int(own[-1] - own[0])), own - own[0]), share


def _plain_parts(path: Path, kind: str) -> Iterator[Part]:
    if kind == "tck":
        return tck_parts(path, _POINTS_EACH)
    if kind == "trk":
        return trk_parts(path, _POINTS_EACH)
    return _trx_parts(path) if kind == "trx" else _polydata_parts(path, kind)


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
    """None is empty. But for a .vtp file, only one part at a time is in memory."""
    path = checked_fibre_file(source)
    kind = _kind(path)
    with parsing(path, f"a .{kind} file"):
        parts = _packed_parts(path, kind) if packing_of(path) == "gzip" else _plain_parts(path, kind)
        for lines, share in parts:
            if not len(lines):
                continue
            if not (lines.points_ras.min() > -1e6 and lines.points_ras.max() < 1e6):
                raise ValueError("some points are not finite")
            for some, _ in parts_of(lines):  # short fibres may be too many for one part
                yield some, share


def read_fibres(source: PathLike) -> Streamlines:
    with np.errstate(all="ignore"):
        return Streamlines.joined([lines for lines, _ in fibre_parts(source)])


def write_fibres(
    path: Path, parts: Iterable[Streamlines], stored: Grid, point_arrays: dict[str, np.ndarray] | None = None
) -> None:
    """Write in the format of the path's extension. Only .vtk and .vtp carry `point_arrays`."""
    kind = checked_format(path.suffix)
    if kind == "tck":
        write_tck(path, parts)
    elif kind == "vtp":
        write_vtp(path, Streamlines.joined(list(parts)), point_arrays or {})
    elif kind == "vtk":
        from autovoi.io.tractograms.polydata import write_vtk

        write_vtk(path, Streamlines.joined(list(parts)), point_arrays)
    else:
        (write_trk if kind == "trk" else write_trx)(path, Streamlines.joined(list(parts)), stored)
