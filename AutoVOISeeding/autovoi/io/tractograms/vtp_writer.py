"""Writing .vtp files. VTK's own writer takes several times as long to pack them, and long to load."""

import html
import zlib
from functools import lru_cache
from pathlib import Path

import numpy as np
from isal import isal_zlib

from autovoi.bundles.streamlines import Streamlines

_BLOCK = 2**18  # bytes that are packed together
_KINDS = {"f": "Float", "i": "Int", "u": "UInt"}


def _is_rounded(points: np.ndarray) -> bool:
    """Coordinates that end in zeros pack to half their size. Others hardly pack at all."""
    return bool(len(points)) and not (points[:: 1 + len(points) // 100].view(np.uint32) & 0xFF).any()


@lru_cache(16)
def _packed_count(block: bytes) -> bytes:
    """Point numbers count up alike in every file. zlib packs those twice as well as ISA-L, but slowly."""
    return zlib.compress(block, 1)


def _stored(values: np.ndarray, packs: bool, counts_up: bool) -> list[bytes | memoryview]:
    """An array's header, and then its data."""
    data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data
    if not packs:
        return [np.array([len(data)], "<u8").tobytes(), data]
    blocks = [data[start : start + _BLOCK] for start in range(0, len(data), _BLOCK)]
    packed = [_packed_count(bytes(block)) if counts_up else isal_zlib.compress(block, 3) for block in blocks]
    header = [len(blocks), _BLOCK, len(data) % _BLOCK, *map(len, packed)]
    return [np.array(header, "<u8").tobytes(), *packed]


def write_vtp(path: Path, lines: Streamlines, point_arrays: dict[str, np.ndarray]) -> None:
    """Tagged as RAS, as a .vtk file is."""
    count, packs = len(lines.points_ras), _is_rounded(lines.points_ras)
    parts: list[bytes | memoryview] = []

    def element(name: str, values: np.ndarray) -> str:
        offset, kind = sum(map(len, parts)), f"{_KINDS[values.dtype.kind]}{8 * values.itemsize}"
        parts.extend(_stored(values, packs, counts_up=name == "connectivity"))
        components = int(np.prod(values.shape[1:]))
        return (
            f'<DataArray type="{kind}" Name="{html.escape(name)}" NumberOfComponents="{components}" '
            f'format="appended" offset="{offset}"/>'
        )

    index = np.int32 if count < 2**31 else np.int64
    compressor = ' compressor="vtkZLibDataCompressor"' if packs else ""
    tensors = [f' Tensors="{html.escape(name)}"' for name, values in point_arrays.items() if values.shape[1:] == (9,)]
    text = [
        f'<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64"{compressor}>',
        "<PolyData><FieldData>",
        '<Array type="String" Name="SPACE" NumberOfTuples="1" format="ascii">82 65 83 0</Array>',  # "RAS"
        f'</FieldData><Piece NumberOfPoints="{count}" NumberOfLines="{len(lines)}">',
        f"<PointData{tensors[-1] if tensors else ''}>",
        *(element(name, values) for name, values in point_arrays.items()),
        f"</PointData><Points>{element('Points', lines.points_ras)}</Points><Lines>",
        element("connectivity", np.arange(count, dtype=index)),
        element("offsets", lines.offsets[1:].astype(index)),
        '</Lines></Piece></PolyData><AppendedData encoding="raw">_',
    ]
    with path.open("wb") as stream:
        stream.writelines([b'<?xml version="1.0"?>\n', "\n".join(text).encode(), *parts])
        stream.write(b"\n</AppendedData></VTKFile>\n")
