"""A scan as it was read: the start of the way of the data. Nothing here is fitted."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note
from autovoi.core.grid import Grid
from autovoi.core.identity import Marks, marks_of
from autovoi.core.privacy import Patient, Privacy
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.models.distortion import Distortion, ShiftField
from autovoi.models.gradients import Gradients, Scheme, checked_scheme, volumes_in_words
from autovoi.models.mask import ALL_ZEROS

SAME_DIRECTION = 0.7  # a cosine: slabs of one phase encoding are tilted by less than 45 degrees


@dataclass(frozen=True, eq=False, kw_only=True)
class VolumeRecord:
    """Each array has one value for each volume that was looked at."""

    numbers: np.ndarray
    """In the file, from 1."""
    b_values: np.ndarray
    displacement_mm: np.ndarray
    rotation_degrees: np.ndarray
    turns: np.ndarray
    """(volumes, 3, 3): each rotation of the head, in world axes."""
    distortion_mm: np.ndarray
    gains: np.ndarray
    spoilt_slices: np.ndarray
    left_out: np.ndarray
    slices_judged: int
    directions: int
    """How many distinct ones the scanner applied."""
    has_moved: bool
    """Whether the head moved enough to matter."""
    repaired: bool
    """Whether correction was allowed, so that all that was found has been dealt with."""

    @property
    def farthest_mm(self) -> float:
        return round(float(self.displacement_mm.max()), 2)

    def in_words(self, chosen: np.ndarray) -> str:
        return volumes_in_words(self.numbers[chosen] - 1)

    def rows(self) -> list[Row]:
        columns = {
            "volume": self.numbers,
            "b_value": self.b_values,
            "displacement_mm": self.displacement_mm,
            "rotation_degrees": self.rotation_degrees,
            "distortion_mm": self.distortion_mm,
            "gain": self.gains,
            "spoilt_slices": self.spoilt_slices,
            "left_out": self.left_out,
        }
        values = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in values]


@dataclass
class Provenance:
    """Where a scan came from and what was done to it on the way in. Each step adds to it.

    Its tables are JSON: run.json and scenes keep them as they are.
    """

    files: dict[str, dict[str, str]] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    """The values of the parameters that loading reads."""
    choices: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    private_names: list[str] = field(default_factory=list)
    """Those in the paths of `files` that spell the patient. A scene keeps them, since it does not keep the patient."""


@dataclass(frozen=True)
class DicomIdentity:
    """Whose scan it is. It is kept out of the provenance, so that it never reaches run.json or a report."""

    patient_id: str = field(default="", repr=False)
    patient_name: str = field(default="", repr=False)
    study_uid: str = ""
    series_uid: str = ""
    frame_of_reference_uid: str = ""

    @property
    def patient(self) -> Patient:
        return self.patient_id, self.patient_name

    @property
    def fields(self) -> dict[str, str]:
        return {"id": self.patient_id, "name": self.patient_name, "frame": self.frame_of_reference_uid}

    def marks(self) -> dict[str, str]:
        """Digests that tell another patient or frame of reference from this one, and may be recorded."""
        return marks_of(self.fields, self.series_uid)


class Signal:
    """The (X, Y, Z, volumes) values of a DWI. One that can be read again need not stay in memory."""

    def __init__(self, values: np.ndarray | None, read_again: Callable[[], np.ndarray] | None = None) -> None:
        self._values = values
        self._read_again = read_again
        self._lock = threading.Lock()
        self.bytes = 0 if values is None else values.nbytes

    def values(self) -> np.ndarray:
        with self._lock:
            if self._values is None:
                assert self._read_again is not None
                self._values = self._read_again()
            return self._values

    @property
    def can_be_read_again(self) -> bool:
        return self._read_again is not None

    def release(self) -> None:
        with self._lock:
            if self._read_again is not None:
                self._values = None


@dataclass(frozen=True, eq=False)
class Acquisition:
    """What the headers of a DWI say of how it was taken. Directions are unit vectors in world RAS."""

    phase_directions: tuple[np.ndarray, ...] = ()
    phase_axes: tuple[np.ndarray, ...] = ()
    """Phase encodings whose sign is not stated."""
    slice_normal: np.ndarray | None = None
    slice_mm: float | None = None
    """The thickness, which is less than the spacing where there is a gap."""
    readout_s: float | None = None
    """The distortion is in proportion to it."""

    @property
    def has_phase_axis(self) -> bool:
        return bool(self.phase_directions or self.phase_axes)

    def slice_axis(self, grid: Grid) -> int | None:
        return None if self.slice_normal is None else int(np.argmax(np.abs(self.slice_normal @ grid.directions)))


@dataclass(frozen=True, eq=False)
class Run:
    """Those of a DWI's volumes that were acquired together."""

    volumes: np.ndarray
    acquisition: Acquisition
    axes: np.ndarray | None = None
    """The world directions of its own voxels, which may have been tilted against the first run's."""


