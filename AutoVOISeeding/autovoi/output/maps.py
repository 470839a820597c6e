"""A scan's maps on the input's own grid, and its DWI as it was fitted, for other programs."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from autovoi.core.columns import Table
from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.io.files import FileError, PathLike, split_name
from autovoi.io.gradient_files import fsl_frame
from autovoi.io.images.nifti import UNWARPED, write_nifti
from autovoi.io.images.nrrd_files import write_tensors
from autovoi.io.ownership import Inputs
from autovoi.io.record import write_record
from autovoi.io.shift_files import SHIFTS_FILE, write_shifts
from autovoi.io.staging import staged_file, staged_folder
from autovoi.io.tables import write_table
from autovoi.jobs.analysis import Analysis
from autovoi.models.dti import DTI
from autovoi.models.scan import Dwi
from autovoi.output.record import scan_record
from autovoi.vois.stable_mass import stable_classes


def signal_of(analysis: Analysis) -> Dwi:
    if analysis.scan.dwi is None:
        raise InputError(f"{analysis.scan.title}: holds tensors, so there is no DWI to save. Give the DWI itself.")
    return analysis.scan.dwi


def write_dwi(analysis: Analysis, image: Path, bval: Path, bvec: Path) -> None:
    dwi, stored = signal_of(analysis), analysis.stored
    values = dwi.signal.values()
    if len(dwi.scheme.volumes) < values.shape[3]:
        values = values[..., dwi.scheme.volumes]
    write_nifti(
        image, values.astype(np.float32, copy=False), stored, UNWARPED if analysis.scan.distortion.is_corrected else ""
    )
    vectors = np.linalg.solve(fsl_frame(stored), dwi.scheme.directions_ras.T)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1e-12)  # a sheared grid's frame changes lengths
    np.savetxt(bval, dwi.scheme.b_values[None], "%.8g")
    np.savetxt(bvec, vectors, "%.8f")


def save_dwi(dti: Analysis, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write a scan's DWI as corrected, with its turned gradients in a .bval and a .bvec beside it. Returns the path.

    Volumes and shells that were left out of the scan are not written.

    Args:
        dti: A scan from `load`, of a DWI.
        path: The image to write, ending in .nii or .nii.gz.
        overwrite: Replace files that are there, unless the scan was read from them.
    """
    signal_of(dti)
    image = Path(path).expanduser()
    stem, extension = split_name(image)
    if extension not in (".nii", ".nii.gz"):
        raise FileError(f"{image}: a DWI is saved as NIfTI. End its name in .nii or .nii.gz.")
    targets = [image, image.with_name(f"{stem}.bval"), image.with_name(f"{stem}.bvec")]
    inputs = Inputs.recorded(dti.scan.provenance.files)
    for target in targets:
        inputs.protect(target)
    with ExitStack() as stack:  # none takes its place until all three are written
        write_dwi(dti, *(stack.enter_context(staged_file(target, overwrite)) for target in targets))
    return image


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
        if dti.unwarping is not None:
            write_shifts(staged / SHIFTS_FILE, dti.unwarping, stored)
        if analysis.scan.record is not None:  # not volumes.csv, since another command may share the folder
            write_table(staged / "dwi_volumes.csv", Table.of(analysis.scan.record.rows()))
        write_record(staged, record)
    return Path(folder)
