"""The lines of a legacy .vtk file. VTK's own reader crashes the process on some damaged files."""

import mmap
import re

import numpy as np

# fmt: off
_TYPES = {
    "float": ">f4", "double": ">f8", "int": ">i4", "unsigned_int": ">u4", "short": ">i2", "unsigned_short": ">u2",
    "long": ">i8", "unsigned_long": ">u8", "vtkidtype": ">i4", "vtktypeint32": ">i4", "vtktypeint64": ">i8",
    "vtktypeuint32": ">u4", "vtktypeuint64": ">u8",
}
# fmt: on
_CELLS = ("VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
_AFTER_GEOMETRY = ("POINT_DATA", "CELL_DATA", "FIELD")
_START = re.compile(rb"\s*# vtk DataFile Version (\d+).*\n(.*)\n\s*(ASCII|BINARY)\s+DATASET\s+POLYDATA\s", re.I)
_POINTS = re.compile(rb"POINTS[ \t]+\d+[ \t]+\w+", re.I)
_LINE = re.compile(rb"\s*([^\n]{0,256})\n?")
_KEYWORD = re.compile(rb"[A-Za-z_]{5}")  # longer than nan and inf
_BLANK_LINE = re.compile(rb"\n[ \t\r]*\n")


class _Reader:
    def __init__(self, content: bytes | mmap.mmap, at: int, binary: bool) -> None:
        self.content, self.at, self.binary = content, at, binary

    def words(self) -> list[str]:
        """Of the next line that is neither blank nor metadata; none at the end of the file."""
        while True:
            line = _LINE.match(self.content, self.at)
            assert line is not None
            self.at = line.end()
            words = line[1].decode("ascii", "replace").upper().split()
            if words != ["METADATA"]:
                return words
            end = _BLANK_LINE.search(self.content, self.at - 1)
            self.at = end.end() if end else len(self.content)

    def values(self, count: int, type_name: str) -> np.ndarray:
        dtype = np.dtype(_TYPES[type_name.lower()])
        if count < 0:
            raise ValueError("a count is negative")
        if self.binary:
            values = np.frombuffer(self.content, dtype, count, self.at)
            self.at += values.nbytes
            return values
        keyword = _KEYWORD.search(self.content, self.at)
        end = keyword.start() if keyword else len(self.content)
        text, self.at = self.content[self.at : end].strip(), end
        values = np.fromstring(text, float if dtype.kind == "f" else np.int64, sep=" ") if text else np.empty(0, int)
        if len(values) != count:
            raise ValueError(f"{len(values):,} values where {count:,} are promised")
        return values

    def _array(self, keyword: str, count: int) -> np.ndarray:
        found, type_name = self.words()
        if found != keyword:
            raise ValueError(f"no {keyword}")
        return self.values(count, type_name)

    def cells(self, count: int, size: int, version: int) -> tuple[np.ndarray, np.ndarray]:
        """Offsets and point numbers."""
        if version >= 5:
            return self._array("OFFSETS", count), self._array("CONNECTIVITY", size)
        # Each cell is its length and then its point numbers.
        values = self.values(size, "int")
        heads = [0]
        for _ in range(count):
            length = int(values[heads[-1]])
            if length < 0:
                raise ValueError("a line has a negative length")
            heads.append(heads[-1] + 1 + length)
        if heads[-1] != size:
            raise ValueError("the lines do not match their size")
        return np.array(heads) - np.arange(count + 1), np.delete(values, heads[:-1])


def read_legacy(content: bytes | mmap.mmap) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Points, the lines' offsets and point numbers, and whether the file is tagged as LPS."""
    start = _START.match(content[:2048])
    if not start:
        raise ValueError("no header of VTK polydata")
    offsets, numbers = np.zeros(1, int), np.empty(0, int)
    first = _POINTS.search(content, start.end())  # field data may come before
    if not first:
        raise ValueError("no points")
    reader = _Reader(content, first.start(), start[3].upper() == b"BINARY")
    _, count, type_name = reader.words()
    points = reader.values(3 * int(count), type_name).reshape(-1, 3)
    while (words := reader.words()) and words[0] not in _AFTER_GEOMETRY:
        if words[0] not in _CELLS or len(words) != 3:
            raise ValueError("a section is longer than its header says")
        cells = reader.cells(int(words[1]), int(words[2]), int(start[1]))
        if words[0] == "LINES":
            offsets, numbers = cells
    return points, offsets, numbers, b"SPACE=LPS" in start[2]
