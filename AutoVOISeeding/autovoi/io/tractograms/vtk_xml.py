"""The lines of a .vtp file. VTK's own reader crashes the process on some damaged files."""

import base64
import lzma
import re
import zlib
from xml.etree import ElementTree

import numpy as np

_APPENDED = re.compile(rb"<AppendedData\s+encoding\s*=\s*[\"'](raw|base64)[\"']\s*>\s*_")
_LZ4_RATIO = 256  # the most that it can pack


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


class _File:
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
            values = np.fromstring(_text(array).strip(), float if dtype.kind == "f" else np.int64, sep=" ")
        else:
            values = np.frombuffer(self._bytes(array, count * dtype.itemsize), dtype)
        if exactly and len(values) != count:
            raise ValueError(f"{len(values):,} values where {count:,} are promised")
        return values


def _text(array: ElementTree.Element) -> str:
    """Without that of the information keys inside it."""
    return (array.text or "") + "".join(child.tail or "" for child in array)


def read_xml(content: bytes) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Points, the lines' offsets and point numbers, and whether the file is tagged as LPS."""
    file = _File(content)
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
