"""From files to an `Analysis`: read the scan, then model it."""

import importlib
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Subject, note
from autovoi.core.parameters import Settings
from autovoi.core.unused_parameters import no_effect
from autovoi.core.work import Progress, Work
from autovoi.io.files import PathLike, naming
from autovoi.io.reverse import read_reverse
from autovoi.io.scans import ReadOptions, read_scan
from autovoi.jobs.analysis import Analysis
from autovoi.models.distortion import DISTORTION_CHOICES, Distortion, ShiftField
from autovoi.models.dti import DTI
from autovoi.models.gradients import asked_shells
from autovoi.models.scan import Dwi, Provenance, Scan
from autovoi.models.tensors import decompose
from autovoi.preprocess.correction import corrected, with_fix_before_motion
from autovoi.preprocess.repair import Repair
from autovoi.preprocess.runs import check_same_patient, joined
from autovoi.preprocess.tensor_model import fitted, tensor_model

Files = PathLike | Sequence[PathLike]

_MOST_SIGNAL_KEPT = 2**28  # bytes; a larger signal is read again if a later step needs it


def _with_shells(scan: Scan, shells: Sequence[float]) -> Scan:
    if not shells:
        return scan
    if scan.dwi is None:
        scan.provenance.findings.append(no_effect("shells", "the input is tensors, not a DWI"))
        return scan
    scheme = asked_shells(scan.dwi.scheme, shells, scan.provenance.findings)
    return replace(scan, dwi=scan.dwi.only(scheme), shells_chosen=True)


def analysis_of(scan: Scan, fix_gradients: bool, work: Work, settings: Settings | None = None) -> Analysis:
    """The way from a scan to its models, for files and Slicer's nodes alike."""
    settings = settings or Settings()
    scan.provenance.options["fix_gradients"] = fix_gradients
    scan.provenance.parameters = settings.of("scan")
    with naming(scan.title):
        scan = corrected(_with_shells(scan, settings.shells), settings, work)
        scan, dti = tensor_model(scan, fix_gradients, work)
        if refit := with_fix_before_motion(scan):
            # The second fit has nothing new to say, so its findings go to a provenance that is thrown away.
            scan, dti = refit, tensor_model(replace(refit, provenance=Provenance()), False, work)[1]
    dti = _with_account_of_field(scan, dti)
    if scan.dwi is not None and scan.dwi.signal.bytes > _MOST_SIGNAL_KEPT:
        scan.dwi.signal.release()
    scan.provenance.seconds, scan.provenance.private_names = dict(work.seconds), sorted(scan.privacy().known)
    return Analysis(scan, dti)


def _with_account_of_field(scan: Scan, dti: DTI) -> DTI:
    if (field := scan.unwarping) is None:
        return dti
    letter, greatest_mm = scan.axis_letter(field.axis), field.greatest_at(dti.grid.centres_ras(dti.voxels))
    scan.provenance.choices |= {"phase_axis": letter, "greatest_shift_mm": greatest_mm}
    cause = f"Susceptibility distortion {scan.distortion.words}: up to {greatest_mm:g} mm along the axis {letter}."
    scan.provenance.findings.append(note(Subject.DISTORTION, cause))
    if (asked := scan.provenance.parameters.get("phase_axis")) not in (None, letter):
        scan.provenance.findings.append(no_effect("phase_axis", f"the headers give {letter}, not {asked}"))
    return replace(dti, unwarping=field)


def _resampled_again(scan: Scan, dwi: Dwi, field: ShiftField | None, was_unwarped: bool, work: Work) -> Dwi:
    """From the signal as it was read. Its gradients may have been fixed since, and stay as they are now."""
    again = None
    if scan.resampling is not None:
        try:
            again = scan.resampling(field, work)
        except InputError:  # its file is gone, so the corrected signal is resampled a second time
            if was_unwarped:
                raise
    again = again or Repair.none(dwi, scan.stored)(field, work)
    return replace(again, scheme=replace(dwi.scheme, volumes=again.scheme.volumes), file_axes=dwi.file_axes)


def unwarped(analysis: Analysis, field: ShiftField | None, work: Work) -> Analysis:
    """The scan corrected by a field from its anatomy, or with None as it would be without the field that it has."""
    before = analysis.scan.provenance
    choices = {name: value for name, value in before.choices.items() if name not in DISTORTION_CHOICES}
    findings = [finding for finding in before.findings if field or finding.subject != Subject.DISTORTION]
    if field is not None:
        choices["distortion"] = Distortion.ANATOMY
    scan = replace(analysis.scan, unwarping=field, provenance=replace(before, choices=choices, findings=findings))
    if scan.dwi is None:
        assert field is not None
        dti = analysis.dti.unwarped(field, work)
    else:
        dwi = _resampled_again(scan, scan.dwi, field, analysis.scan.unwarping is not None, work)
        # This fit has nothing new to say, so its findings go to a provenance that is thrown away.
        dti, picture = fitted(replace(scan, provenance=Provenance()), dwi, work)
        scan = replace(scan, dwi=dwi, picture=picture)
    return Analysis(scan, _with_account_of_field(scan, dti))


