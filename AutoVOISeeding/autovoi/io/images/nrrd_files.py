"""NRRD volumes: DWI, tensors, masks and Slicer segmentations."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import nrrd
import numpy as np
from isal import igzip

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding
from autovoi.core.grid import LPS, Grid, in_layers
from autovoi.core.limits import check_image_size
from autovoi.io.files import parsing
from autovoi.io.images.nrrd_format import NrrdHeader, data_files, read_data, read_header
from autovoi.io.images.voxels import no_orientation
from autovoi.models.gradients import Gradients
from autovoi.models.tensors import FULL
from autovoi.vois.voi import Voi

EXTENSIONS = (".nrrd", ".nhdr")
_TO_RAS = {
    **dict.fromkeys(["rightanteriorsuperior", "ras"], np.eye(3)),
    **dict.fromkeys(["leftanteriorsuperior", "las"], np.diag([-1.0, 1, 1])),
    **dict.fromkeys(["leftposteriorsuperior", "lps"], LPS),
}
_MM_PER_UNIT = {
    "|[?]+|mm|millimet(er|re)s?": 1.0,
    "cm|centimet(er|re)s?": 10.0,
    "m|met(er|re)s?": 1e3,
    "[u\u00b5\u03bc]m|microns?|micromet(er|re)s?": 1e-3,
    "nm|nanomet(er|re)s?": 1e-6,
}


@dataclass(frozen=True, eq=False)
class Nrrd:
    """A checked header. No voxel is read until `read`."""

    path: Path
    header: NrrdHeader
    sizes: list[int]
    grid: Grid
    volumes: int
    volume_axis: int | None
    frame: np.ndarray
    """Takes the file's gradients or tensors to world RAS."""
    findings: tuple[Finding, ...] = ()

    @property
    def data_files(self) -> list[Path]:
        with parsing(self.path, "NRRD"):
            return data_files(self.path, self.header)

    @property
    def data_file(self) -> Path:
        return self.data_files[0]

    @property
    def is_dwi(self) -> bool:
        return any(key.upper().startswith("DWMRI_") for key in self.header.pairs)

    def read(self, *, any_scale: bool = False) -> np.ndarray:
        """(X, Y, Z, volumes). The format has no scale factor."""
        with parsing(self.path, "NRRD"), np.errstate(all="ignore"):
            data = read_data(self.data_files, self.header, self.sizes)
            return data[..., None] if self.volume_axis is None else np.moveaxis(data, self.volume_axis, -1)

    def _numbered(self, kind: str) -> dict[int, np.ndarray]:
        """The numbers under each key DWMRI_`kind`_N, by N."""
        found = {}
        for key, text in self.header.pairs.items():
            if match := re.fullmatch(rf"DWMRI_{kind}_(\d+)", key, re.IGNORECASE):
                found[int(match[1])] = np.array(text.split(), float)
        return found

    def _vectors(self) -> np.ndarray:
        listed = {index: vector.reshape(3) for index, vector in self._numbered("gradient").items()}
        for index, matrix in self._numbered("B-matrix").items():
            values, axes = np.linalg.eigh(matrix[FULL].reshape(3, 3))
            listed.setdefault(index, np.sqrt(max(values[2], 0)) * axes[:, 2])
        repeats = {index: int(count[0]) for index, count in self._numbered("NEX").items()}
        vectors: list[np.ndarray] = []
        while len(vectors) <= self.volumes and len(vectors) in listed:
            vectors += [listed[len(vectors)]] * min(max(repeats.get(len(vectors), 1), 1), self.volumes + 1)
        if len(vectors) != self.volumes:
            lacking = f", and none has the number {len(vectors)}" if len(vectors) < self.volumes else ""
            raise InputError(
                f"the counts disagree: the header lists {len(listed)} gradients for {self.volumes} volumes{lacking}. "
                "Convert the scan again from DICOM."
            )
        return np.nan_to_num(np.array(vectors), posinf=0, neginf=0)

    def gradients(self) -> Gradients:
        """b is the header's b-value scaled by each vector's squared length, relative to the longest."""
        with parsing(self.path, "a NRRD DWI"), np.errstate(all="ignore"):
            table = self._vectors()
            nominal = [text for key, text in self.header.pairs.items() if key.lower() == "dwmri_b-value"]
            if not nominal:
                raise InputError("the header has no DWMRI_b-value. Convert the scan again from DICOM.")
            lengths = np.maximum(np.linalg.norm(table, axis=1), 1e-30)
            b_values = float(nominal[0]) * (lengths / lengths.max()) ** 2
            return Gradients(np.round(b_values, 6), table / lengths[:, None], self.frame)


def _mm_per_unit(header: NrrdHeader) -> np.ndarray:
    """Along each axis of the file's space."""
    text, factors = header.fields.get("spaceunits", ""), []
    for unit in re.findall(r'"([^"]*)"', text) or text.split() or ["mm"]:
        fitting = [mm for pattern, mm in _MM_PER_UNIT.items() if re.fullmatch(pattern, unit.strip().lower())]
        if not fitting:
            raise InputError(f"its space unit {unit[:20]!r} is no known length. Save the image in mm.")
        factors.append(fitting[0])
    return np.broadcast_to(factors, 3)


