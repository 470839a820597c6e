"""MRtrix images: .mif, .mif.gz and .mih."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import Grid
from autovoi.io.files import parsing
from autovoi.io.images.voxels import (
    as_values,
    count_volumes,
    no_orientation,
    open_unpacked,
    packing_of,
    read_bytes,
    scaled,
)
from autovoi.io.text import MOST_TEXT_BYTES

EXTENSIONS = (".mif", ".mif.gz", ".mih")
Header = dict[str, list[str]]


def read_header(path: Path, kind: str) -> Header:
    """The lines of each key in the header of an MRtrix "image" or "tracks" file."""
    header: Header = {}
    with open_unpacked(path) as stream:
        if stream.readline(64).strip() != f"mrtrix {kind}".encode():
            raise ValueError("no MRtrix header")
        while stream.tell() < MOST_TEXT_BYTES and (raw := stream.readline(MOST_TEXT_BYTES)):
            line = raw.decode("utf-8", "replace").partition("#")[0].strip()
            if line == "END":
                return header
            key, _, value = line.partition(":")
            header.setdefault(key.strip().lower(), []).append(value.strip())
    if path.suffix.lower() == ".mih":  # a header on its own need not mark its end
        return header
    raise EOFError("the header has no end")


def number_type(name: str) -> np.dtype:
    match = re.fullmatch(r"(u?int|float)(8|16|32|64)(le|be)?", name.lower())
    if not match:
        raise InputError(f"its values are of the type {name[:20]!r}. Convert them to real numbers with MRtrix.")
    return np.dtype(match[1] + match[2]).newbyteorder(">" if match[3] == "be" else "<")


def _numbers(lines: list[str]) -> np.ndarray:
    return np.array([line.split(",") for line in lines], float)


@dataclass(frozen=True, eq=False)
class Mif:
    """A checked header. `grid` has the axes in the order of storage, as in the NIfTI that MRtrix would write."""

    path: Path
    header: Header
    grid: Grid
    volumes: int
    sizes: list[int]
    stored_axes: list[int]
    """The header's axes, from the one that runs fastest in the file."""
    backwards: list[bool]
    data_file: Path
    offset: int
    findings: tuple[Finding, ...] = ()

    def _values(self) -> np.ndarray:
        count, name = math.prod(self.sizes), self.header["datatype"][0]
        packing = packing_of(self.path)
        if name.lower() == "bit":
            return np.unpackbits(read_bytes(self.data_file, -(-count // 8), packing, skip=self.offset), count=count)
        dtype = number_type(name)
        return as_values(read_bytes(self.data_file, count * dtype.itemsize, packing, skip=self.offset), dtype)

    def read(self, *, any_scale: bool = False) -> np.ndarray:
        """(X, Y, Z, volumes)."""
        with parsing(self.path, "an MRtrix image"):
            if not self.data_file.is_file():
                raise InputError(f"its data file {self.data_file.name} is missing. Keep it beside the header.")
            data = self._values().reshape([self.sizes[axis] for axis in self.stored_axes], order="F")
            spatial = [place for place, axis in enumerate(self.stored_axes) if axis < 3]
            others = [self.stored_axes.index(axis) for axis in range(3, len(self.sizes))]
            data = np.flip(data, tuple(place for place in others if self.backwards[self.stored_axes[place]]))
            data = data.transpose(spatial + others).reshape((*self.grid.shape, self.volumes), order="F")
            intercept, slope = _numbers(self.header.get("scaling", ["0,1"]))[0]
            return scaled(data, slope, intercept, any_scale)

    @property
    def header_axes(self) -> np.ndarray:
        """The world directions of the header's axes, along which its keys give directions."""
        axes = _numbers(self.header["transform"][:3]).reshape(3, 4)[:, :3]
        return axes / np.linalg.norm(axes, axis=0)

    def phase_encodings(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Where the volumes differ in them and so have a table: each direction in world axes, with its volumes."""
        with suppress(KeyError, ValueError):
            table = _numbers(self.header["pe_scheme"])[:, :3]
            rows = [row for row in dict.fromkeys(map(tuple, table)) if np.abs(row).sum() == 1]
            return [(self.header_axes @ row, np.flatnonzero((table == row).all(axis=1))) for row in rows]
        return []

    def gradient_table(self) -> np.ndarray | None:
        """Rows of x, y, z and b, in world axes."""
        if "dw_scheme" not in self.header:
            return None
        with parsing(self.path, "an MRtrix image"):
            return _numbers(self.header["dw_scheme"])[:, [0, 1, 2, 3]]


def open_mif(path: Path) -> Mif:
    with parsing(path, "an MRtrix image"), np.errstate(all="ignore"):
        header = read_header(path, "image")
        sizes = [int(size) for size in header["dim"][0].split(",")]
        volumes = count_volumes(sizes)
        if "transform" not in header:
            raise no_orientation("the header has no transform")
        layout = [word.strip() for word in header["layout"][0].split(",")]
        ranks, backwards = [abs(int(word)) for word in layout], [word.startswith("-") for word in layout]
        if not len(set(ranks)) == len(ranks) == len(sizes):
            raise ValueError("the layout does not fit the dimensions")
        stored_axes = sorted(range(len(sizes)), key=ranks.__getitem__)

        affine = np.eye(4)
        affine[:3] = _numbers(header["transform"][:3]).reshape(3, 4)
        spacing = _numbers(header["vox"])[0, :3]
        if not (spacing > 0).all():
            raise ValueError("a voxel size is not positive")
        affine[:3, :3] *= spacing
        for axis in np.flatnonzero(backwards[:3]):
            affine[:, 3] += affine[:, axis] * (sizes[axis] - 1)
            affine[:, axis] *= -1
        spatial = [axis for axis in stored_axes if axis < 3]
        grid = Grid(tuple(sizes[axis] for axis in spatial), affine[:, [*spatial, 3]])

        if len(header["file"]) > 1:
            raise InputError("its voxels are in several files. Join them with: mrconvert IMAGE joined.mif")
        name, offset = re.fullmatch(r"(.*?)(?:\s+(\d+))?", header["file"][0]).groups("0")  # type: ignore[union-attr]
        data_file = path if name == "." else path.parent / name
        return Mif(path, header, grid, volumes, sizes, stored_axes, backwards, data_file, int(offset))
