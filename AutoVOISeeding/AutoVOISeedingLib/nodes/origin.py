"""What an imported DTI node remembers of its DWI.

A scene holds only the tensors, since the signal is several times their size. The node keeps the gradients, the record
of the volumes and each file's checksum, so that the signal can be read and corrected again when a step needs it.
"""

from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.regions import Region
from autovoi.core.work import Work
from autovoi.io.files import describe, split_label
from autovoi.io.scans import ReadOptions
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.loading import analysis_of, read_runs
from autovoi.jobs.settings_file import Saved
from autovoi.models.gradients import Scheme
from autovoi.models.scan import Dwi, Signal, VolumeRecord

FILES_GONE = "The files that it was imported from have moved or changed, so only its tensors are at hand."


def _plain(record: Any) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in asdict(record).items()}


def _with_arrays(content: dict[str, Any]) -> dict[str, Any]:
    return {name: np.array(value) if isinstance(value, list) else value for name, value in content.items()}


def stored_origin(analysis: Analysis, fingerprint: list[float]) -> dict[str, Any]:
    """`fingerprint` is of the node's tensors and grid. The signal belongs to the node only while that stays."""
    scan = analysis.scan
    content = asdict(scan.provenance)
    if scan.dwi is not None:
        content["dwi"] = {"scheme": _plain(scan.dwi.scheme), "means": scan.dwi.means.tolist()}
        content["fingerprint"] = fingerprint
    if scan.record is not None:
        content["record"] = _plain(scan.record)
    return content


def record_in(content: dict[str, Any]) -> VolumeRecord | None:
    if "record" not in content:
        return None
    return VolumeRecord(**_with_arrays(content["record"]))


@dataclass(frozen=True)
class ImportedDwi:
    """Made from what `stored_origin` gave for a DWI."""

    content: dict[str, Any]

    @property
    def settings(self) -> Settings:
        """The correction and shells with which it was imported."""
        return Settings().changed(self.content["parameters"])

    def is_readable(self) -> bool:
        with suppress(OSError, InputError):
            files = self.content["files"].values()
            return all(describe(split_label(file["path"])[0])["sha256"] == file["sha256"] for file in files)
        return False

    def loaded(self, settings: Settings, fix_gradients: bool, mask: Region | None, work: Work) -> Analysis:
        """From the files again."""
        if not self.is_readable():
            raise InputError(f"{FILES_GONE} Import it again, or choose its earlier correction and shells.")
        saved, options = Saved(inputs=self.content["files"]), self.content["options"]
        paths = {}
        for role in ("input", "bval", "bvec", "grad", "mask"):
            paths[role] = [file["path"] for file in saved.of_runs(role)]
        runs = paths.pop("input")
        # Gradient files that only some of the runs have are found beside those again.
        companions = {role: files for role, files in paths.items() if role == "mask" or len(files) == len(runs)}
        stated = ReadOptions(**{field.name: options.get(field.name) for field in fields(ReadOptions)})
        scan = read_runs(runs, companions, stated, work)
        scan = replace(scan, mask=mask or scan.mask)
        return analysis_of(scan, fix_gradients or options["fix_gradients"], work, settings)

    def _read_signal(self) -> np.ndarray:
        dwi = self.loaded(self.settings, False, None, Work()).scan.dwi
        assert dwi is not None
        return dwi.signal.values()

    def dwi(self, values: np.ndarray | None) -> Dwi:
        """Without `values`, the signal is read when it is first asked for."""
        stored = self.content["dwi"]
        scheme, file_axes = Scheme(**_with_arrays(stored["scheme"])), np.array(self.content["choices"]["file_axes"])
        return Dwi(Signal(values, self._read_signal), scheme, file_axes, np.array(stored["means"]))