def with_reverse(scan: Scan, source: PathLike | None, settings: Settings, work: Work) -> Scan:
    if not source:
        return scan
    reverse, provenance = read_reverse(source, work), scan.provenance
    check_same_patient(reverse, scan)
    provenance.files["reverse"] = reverse.provenance.files["input"]
    scan = replace(scan, patients=(*scan.patients, *reverse.patients))
    if settings.distortion == "none":
        provenance.findings.append(no_effect("reverse", "the distortion is not to be corrected"))
    elif scan.dwi is None:
        raise InputError(f"{scan.title}: holds tensors, and a reverse scan is compared with a DWI. Give the DWI.")
    elif scan.distortion.is_corrected:
        provenance.findings.append(no_effect("reverse", "the scan has been corrected already"))
    elif reverse.distortion.is_corrected:
        raise InputError(f"{reverse.title}: has been corrected already. Give the reverse scan as it was acquired.")
    else:
        return replace(scan, reverse=reverse)
    return scan


def _listed(files: Files) -> list[PathLike]:
    return [files] if isinstance(files, str | os.PathLike) else list(files)


def read_runs(source: Files, companions: Mapping[str, Files | None], options: ReadOptions, work: Work) -> Scan:
    """One scan from one or several runs. Gradient files come one for each run, and a mask is for the first."""
    paths = _listed(source)
    if not paths:
        raise InputError("no scan was given. Name a file or a folder.")
    series: list[str | None] = [options.series]
    if options.series is not None:
        series = [label.strip() for label in options.series.split(",")]
    if len(paths) == 1:
        paths *= len(series)
    elif len(series) == 1:
        series *= len(paths)
    if len(series) != len(paths):
        raise InputError(f"{len(series)} series were named for {len(paths)} inputs. Name one for each.")

    of_runs: list[dict[str, PathLike | None]] = [{} for _ in paths]
    for role, given in companions.items():
        files = _listed(given) if given else []
        if files and role != "mask" and len(files) != len(paths):
            raise InputError(
                f"{len(paths)} runs need one {role} file each, not {len(files)}. Put each run's gradient files "
                "beside it, under its own name."
            )
        for own, file in zip(of_runs, files, strict=False):
            own[role] = file
    runs = [
        read_scan(path, own, replace(options, series=label), work)
        for path, own, label in zip(paths, of_runs, series, strict=True)
    ]
    scan = joined(runs, work)
    scan.provenance.options["series"] = options.series
    return scan


def _start_libraries() -> None:
    decompose(np.zeros((1, 6)), Work(1))
    importlib.import_module("scipy.ndimage")


def load(
    path: Files,
    *,
    bval: Files | None = None,
    bvec: Files | None = None,
    grad: Files | None = None,
    mask: PathLike | None = None,
    reverse: PathLike | None = None,
    series: str | int | None = None,
    tensor_order: str | None = None,
    tensor_frame: str | None = None,
    tensor_unit: str | None = None,
    fix_gradients: bool = False,
    correct: str = "auto",
    distortion: str = "auto",
    phase_axis: str | None = None,
    shells: Sequence[float] | str | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Analysis:
    """Read a diffusion-weighted scan (DWI) and fit its tensors, or read tensors. See `warnings` on the result.

    Args:
        path: An image file, or a folder of DICOM files. A list of them is joined as the runs of one session.
        bval: FSL's b-value file; by default the one beside the image. For several runs, a list, as are the next two.
        bvec: FSL's file of gradient directions; by default the one beside the image.
        grad: An MRtrix gradient table, instead of those two.
        mask: A brain mask, instead of the automatic one.
        reverse: Baselines, or a whole run, with the opposite phase encoding, as a file or a DICOM series. It gives
            the distortion. To use its volumes as well, give it in `path` instead.
        series: The number of the DICOM series, if the folder has several. "5,6" joins two.
        tensor_order: Of a tensor file's components: "fsl", "mrtrix" or "lower". By default it is detected.
        tensor_frame: The axes of its tensors: "world", "lps", "voxel" or "fsl". By default they are detected.
        tensor_unit: "mm2/s", "um2/ms", "um2/s" or "m2/s". By default it is detected.
        fix_gradients: Apply the correction that the gradient check finds, instead of warning.
        correct: "auto" corrects head motion, eddy currents, spoilt slices and drift if the DWI needs it; "none"
            only reports them.
        distortion: "auto" corrects susceptibility distortion from opposite runs or `reverse`, or else when
            `find_tracts` is given an anatomy; "none" leaves it.
        phase_axis: The image's axis of phase encoding, "i", "j" or "k", where no header gives it.
        shells: The b-values to use, besides the baselines. By default those that give the best fit.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    options = ReadOptions(
        series=None if series is None else str(series),
        tensor_order=tensor_order,
        tensor_frame=tensor_frame,
        tensor_unit=tensor_unit,
    )
    parameters = {"correct": correct, "distortion": distortion, "phase_axis": phase_axis}
    work, settings = (
        Work(threads, progress),
        Settings().changed(parameters | {"shells": () if shells is None else shells}),
    )
    with ThreadPoolExecutor(1) as background:
        background.submit(_start_libraries)  # while the file is inflated
        scan = read_runs(path, {"bval": bval, "bvec": bvec, "grad": grad, "mask": mask}, options, work)
        return analysis_of(with_reverse(scan, reverse, settings, work), bool(fix_gradients), work, settings)
