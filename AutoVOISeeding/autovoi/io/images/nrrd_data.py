"""The voxels of a NRRD file: attached or in other files, in any encoding."""

import math
import re
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.io.images.nrrd_header import NrrdHeader
from autovoi.io.images.voxels import Packing, as_values, read_bytes, surplus

_PACKINGS: dict[str, Packing] = {"raw": "raw", "gz": "gzip", "gzip": "gzip", "bz2": "bzip2", "bzip2": "bzip2"}
_TEXT = ("ascii", "text", "txt", "hex")
_C_TYPES = {"char": "int8", "short": "int16", "": "int32", "longlong": "int64"}
_MOST_FILES = 2**20
_MOST_CHARACTERS_PER_VALUE = 64


def _number_type(header: NrrdHeader) -> np.dtype:
    name = header.fields["type"].lower().replace(" ", "").replace("unsigned", "u").removeprefix("signed")
    if name in ("float", "double"):
        dtype = np.dtype("float32" if name == "float" else "float64")
    elif match := re.fullmatch(r"(u?int(?:8|16|32|64))(?:_t)?", name):
        dtype = np.dtype(match[1])
    elif name and (match := re.fullmatch(r"(u?)(char|short|longlong|)(?:int)?", name)):
        dtype = np.dtype(match[1] + _C_TYPES[match[2]])
    else:
        raise InputError(f"its voxels are of the type {header.fields['type']!r}, not numbers. Export the image again.")
    if dtype.itemsize == 1 or header.fields["encoding"].lower() in ("ascii", "text", "txt"):
        return dtype
    return dtype.newbyteorder(">" if {"little": False, "big": True}[header.fields["endian"].lower()] else "<")


def data_files(path: Path, header: NrrdHeader) -> list[Path]:
    name = header.fields.get("datafile")
    if name is None:
        return [path]
    names = header.listed_files or [name]
    if match := re.fullmatch(r"(\S*%\d{0,2}d\S*)\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(\s+\d+)?", name):
        first, last, step = int(match[2]), int(match[3]), int(match[4])
        indices = range(first, last + (1 if step > 0 else -1), step)
        if not 0 < len(indices) <= _MOST_FILES:
            raise ValueError(f"it names {len(indices)} data files")
        names = [match[1] % index for index in indices]
    files = []
    for name in names:
        files.append(path.parent / name)
        if not files[-1].is_file():
            raise InputError(f"its data file {files[-1].name} is missing. Keep it beside the header.")
    return files


def _after_lines(file: Path, start: int, lines: int) -> int:
    with file.open("rb") as stream:
        stream.seek(start)
        for _ in range(lines):
            if not stream.readline(2**20).endswith(b"\n"):
                raise ValueError(f"it does not have the {lines:,} lines that the header says to skip")
        return stream.tell()


def _from_text(file: Path, start: int, count: int, dtype: np.dtype, encoding: str) -> np.ndarray:
    if file.stat().st_size - start > count * _MOST_CHARACTERS_PER_VALUE + 4096:
        raise surplus(count * dtype.itemsize)
    text = file.read_bytes()[start:].decode("ascii")
    if encoding == "hex":
        values = as_values(np.frombuffer(bytearray.fromhex("".join(text.split())), np.uint8), dtype)
    else:
        values = np.array(text.replace(",", " ").split(), float).astype(dtype)
    if len(values) != count:
        raise ValueError(f"it has {len(values):,} values, not {count:,}")
    return values


def _from_file(file: Path, header: NrrdHeader, count: int) -> np.ndarray:
    dtype, encoding = _number_type(header), header.fields["encoding"].lower()
    lines, skip = int(header.fields.get("lineskip", 0)), int(header.fields.get("byteskip", 0))
    if lines < 0 or skip < -1:
        raise ValueError("a skip is negative")
    start = _after_lines(file, 0 if "datafile" in header.fields else header.end, lines)
    if encoding in _TEXT:
        return _from_text(file, start + max(skip, 0), count, dtype, encoding)
    if encoding not in _PACKINGS:
        raise InputError(f"its encoding {encoding[:20]!r} is not supported. Save it as raw or gzip.")
    size = count * dtype.itemsize
    # Padding is allowed. More than that means a wrong size or type, which would scramble the image.
    spare = max(4096, size // 100)
    return as_values(read_bytes(file, size, _PACKINGS[encoding], start=start, skip=skip, spare=spare), dtype)


def read_data(files: list[Path], header: NrrdHeader, sizes: list[int]) -> np.ndarray:
    """With the axes in the header's order."""
    count, rest = divmod(math.prod(sizes), len(files))
    if rest:
        raise ValueError(f"its sizes do not fit {len(files)} data files")
    parts = [_from_file(file, header, count) for file in files]
    return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(sizes, order="F")
