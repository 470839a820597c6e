"""A scan as it was read: the start of the way of the data. Nothing here is fitted."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note
from autovoi.core.grid import Grid
from autovoi.core.regions import Region
from autovoi.diffusion.gradients import Gradients, Scheme, checked_scheme


@dataclass
class Provenance:
    """Where a scan came from and what was done to it on the way in. Each step adds to it."""

    files: dict[str, dict[str, str]] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class DicomIdentity:
    """Whose scan it is. It is kept out of the provenance, so that it never reaches run.json or a report."""

    patient_id: str = field(default="", repr=False)
    patient_name: str = field(default="", repr=False)
    study_uid: str = ""
    series_uid: str = ""
    frame_of_reference_uid: str = ""


class Signal:
    """The (X, Y, Z, volumes) values of a DWI. One that can be read again need not stay in memory."""

    def __init__(self, values: np.ndarray, read_again: Callable[[], np.ndarray] | None = None) -> None:
        self._values: np.ndarray | None = values
        self._read_again = read_again
        self._lock = threading.Lock()
        self.bytes = values.nbytes

    def values(self) -> np.ndarray:
        with self._lock:
            if self._values is None:
                assert self._read_again is not None
                self._values = self._read_again()
            return self._values

    def release(self) -> None:
        with self._lock:
            if self._read_again is not None:
                self._values = None


@dataclass(frozen=True, eq=False)
class Dwi:
    """Diffusion-weighted images, with all of their shells."""

    signal: Signal
    scheme: Scheme
    file_axes: np.ndarray
    """Takes the axes of the gradient file to world RAS. A flip or swap that a converter made lies along them."""

    @classmethod
    def checked(cls, signal: Signal, gradients: Gradients, findings: list[Finding]) -> "Dwi":
        """With a gradient table that has been checked against the signal."""
        return cls(signal, checked_scheme(gradients, mean_signals(signal.values()), findings), gradients.frame)


def mean_signals(values: np.ndarray) -> np.ndarray:
    """The mean of each volume, from about 48 voxels along each axis."""
    thinned = values[tuple(slice(None, None, 1 + size // 48) for size in values.shape[:3])]
    means = np.nan_to_num(thinned.astype(float), nan=0, posinf=0, neginf=0).mean(axis=(0, 1, 2))
    if not means.any():
        raise InputError("the image is all zeros. Export the scan again.")
    return means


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
    picture: np.ndarray | None = None
    """The mean baseline in 8 bits on the canonical grid, for checking the mask."""

    @property
    def grid(self) -> Grid:
        return self.stored.canonical
