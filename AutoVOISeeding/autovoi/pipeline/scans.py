"""From files to an `Analysis`: read the scan, then model it."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from autovoi.analysis import Analysis
from autovoi.core.work import Progress, Work
from autovoi.diffusion.scan import Scan
from autovoi.diffusion.tensor_model import tensor_model
from autovoi.diffusion.tensors import decompose
from autovoi.io.files import PathLike, naming
from autovoi.io.scans import ReadOptions, read_scan

_MOST_SIGNAL_KEPT = 2**28  # bytes; a larger signal is read again if a later step needs it


def analysis_of(scan: Scan, fix_gradients: bool, work: Work) -> Analysis:
    """The way from a scan to its models, for files and Slicer's nodes alike."""
    scan.provenance.options["fix_gradients"] = fix_gradients
    with naming(scan.title):
        scan, dti = tensor_model(scan, fix_gradients, work)
    if scan.dwi is not None and scan.dwi.signal.bytes > _MOST_SIGNAL_KEPT:
        scan.dwi.signal.release()
    scan.provenance.seconds = dict(work.seconds)
    return Analysis(scan, dti)


def load(
    path: PathLike,
    *,
    bval: PathLike | None = None,
    bvec: PathLike | None = None,
    grad: PathLike | None = None,
    mask: PathLike | None = None,
    series: str | int | None = None,
    tensor_order: str | None = None,
    tensor_frame: str | None = None,
    tensor_unit: str | None = None,
    fix_gradients: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Read a diffusion-weighted scan (DWI) and fit its tensors, or read tensors. See `warnings` on the result.

    Args:
        path: An image file, or a folder of DICOM files.
        bval: FSL's b-value file; by default the one beside the image.
        bvec: FSL's file of gradient directions; by default the one beside the image.
        grad: An MRtrix gradient table, instead of those two.
        mask: A brain mask, instead of the automatic one.
        series: The number of the DICOM series, if the folder has several.
        tensor_order: Of a tensor file's components: "fsl", "mrtrix" or "lower". By default it is detected.
        tensor_frame: The axes of its tensors: "world", "lps", "voxel" or "fsl". By default they are detected.
        tensor_unit: "mm2/s", "um2/ms", "um2/s" or "m2/s". By default it is detected.
        fix_gradients: Apply the correction that the gradient check finds, instead of warning.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    options = ReadOptions(
        series=None if series is None else str(series),
        tensor_order=tensor_order,
        tensor_frame=tensor_frame,
        tensor_unit=tensor_unit,
    )
    work = Work(threads, progress)
    with ThreadPoolExecutor(1) as background:
        background.submit(decompose, np.zeros((1, 6)), Work(1))  # numba starts up while the file is inflated
        scan = read_scan(path, {"bval": bval, "bvec": bvec, "grad": grad, "mask": mask}, options, work)
        return analysis_of(scan, bool(fix_gradients), work)
