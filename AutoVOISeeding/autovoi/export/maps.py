"""A scan's maps, on the input's own grid."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from autovoi.analysis import Analysis
from autovoi.core.columns import Table
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.diffusion.dti import DTI
from autovoi.export.dwi import write_dwi
from autovoi.export.record import scan_record
from autovoi.io.files import PathLike
from autovoi.io.nifti import write_nifti
from autovoi.io.nrrd_files import write_tensors
from autovoi.io.record import write_record
from autovoi.io.staging import staged_folder
from autovoi.io.tables import write_table
from autovoi.vois.stable_mass import stable_classes


def _map(dti: DTI, name: str) -> np.ndarray:
    if name == "v1":
        return dti.v1
    if name == "mask":
        return dti.mask
    if name == "stable_mass":
        return stable_classes(dti)
    return dti.measure(name)


def save_maps(
    analysis: Analysis,
    folder: PathLike,
    measures: Sequence[str],
    overwrite: bool,
    work: Work,
    *,
    with_dwi: bool = False,
) -> Path:
    """Write fa, v1, mask, the stable fibre mass, the tensors and further `measures`, and `with_dwi` the DWI."""
    dti, stored = analysis.dti, analysis.stored

    def write(name: str) -> None:
        if name == "tensor":
            write_tensors(staged / "tensor.nrrd", stored.from_canonical(dti.tensors), stored)
        elif name == "dwi":
            write_dwi(analysis, staged / "dwi.nii.gz", staged / "dwi.bval", staged / "dwi.bvec")
        else:
            write_nifti(staged / f"{name}.nii.gz", stored.from_canonical(_map(dti, name)), stored)

    names = list(dict.fromkeys(["tensor", "v1", "fa", "mask", "stable_mass", *measures]))
    record = scan_record("maps", analysis, Settings(measures=tuple(measures)))
    if with_dwi:
        names.insert(0, "dwi")  # it takes longest
        record["options"] = {"save_dwi": True}
    with staged_folder(folder, overwrite) as staged, work.stage("Saving"):
        work.map(write, names)
        if analysis.scan.record is not None:  # not volumes.csv, since another command may share the folder
            write_table(staged / "dwi_volumes.csv", Table.of(analysis.scan.record.rows()))
        write_record(staged, record)
    return Path(folder)
