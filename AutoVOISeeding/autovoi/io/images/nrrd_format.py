"""The header and the voxels of a NRRD file, in every spelling and encoding that the format allows.

No library serves. pynrrd 1.1 fails on 9 of the 15 valid forms in the tests, drops the accents of segments' names, and
inflates without limit. ITK has no bzip2, ignores the space units, and reads a file of the wrong size without a word.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.io.images.voxels import Packing, as_values, read_bytes, surplus
from autovoi.io.text import MOST_TEXT_BYTES, nearest

_PACKINGS: dict[str, Packing] = {"raw": "raw", "gz": "gzip", "gzip": "gzip", "bz2": "bzip2", "bzip2": "bzip2"}
_TEXT = ("ascii", "text", "txt", "hex")
_C_TYPES = {"char": "int8", "short": "int16", "": "int32", "longlong": "int64"}
_MOST_FILES = 2**20  # one for each slice of each volume
_MOST_CHARACTERS_PER_VALUE = 64  # a double needs 24
# fmt: off
_FIELDS = (
    "dimension", "type", "blocksize", "encoding", "endian", "content", "min", "max", "oldmin", "oldmax", "datafile",
    "lineskip", "byteskip", "number", "sampleunits", "sizes", "spacings", "thicknesses", "axismins", "axismaxs",
    "centers", "centerings", "labels", "units", "kinds", "space", "spacedimension", "spaceunits", "spaceorigin",
    "spacedirections", "measurementframe",
)
# fmt: on


@dataclass(frozen=True)
class NrrdHeader:
    fields: dict[str, str]
    """By name in lower case and without spaces, such as "spaceorigin"."""
    pairs: dict[str, str]
    """Its free `key:=value` lines."""
    listed_files: list[str]
    """The lines after "data file: LIST"."""
    end: int

    def vectors(self, field: str) -> list[np.ndarray | None]:
        """Each "(x, y, z)" of a field, and None for each "none"."""
        pattern, text = r"\(([^()]*)\)|none", self.fields[field].lower()
        if re.sub(pattern, "", text).strip():
            raise ValueError(f"{field} is not a list of vectors")
        found: list[np.ndarray | None] = []
        for inside in re.findall(pattern, text):
            vector = np.array(inside.split(","), float).reshape(3) if inside else None
            found.append(None if vector is None or np.isnan(vector).all() else vector)
        return found


def _unescaped(text: str) -> str:
    return "\\".join(part.replace("\\n", "\n") for part in text.split("\\\\"))


def read_header(path: Path) -> NrrdHeader:
    lines = []
    with path.open("rb") as stream:
        if not re.match(rb"(\xef\xbb\xbf)?NRRD00(0[1-5]|\.01)\s", stream.readline(64)):
            raise ValueError("no NRRD header")
        while line := stream.readline(MOST_TEXT_BYTES).decode("utf-8", "replace").strip():
            if stream.tell() > MOST_TEXT_BYTES:
                raise ValueError("the header has no end")
            lines.append(line)
        header = NrrdHeader({}, {}, [], stream.tell())
    for number, line in enumerate(lines):
        if line.startswith("#"):
            continue
        key, colon, value = line.partition(":")
        name = key.lower().replace(" ", "")
        if not colon:
            raise ValueError(f"the header line {line[:30]!r} has no colon")
        if name in _FIELDS and not value.startswith("="):
            if name in header.fields:
                raise ValueError(f"the field {key!r} is there twice")
            header.fields[name] = value.strip()
            if name == "datafile" and re.fullmatch(r"LIST(\s+\d+)?", value.strip()):
                header.listed_files.extend(lines[number + 1 :])
                break
        elif ":=" in line:
            key, _, value = line.partition(":=")
            header.pairs[key.strip()] = _unescaped(value.strip())
        elif close := nearest(name, _FIELDS, 0.8):
            raise InputError(f"the header has the unknown field {key!r}. Did you mean {close!r}?")
        else:  # some writers leave out the equals sign
            header.pairs[key.strip()] = value.strip()
    return header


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
