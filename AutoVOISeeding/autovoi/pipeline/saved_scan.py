"""The scan behind an output folder, read again from where its record says."""

from pathlib import Path
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.identity import Marks
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI
from autovoi.io.files import PathLike, describe, split_label
from autovoi.io.saved_results import SavedResults, Tract
from autovoi.io.settings import read_settings
from autovoi.pipeline.scans import load

_REMEDY = "Say where the diffusion scan is with --scan."
_LEAST_ALONG = 0.65  # the mean cosine between fibres and principal directions; chance gives 0.5


def _follow(tracts: list[Tract], dti: DTI) -> bool:
    """Whether the fibres lie in this scan's brain and run along its directions."""
    lines = [line for tract in tracts for line in tract.fibres.thinned(50)]
    steps = np.concatenate([np.diff(line, axis=0) for line in lines])
    voxels = dti.grid.voxels_at(np.concatenate([line[1:] for line in lines]))
    along = np.abs((dti.at(dti.brain_v1, voxels) * steps).sum(axis=1)).sum()
    return bool(along >= _LEAST_ALONG * np.linalg.norm(steps, axis=1).sum())


class SavedScan:
    """It is read only if it is needed, and then once. `given` is where the user says that it is now."""

    def __init__(self, results: SavedResults, given: PathLike | None, work: Work) -> None:
        self._results, self._given, self._work = results, given, work
        self._saved = read_settings(results.record_file)
        self._read: DTI | str | None = None
        self._marks: Marks | None = None

    def _recorded(self, role: str) -> list[str]:
        """The role's file for each run, if all are still there unchanged."""
        files = self._saved.of_runs(role)
        for file in files:
            path = split_label(file["path"])[0]
            if not path.exists() or describe(path)["sha256"] != file.get("sha256"):
                return []
        return [file["path"] for file in files]

    def _load(self) -> DTI | str:
        runs: list[Any] = [self._given] if self._given else self._recorded("input")
        if not runs:
            return f"The diffusion scan has moved or changed, so the images could not be compared. {_REMEDY}"
        options = dict(self._saved.input_options)
        options |= Settings().changed(self._saved.parameters).of("scan")
        if self._given and not Path(self._given).is_dir():
            options["series"] = None
        for role in ("bval", "bvec", "grad"):
            if len(files := self._recorded(role)) == len(runs):
                options[role] = files
        options["mask"] = next(iter(self._recorded("mask")), None)
        try:
            analysis = load(runs, threads=self._work.threads, progress=self._work.progress, **options)
        except InputError as error:
            if self._given:
                raise
            return f"The diffusion scan could not be read again ({error}) {_REMEDY}"
        self._marks = analysis.scan.marks
        if _follow(self._results.tracts, analysis.dti):
            return analysis.dti
        if self._given:
            raise InputError(f"{self._given}: the tracts do not follow this scan. Give the one that they came from.")
        return "The fibres do not follow the diffusion scan that is recorded, so they may have been moved or mirrored."

    def dti(self) -> DTI | str:
        """The tensors, or a sentence on why they are not to be had."""
        if self._read is None:
            self._read = self._load()
        return self._read

    def marks(self) -> Marks | None:
        """The first release recorded none, so its DICOM scans are read again for them."""
        detected = self._results.record.get("detected", {})
        if "identity" in detected or not (self._given or "series" in detected):
            return detected.get("identity")
        self.dti()
        return self._marks