@dataclass(frozen=True, eq=False)
class Dwi:
    """Diffusion-weighted images, with all of their shells."""

    signal: Signal
    scheme: Scheme
    file_axes: np.ndarray
    """Takes the axes of the gradient file to world RAS. A flip or swap that a converter made lies along them."""
    means: np.ndarray
    """The mean signal of each volume of `scheme`."""
    acquisition: Acquisition = field(default_factory=Acquisition)
    runs: tuple[Run, ...] = ()
    """Empty for a single run, and once they have been corrected as one."""

    @classmethod
    def checked(cls, signal: Signal, gradients: Gradients, findings: list[Finding]) -> "Dwi":
        """With a gradient table that has been checked against the signal."""
        means = mean_signals(signal.values())
        scheme = checked_scheme(gradients, means, findings)
        return cls(signal, scheme, gradients.frame, means[scheme.volumes])

    def only(self, scheme: Scheme) -> "Dwi":
        """With a part of its own scheme."""
        return replace(self, scheme=scheme, means=self.means[np.isin(self.scheme.volumes, scheme.volumes)])


class Resampling(Protocol):
    """Makes a corrected DWI from the signal as it was read."""

    def __call__(self, field: ShiftField | None, work: Work) -> Dwi: ...
    def read_ahead(self) -> None: ...


def thinned(values: np.ndarray) -> np.ndarray:
    """About 48 voxels along each axis, of one volume or all."""
    some = values[tuple(slice(None, None, 1 + size // 48) for size in values.shape[:3])].astype(np.float32)
    some[~np.isfinite(some)] = 0
    return some


def head_in(values: np.ndarray) -> np.ndarray:
    overall = values.mean(axis=-1)
    return (overall >= min(overall.mean(), 0.5 * overall.max())) | (overall == overall.max())


def mean_signals(values: np.ndarray) -> np.ndarray:
    """The mean of each volume over the head."""
    some = thinned(values)
    if not some.any():
        raise InputError(ALL_ZEROS)
    return np.maximum(some[head_in(some)].mean(axis=0, dtype=float), 1e-30)


@dataclass(frozen=True, eq=False)
class GivenTensors:
    """Tensors that another program fitted, in the engine's order but in their own frame and unit."""

    values: np.ndarray
    """(n, 6), for the voxels of `present`."""
    present: np.ndarray
    frames: dict[str, np.ndarray]
    """The frames that they may be in, likeliest first, each with its matrix to world RAS."""
    unit: str | None = None
    file_axes: np.ndarray | None = None
    """For tensors that were converted earlier, the axes of the file that they came from."""


def present_tensors(components: np.ndarray, stored: Grid, findings: list[Finding]) -> tuple[np.ndarray, np.ndarray]:
    """Where (on the canonical grid) an (X, Y, Z, C) volume is finite and not zero, and its values there."""
    finite = np.isfinite(components).all(axis=-1)
    if not finite.all():
        count = np.count_nonzero(~finite)
        findings.append(note(Subject.TENSORS, f"{count:,} voxels that are not finite (NaN) were taken as background."))
    present = np.ascontiguousarray(stored.to_canonical(finite & components.any(axis=-1)))
    if not present.any():
        raise InputError("the image is all zeros. Export the tensors again.")
    return present, stored.to_canonical(components)[present]


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan:
    """It has a `dwi`, or else `tensors` until the tensor model has taken them over."""

    stored: Grid
    """The input's own grid, on which results are saved."""
    provenance: Provenance
    dwi: Dwi | None = None
    tensors: GivenTensors | None = None
    mask: Region | None = None
    """The user's brain mask. Without one, the tensor model finds its own."""
    title: str = "the scan"
    """What errors call it: its files, or its node."""
    identity: DicomIdentity | None = None
    patients: tuple[Patient, ...] = field(default=(), repr=False)
    """Everyone whom its headers, its folder's other series or its JSON files name."""
    shells_chosen: bool = False
    """Whether the user named the shells, so that every model uses all that are left."""
    record: VolumeRecord | None = None
    """What was found in each volume of a DWI, and what was corrected."""
    picture: np.ndarray | None = None
    """The mean baseline in 8 bits on the canonical grid, for checking the mask."""
    reverse: "Scan | None" = None
    """Baselines or a run with the opposite phase encoding, until the correction has used them."""
    unwarping: ShiftField | None = None
    """The distortion that was undone."""
    is_mask_distorted: bool = True
    """Whether the user's mask was made on the scan as it was acquired."""
    resampling: Resampling | None = None
    """Kept so that a field which is found later is undone in the same single resampling."""

    def axis_letter(self, axis: int) -> str:
        """What the input calls an axis of `grid`."""
        return "ijk"[int(np.argmax(np.abs(self.grid.directions[:, axis] @ self.stored.directions)))]

    @property
    def distortion(self) -> Distortion:
        return Distortion.of(self.provenance.choices)

    @property
    def grid(self) -> Grid:
        return self.stored.canonical

    @property
    def directions(self) -> int:
        """How many distinct ones the scanner applied. Turning them with the head makes repeats seem distinct."""
        assert self.dwi is not None
        return self.record.directions if self.record else self.dwi.scheme.distinct_directions()

    @property
    def marks(self) -> Marks | None:
        """Those of its DICOM identity, if it came from DICOM. They last through run.json and scenes."""
        return self.provenance.choices.get("identity")

    def privacy(self, *others: Patient) -> Privacy:
        paths = [file["path"] for file in self.provenance.files.values()]
        return Privacy((*self.patients, *others), self.provenance.private_names).knowing(paths)
