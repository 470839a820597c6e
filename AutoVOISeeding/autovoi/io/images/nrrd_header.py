"""The header of a NRRD file, in every spelling that the format allows."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.io.text import nearest

_MOST_BYTES = 2**24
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
        while line := stream.readline(_MOST_BYTES).decode("utf-8", "replace").strip():
            if stream.tell() > _MOST_BYTES:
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
