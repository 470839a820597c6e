"""The bytes of an image's voxels. No more is read or inflated than its header promises.

nibabel reads the headers of NIfTI and MGH. Its own reading of voxels stops short of gzip's checksum, and so would pass
a damaged file.
"""

import bz2
import gzip
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Literal, cast

import numpy as np
from isal import isal_zlib

from autovoi.core.errors import InputError
from autovoi.core.limits import check_image_size

Packing = Literal["raw", "gzip", "bzip2"]
_MOST_SPARE = 2**24  # bytes beside the voxels of a packed file: another format's header, or FreeSurfer's footer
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
        inflater = isal_zlib.decompressobj(16 + isal_zlib.MAX_WBITS)  # three times as fast as zlib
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


def no_orientation(lacking: str) -> InputError:
    return InputError(f"{lacking}, so left and right cannot be told. Convert the scan again from DICOM.")


def count_volumes(sizes: Sequence[int]) -> int:
    """Of an image with these sizes, the spatial ones first. One that is flat, empty or too large is refused."""
    if len(sizes) < 3:
        raise InputError(f"the image has {len(sizes)} dimensions. Give a volume, not a single slice.")
    volumes = math.prod(sizes[3:]) if min(sizes) > 0 else 0
    check_image_size(sizes[:3], volumes)
    return volumes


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
        room = promised + (_MOST_SPARE if spare is None or skip < 0 else spare)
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


def read_values(path: Path, count: int, dtype: np.dtype, skip: int) -> np.ndarray:
    """Of a file that may be gzipped."""
    return as_values(read_bytes(path, count * dtype.itemsize, packing_of(path), skip=skip), dtype)


def scaled(values: np.ndarray, slope: float, intercept: float, any_scale: bool) -> np.ndarray:
    """With `any_scale`, a positive factor alone is not applied, which saves memory."""
    if not intercept and (slope == 1 or (any_scale and slope > 0)):
        return values
    with np.errstate(all="ignore"):
        return values * np.float32(slope) + np.float32(intercept)
