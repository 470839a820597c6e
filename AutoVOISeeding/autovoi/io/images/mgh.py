"""FreeSurfer images: .mgz and .mgh."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader

from autovoi.core.findings import Finding
from autovoi.core.grid import Grid
from autovoi.io.files import parsing
from autovoi.io.images.voxels import (
    count_volumes,
    no_orientation,
    open_unpacked,
    read_values,
)

EXTENSIONS = (".mgz", ".mgh", ".mgh.gz")
_FIELDS_END, _VOXELS_START = 90, 284
_HAS_ORIENTATION = slice(28, 30)


@dataclass(frozen=True, eq=False)
class Mgh:
    """A checked header. `grid` is in scanner coordinates, not in FreeSurfer's surface coordinates."""

    path: Path
    dtype: np.dtype
    grid: Grid
    volumes: int
    findings: tuple[Finding, ...] = ()

    @property
    def data_file(self) -> Path:
        return self.path

    def read(self, *, any_scale: bool = False) -> np.ndarray:
        """(X, Y, Z, volumes). The format has no scale factor."""
        with parsing(self.path, "a FreeSurfer image"):
            data = read_values(self.path, self.grid.size * self.volumes, self.dtype, _VOXELS_START)
            return data.reshape((*self.grid.shape, self.volumes), order="F")


def open_mgh(path: Path) -> Mgh:
    with parsing(path, "a FreeSurfer image"), open_unpacked(path) as stream, np.errstate(all="ignore"):
        fields = stream.read(_FIELDS_END)
        header = MGHHeader(fields, check=False)
        if header["version"] % 256 != 1:  # the higher bytes may state an intent
            raise ValueError("no MGH header")
        if not any(fields[_HAS_ORIENTATION]):  # nibabel would make one up
            raise no_orientation("the header has no orientation")
        sizes = tuple(int(size) for size in header["dims"])
        volumes = count_volumes(sizes)
        return Mgh(path, header.get_data_dtype(), Grid(sizes[:3], header.get_affine()), volumes)
