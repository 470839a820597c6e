"""FreeSurfer images: .mgz and .mgh."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.freesurfer.mghformat import MGHHeader

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import Grid
from autovoi.core.limits import check_image_size
from autovoi.io.files import parsing
from autovoi.io.images.voxels import as_values, open_unpacked, packing_of, read_bytes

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
            size = self.grid.size * self.volumes * self.dtype.itemsize
            data = read_bytes(self.path, size, packing_of(self.path), skip=_VOXELS_START)
            return as_values(data, self.dtype).reshape((*self.grid.shape, self.volumes), order="F")


def open_mgh(path: Path) -> Mgh:
    with parsing(path, "a FreeSurfer image"), open_unpacked(path) as stream, np.errstate(all="ignore"):
        fields = stream.read(_FIELDS_END)
        header = MGHHeader(fields, check=False)
        if header["version"] % 256 != 1:  # the higher bytes may state an intent
            raise ValueError("no MGH header")
        if not any(fields[_HAS_ORIENTATION]):  # nibabel would make one up
            raise InputError(
                "the header has no orientation, so left and right cannot be told. Convert the scan again from DICOM."
            )
        *shape, volumes = (int(size) for size in header["dims"])
        check_image_size(shape, volumes)
        return Mgh(path, header.get_data_dtype(), Grid(tuple(shape), header.get_affine()), volumes)
