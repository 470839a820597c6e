"""The bytes of an image's voxels. No more is read or inflated than its header promises."""

import bz2
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal, cast

import numpy as np

from autovoi.core.errors import InputError

Packing = Literal["raw", "gzip", "bzip2"]
MOST_SPARE = 2**24
"""Bytes that may come with the voxels of a packed file: another format's header, or FreeSurfer's footer."""
_BLOCK = 2**23  # large blocks leave the GIL to other threads
_GZIP_MARK = b"\x1f\x8b"
_DEFLATE_RATIO = 1100  # gzip cannot pack more than 1032 to 1


def packing_of(path: Path) -> Packing:
    """By its content, since files are often misnamed."""
    with path.open("rb") as stream:
        return "gzip" if stream.read(2) == _GZIP_MARK else "raw"


def open_unpacked(path: Path) -> BinaryIO:
    return cast(BinaryIO, gzip.open(path)) if packing_of(path) == "gzip" else path.open("rb")


def _inflated(stream: BinaryIO) -> Iterator[bytes]:
    """Checksums are verified. A file may have several members, and padding after the last."""
    block = stream.read(_BLOCK)
    while True:
        inflater = zlib.decompressobj(16 + zlib.MAX_WBITS)
        while not inflater.eof:
            part = inflater.decompress(block, 4 * _BLOCK)
            if not part and not block:
                raise EOFError("the voxels end early")
            yield part
            if not inflater.eof:
                block = inflater.unconsumed_tail or stream.read(_BLOCK)
        block = inflater.unused_data + stream.read(2)
        if not block.startswith(_GZIP_MARK):
            return


def _unpacked(stream: BinaryIO, packing: Packing) -> Iterator[bytes]:
    if packing == "gzip":
        yield from _inflated(stream)
        return
    with bz2.open(stream) as unpacked:
        while block := unpacked.read(_BLOCK):
            yield block


def _cut_off(promised: int, held: int) -> InputError:
    return InputError(
        f"the file is cut off: its header promises {promised:,} bytes and it has {held:,}. "
        "Copy or export the file again."
    )


def surplus(promised: int) -> InputError:
    return InputError(
        f"it holds far more than the {promised:,} bytes that its header promises, so the header is damaged or belongs "
        "to other data. Copy or export the file again."
    )


def read_bytes(
    path: Path, size: int, packing: Packing, *, start: int = 0, skip: int = 0, spare: int | None = None
) -> np.ndarray:
    """`size` bytes of the data that begins at byte `start` of the file.

    `skip` bytes come before them once it is unpacked; -1 means that they are its last. At most `spare` may follow.
    """
    held = path.stat().st_size - start
    promised = max(skip, 0) + size
    if packing != "bzip2" and promised > held * (_DEFLATE_RATIO if packing == "gzip" else 1):
        raise _cut_off(promised, held)
    with path.open("rb") as stream:
        stream.seek(start)
        if packing == "raw":
            if skip >= 0 and spare is not None and held - promised > spare:
                raise surplus(promised)
            return np.fromfile(stream, np.uint8, size, offset=held - size if skip < 0 else skip)
        room = promised + (MOST_SPARE if spare is None or skip < 0 else spare)
        data, filled = np.empty(room, np.uint8), 0
        for block in _unpacked(stream, packing):
            if filled + len(block) > room:
                raise surplus(promised)
            data[filled : filled + len(block)] = np.frombuffer(block, np.uint8)
            filled += len(block)
    if filled < promised:
        raise _cut_off(promised, filled)
    return data[filled - size : filled] if skip < 0 else data[skip:promised]


def as_values(data: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Bytes as numbers, aligned and in this machine's byte order, as the kernels need them."""
    return np.require(data.view(dtype), dtype.newbyteorder("="), "A")


def scaled(values: np.ndarray, slope: float, intercept: float, any_scale: bool) -> np.ndarray:
    """With `any_scale`, a positive factor alone is not applied, which saves memory."""
    if not intercept and (slope == 1 or (any_scale and slope > 0)):
        return values
    with np.errstate(all="ignore"):
        return values * np.float32(slope) + np.float32(intercept)
