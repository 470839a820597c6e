"""A scan's maps, on the input's own grid."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from autovoi.analysis import Analysis
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI
from autovoi.export.record import scan_record
from autovoi.io.files import PathLike
from autovoi.io.nifti import write_nifti
from autovoi.io.nrrd_files import write_tensors
from autovoi.io.record import write_record
from autovoi.io.staging import staged_folder
from autovoi.vois.stable_mass import stable_classes


def _map(dti: DTI, name: str) -> np.ndarray:
    if name == "v1":
        return dti.v1
    if name == "mask":
        return dti.mask
    if name == "stable_mass":
        return stable_classes(dti)
    return dti.measure(name)


def save_maps(analysis: Analysis, folder: PathLike, measures: Sequence[str], overwrite: bool, work: Work) -> Path:
    """Write fa, v1, mask, the stable fibre mass, the tensors and further `measures`."""
    dti, stored = analysis.dti, analysis.stored

    def write(name: str) -> None:
        if name == "tensor":
            write_tensors(staged / "tensor.nrrd", stored.from_canonical(dti.tensors), stored)
        else:
            write_nifti(staged / f"{name}.nii.gz", stored.from_canonical(_map(dti, name)), stored)

    with staged_folder(folder, overwrite) as staged, work.stage("Saving"):
        work.map(write, list(dict.fromkeys(["tensor", "v1", "fa", "mask", "stable_mass", *measures])))
        write_record(staged, scan_record("maps", analysis, Settings(measures=tuple(measures))))
    return Path(folder)
