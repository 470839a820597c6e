"""The DWI as it was fitted, for other programs: NIfTI with FSL's gradient files."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from autovoi.analysis import Analysis
from autovoi.core.errors import InputError
from autovoi.diffusion.scan import Dwi
from autovoi.io.files import FileError, PathLike, split_name
from autovoi.io.gradient_files import fsl_frame
from autovoi.io.nifti import write_nifti
from autovoi.io.ownership import Inputs
from autovoi.io.staging import staged_file


def signal_of(analysis: Analysis) -> Dwi:
    if analysis.scan.dwi is None:
        raise InputError(f"{analysis.scan.title}: holds tensors, so there is no DWI to save. Give the DWI itself.")
    return analysis.scan.dwi


def write_dwi(analysis: Analysis, image: Path, bval: Path, bvec: Path) -> None:
    dwi, stored = signal_of(analysis), analysis.stored
    values = dwi.signal.values()
    if len(dwi.scheme.volumes) < values.shape[3]:
        values = values[..., dwi.scheme.volumes]
    write_nifti(image, values.astype(np.float32, copy=False), stored)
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