def open_nrrd(path: Path) -> Nrrd:
    with parsing(path, "NRRD"), np.errstate(all="ignore"):
        header = read_header(path)
        fields = header.fields
        to_ras = _TO_RAS.get(re.sub(r"[-_ ]", "", fields.get("space", "").lower()))
        if to_ras is None or "spacedirections" not in fields:
            raise no_orientation("the header has no anatomical space or no space directions")
        sizes = [int(size) for size in fields["sizes"].split()]
        rows = header.vectors("spacedirections")
        spatial = [axis for axis, row in enumerate(rows) if row is not None]
        others = [axis for axis in range(len(sizes)) if axis not in spatial]
        if len(spatial) != 3 or len(others) > 1 or len(rows) != len(sizes):
            raise InputError(f"it has {len(spatial)} spatial axes among {len(sizes)}. Give a 3D or 4D volume.")
        shape, volumes = tuple(sizes[axis] for axis in spatial), sizes[others[0]] if others else 1
        check_image_size(shape, volumes)
        affine, to_ras_mm = np.eye(4), to_ras * _mm_per_unit(header)
        affine[:3, :3] = to_ras_mm @ np.array([rows[axis] for axis in spatial]).T
        if "spaceorigin" in fields:
            affine[:3, 3] = to_ras_mm @ np.array(header.vectors("spaceorigin"), float).reshape(3)
        frame = to_ras
        if "measurementframe" in fields:  # each vector on the header line is a column of the frame
            frame = to_ras @ np.array(header.vectors("measurementframe"), float).T
        if not np.isfinite(frame).all() or not 1e-3 < abs(np.linalg.det(frame)) < 1e3:
            raise InputError("the measurement frame is singular. Convert the scan again from DICOM.")
        return Nrrd(path, header, sizes, Grid(shape, affine), volumes, others[0] if others else None, frame)


def _write(path: Path, data: np.ndarray, grid: Grid, kind: str, fields: Mapping[str, object]) -> None:
    """Write (components, X, Y, Z) in LPS, as Slicer itself does."""
    header = {
        "space": "left-posterior-superior",
        "space directions": np.vstack([np.full(3, np.nan), (LPS @ grid.affine[:3, :3]).T]),
        "space origin": LPS @ grid.affine[:3, 3],
        "kinds": [kind, "domain", "domain", "domain"],
        "encoding": "raw",
    }
    if len(data) == 1:
        data, header["kinds"], header["space directions"] = data[0], ["domain"] * 3, (LPS @ grid.affine[:3, :3]).T
    # pynrrd writes ASCII only: other text goes in as a marker and is swapped for UTF-8 afterwards.
    wide = {key: value for key, value in fields.items() if isinstance(value, str) and not value.isascii()}
    raw = io.BytesIO()
    nrrd.write(raw, data, {**header, **fields, **dict.fromkeys(wide, "?")})
    text, blank, voxels = raw.getvalue().partition(b"\n\n")
    for key, value in wide.items():
        text = text.replace(f"\n{key}:=?".encode(), f"\n{key}:={value}".encode(errors="replace"))
    # ISA-L packs several times as fast as pynrrd would.
    path.write_bytes(text.replace(b"encoding: raw", b"encoding: gzip", 1) + blank + igzip.compress(voxels, mtime=0))


def write_tensors(path: Path, tensors_ras: np.ndarray, grid: Grid) -> None:
    """The tensors stay in RAS: the measurement frame takes them to the file's LPS space."""
    _write(path, np.moveaxis(tensors_ras, -1, 0), grid, "3D-symmetric-matrix", {"measurement frame": LPS})


def write_segmentation(path: Path, vois: Sequence[Voi], stored: Grid) -> None:
    """A .seg.nrrd with names and colours. VOIs that overlap go in separate layers."""
    layers, places = in_layers([voi.voxels for voi in vois], [voi.id for voi in vois], stored.size)
    fields = {"Segmentation_MasterRepresentation": "Binary labelmap"}
    for index, (voi, layer) in enumerate(zip(vois, places, strict=True)):
        values = {
            "ID": f"voi_{voi.id:03d}",
            "Name": voi.name.replace("\\", "\\\\"),
            "NameAutoGenerated": "0",
            "Color": " ".join(f"{channel:.6g}" for channel in voi.colour),
            "ColorAutoGenerated": "0",
            "LabelValue": str(voi.id),
            "Layer": str(layer),
            "Extent": " ".join(f"0 {size - 1}" for size in stored.shape),
        }
        fields |= {f"Segment{index}_{key}": value for key, value in values.items()}
    kind = np.min_scalar_type(max(voi.id for voi in vois)) if len(layers) > 1 else layers[0].dtype
    data = np.stack([stored.from_canonical(labels.astype(kind).reshape(stored.canonical.shape)) for labels in layers])
    _write(path, data, stored, "list", fields)
