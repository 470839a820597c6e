"""The lines of legacy .vtk and XML .vtp files.

VTK 9.6's own readers crash the process, which may be Slicer, on 3 % of the damaged files of the mutation tests.
"""

import base64
import lzma
import mmap
import re
import zlib
from xml.etree import ElementTree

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
_APPENDED = re.compile(rb"<AppendedData\s+encoding\s*=\s*[\"'](raw|base64)[\"']\s*>\s*_")
_LZ4_RATIO = 256  # the most that it can pack

Lines = tuple[np.ndarray, np.ndarray, np.ndarray, bool]
"""Points, the lines' offsets and point numbers, and whether the file is tagged as LPS."""


def _from_text(text: str | bytes, dtype: np.dtype) -> np.ndarray:
    if not text.strip():
        return np.empty(0, int)
    return np.fromstring(text.strip(), float if dtype.kind == "f" else np.int64, sep=" ")


def _counted(values: np.ndarray, count: int) -> np.ndarray:
    if len(values) != count:
        raise ValueError(f"{len(values):,} values where {count:,} are promised")
    return values


class _LegacyFile:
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
        text, self.at = self.content[self.at : end], end
        return _counted(_from_text(text, dtype), count)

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


def read_legacy(content: bytes | mmap.mmap) -> Lines:
    start = _START.match(content[:2048])
    if not start:
        raise ValueError("no header of VTK polydata")
    offsets, numbers = np.zeros(1, int), np.empty(0, int)
    first = _POINTS.search(content, start.end())  # field data may come before
    if not first:
        raise ValueError("no points")
    reader = _LegacyFile(content, first.start(), start[3].upper() == b"BINARY")
    _, count, type_name = reader.words()
    points = reader.values(3 * int(count), type_name).reshape(-1, 3)
    while (words := reader.words()) and words[0] not in _AFTER_GEOMETRY:
        if words[0] not in _CELLS or len(words) != 3:
            raise ValueError("a section is longer than its header says")
        cells = reader.cells(int(words[1]), int(words[2]), int(start[1]))
        if words[0] == "LINES":
            offsets, numbers = cells
    return points, offsets, numbers, b"SPACE=LPS" in start[2]


def _decoded(text: bytes) -> bytes:
    """Base64 that may be several runs, each with its own padding."""
    return b"".join(base64.b64decode(run) for run in re.findall(rb"[^=]+=*", b"".join(text.split())))


def _unpacked(block: bytes, size: int, compressor: str) -> bytes:
    """At most one byte more than `size`."""
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, size + 1)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(block, size + 1)
    if compressor != "vtkLZ4DataCompressor" or size > _LZ4_RATIO * len(block):
        raise ValueError(f"a block cannot be unpacked with {compressor}")
    from vtkmodules.vtkIOCore import vtkLZ4DataCompressor

    unpacker, data = vtkLZ4DataCompressor(), bytearray(size)
    unpacker.AddObserver("ErrorEvent", lambda *_: None)  # or VTK prints it
    return bytes(data[: unpacker.Uncompress(block, len(block), data, size)])


class _XmlFile:
    def __init__(self, content: bytes) -> None:
        if b"</VTKFile>" not in content[-1024:]:
            raise EOFError("the file ends early")
        self.appended, self.is_raw = memoryview(b""), True
        if match := _APPENDED.search(content):
            self.appended = memoryview(content)[match.end() : content.rindex(b"</AppendedData>")]
            self.is_raw = match[1] == b"raw"
            content = content[: match.start()] + b"</VTKFile>"
        if b"<!DOCTYPE" in content:  # its entities could expand without bound
            raise ValueError("it has a DOCTYPE")
        self.root = ElementTree.fromstring(content)
        self.offsets = [int(array.attrib["offset"]) for array in self.root.iterfind(".//*[@offset]")]

    def _type(self, name: str) -> np.dtype:
        if not re.fullmatch(r"(U?Int|Float)\d+|String", name):
            raise ValueError(f"an array has the type {name!r}")
        big = {"BigEndian": True, "LittleEndian": False}[self.root.get("byte_order", "LittleEndian")]
        return np.dtype("uint8" if name == "String" else name.lower()).newbyteorder(">" if big else "<")

    def _stored(self, array: ElementTree.Element) -> bytes | memoryview:
        if array.attrib["format"] == "binary":
            return _decoded(_text(array).encode())
        start = int(array.attrib["offset"])
        end = min((offset for offset in self.offsets if offset > start), default=None)
        return self.appended[start:end] if self.is_raw else _decoded(bytes(self.appended[start:end]))

    def _bytes(self, array: ElementTree.Element, most: int) -> bytes | memoryview:
        stored, word = self._stored(array), self._type(self.root.get("header_type", "UInt32"))
        first = int(np.frombuffer(stored, word, 1)[0])
        if not (compressor := self.root.get("compressor")):
            return stored[word.itemsize : word.itemsize + first]
        # The number of blocks, the size of a block and of the last one, and then the packed size of each.
        _, usual, last, *packed_sizes = np.frombuffer(stored, word, 3 + first).tolist()
        at, blocks = (3 + first) * word.itemsize, []
        for number, packed in enumerate(packed_sizes, 1):
            size = last if number == first and last else usual
            most -= size
            if most < 0:
                raise ValueError("an array is longer than its header says")
            blocks.append(_unpacked(bytes(stored[at : at + packed]), size, compressor))
            at += packed
        return b"".join(blocks)

    def values(self, array: ElementTree.Element | None, count: int, *, exactly: bool = True) -> np.ndarray:
        if not count:
            return np.empty(0, int)
        if array is None:
            raise ValueError("an array is missing")
        dtype = self._type(array.attrib["type"])
        if array.attrib["format"] == "ascii":
            values = _from_text(_text(array), dtype)
        else:
            values = np.frombuffer(self._bytes(array, count * dtype.itemsize), dtype)
        return _counted(values, count) if exactly else values


def _text(array: ElementTree.Element) -> str:
    """Without that of the information keys inside it."""
    return (array.text or "") + "".join(child.tail or "" for child in array)


def read_xml(content: bytes) -> Lines:
    file = _XmlFile(content)
    pieces = file.root.findall("PolyData/Piece")
    if not pieces:
        raise ValueError("no polydata")
    points, offsets, numbers = [], [np.zeros(1, np.int64)], []
    points_before = numbers_before = 0
    for piece in pieces:
        count = int(piece.attrib["NumberOfPoints"])
        points.append(file.values(piece.find("Points/DataArray"), 3 * count).reshape(-1, 3))
        ends = file.values(piece.find("Lines/*[@Name='offsets']"), int(piece.get("NumberOfLines", 0))).astype(np.int64)
        used = file.values(piece.find("Lines/*[@Name='connectivity']"), int(ends.max(initial=0))).astype(np.int64)
        offsets.append(ends + numbers_before)
        numbers.append(used + points_before)
        points_before += count
        numbers_before += len(used)
    tag = file.root.find("PolyData/FieldData/*[@Name='SPACE']")
    space = b"" if tag is None else file.values(tag, 256, exactly=False).astype(np.uint8).tobytes()
    return np.concatenate(points), np.concatenate(offsets), np.concatenate(numbers), space.startswith(b"LPS")
