"""Several runs of one session as one scan: on the first run's grid, and at its gain."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid, resample_nearest
from autovoi.core.work import Work
from autovoi.models.gradients import Scheme, shells_in
from autovoi.models.scan import SAME_DIRECTION, Acquisition, Dwi, Provenance, Run, Scan, Signal, mean_signals
from autovoi.preprocess.resampling import resampled
from autovoi.preprocess.tensor_model import mean_image
from autovoi.preprocess.verdict import ONE_PHASE_ENCODING

_LEAST_COVERED = 0.98  # of the first run's head
_APART = "Give one run at a time, or runs of one protocol."


def joined(runs: Sequence[Scan], work: Work) -> Scan:
    """The volumes of all runs in turn. Motion between the runs is left to the correction."""
    first = runs[0]
    if len(runs) == 1:
        return first
    parts = [_dwi_of(run, first) for run in runs]
    provenance = _provenance_of(runs)
    starts = np.cumsum([0] + [part.signal.values().shape[3] for part in parts])
    values = np.empty((*first.stored.shape, starts[-1]), np.float32, order="F")
    scheme = Scheme(
        np.concatenate([part.scheme.volumes + start for part, start in zip(parts, starts, strict=False)]),
        np.concatenate([part.scheme.b_values for part in parts]),
        np.concatenate([part.scheme.directions_ras for part in parts]),
    )
    run_of = np.searchsorted(starts, scheme.volumes, side="right") - 1
    outline = mean_image(parts[0].signal.values(), parts[0].scheme.volumes, first.stored)
    head = outline >= min(outline.mean(), 0.5 * outline.max())

    gains = []
    with work.stage("Joining runs"):
        for index, (run, part) in enumerate(zip(runs, parts, strict=True)):
            own = values[..., starts[index] : starts[index + 1]]
            if run.grid.matches(first.grid):
                own[...] = first.stored.from_canonical(run.stored.to_canonical(part.signal.values()))
            else:
                _resample_run(run, part, first.stored, head, own, work)
                provenance.findings.append(note(Subject.DATA, f"Run {index + 1} was resampled to the first's grid."))
            part.signal.release()
            _refuse_repeat(run, own, values, starts[: index + 1])
            gain = _gain(values, first.stored, head, scheme.part(run_of <= index), starts[index])
            if gain is None:
                raise InputError(
                    f"{run.title}: shares no baseline or shell with the runs before it, so their gains cannot be "
                    "matched. Include its baseline, or leave it out."
                )
            own /= np.float32(gain)
            gains.append(round(gain, 4))

    provenance.choices["run_gains"] = gains
    spans = [f"{start + 1} to {end}" for start, end in pairwise(starts)]
    cause = (
        f"{len(runs)} runs were joined, as volumes {', '.join(spans)}. Their gains "
        f"({', '.join(f'{gain:.3g}' for gain in gains)}) were matched."
    )
    provenance.findings.append(note(Subject.DATA, cause))
    acquisition = _acquisition_of([part.acquisition for part in parts])
    of_each = tuple(
        Run(start + own.volumes, own.acquisition, run.grid.directions)
        for run, part, start in zip(runs, parts, starts, strict=False)
        for own in part.runs or [Run(part.scheme.volumes, part.acquisition)]
    )
    dwi = Dwi(Signal(values), scheme, parts[0].file_axes, mean_signals(values)[scheme.volumes], acquisition, of_each)
    return replace(first, dwi=dwi, provenance=provenance, title=" and ".join(run.title for run in runs))


def _dwi_of(run: Scan, first: Scan) -> Dwi:
    if run.dwi is None:
        raise InputError(f"{run.title}: holds tensors, and only the runs of a DWI can be joined. Give one input.")
    check_same_patient(run, first)
    return run.dwi


def check_same_patient(run: Scan, first: Scan) -> None:
    if run.identity and first.identity and run.identity.patient != first.identity.patient:
        raise InputError(f"{run.title}: is of another patient than the first run. Give the runs of one session.")


def _provenance_of(runs: Sequence[Scan]) -> Provenance:
    """The first run's, with the files of each later run under numbered roles, such as input_2."""
    first = runs[0].provenance
    files = dict(first.files)
    findings: list[Finding] = []
    for number, run in enumerate(runs, 1):
        findings += [replace(found, cause=f"Run {number}: {found.cause}") for found in run.provenance.findings]
        if number > 1:
            for role, file in run.provenance.files.items():
                role = "data_1" if role == "data" else role  # or it would pass for the first run's data_2
                files[f"{role}_{number}"] = file
    choices = dict(first.choices)
    if not all(run.distortion.is_corrected for run in runs):
        choices.pop("distortion", None)
    return replace(first, files=files, findings=findings, choices=choices)


def _resample_run(run: Scan, dwi: Dwi, target: Grid, head: np.ndarray, out: np.ndarray, work: Work) -> None:
    """For a run whose slab was planned anew. Its gradients are in world axes, so they stay as they are."""
    source, grid = run.grid, target.canonical
    if not np.allclose(np.sort(source.spacing), np.sort(grid.spacing), rtol=0.05):
        sizes = [" x ".join(f"{size:.3g}" for size in each.spacing) for each in (source, grid)]
        raise InputError(f"{run.title}: has voxels of {sizes[0]} mm, and the first run of {sizes[1]} mm. {_APART}")
    covered = np.mean(source.voxels_at(grid.centres_ras(np.flatnonzero(head))) >= 0)
    if covered < _LEAST_COVERED:
        raise InputError(f"{run.title}: covers only {covered:.0%} of the head in the first run. {_APART}")
    values = run.stored.to_canonical(dwi.signal.values())
    to_source = source.inverse @ grid.affine
    shares_voxels = np.allclose(to_source, to_source.round(), atol=1e-4)

    def place(volume: int) -> None:
        if shares_voxels:
            moved = resample_nearest(values[..., volume], source, grid)
        else:
            moved = resampled(values[..., volume], to_source, grid.shape)
        out[..., volume] = target.from_canonical(moved)

    work.map(place, range(values.shape[3]), counted=False)


def _refuse_repeat(run: Scan, own: np.ndarray, values: np.ndarray, starts: np.ndarray) -> None:
    """The same data twice would pass for a scan with more volumes and less noise than it has."""
    for start, end in pairwise(starts):
        if np.array_equal(own[..., -1], values[..., end - 1]) and np.array_equal(own, values[..., start:end]):
            raise InputError(f"{run.title}: repeats an earlier run, value for value. Give each run once.")


def _gain(values: np.ndarray, stored: Grid, head: np.ndarray, scheme: Scheme, start: int) -> float | None:
    """Of the volumes from `start` on against those before, by the lowest shell that both have."""
    if start == 0:
        return 1.0
    for shell in shells_in(scheme.b_values):
        volumes = scheme.volumes[shell]
        earlier, later = volumes[volumes < start], volumes[volumes >= start]
        if len(earlier) and len(later):
            before, after = (mean_image(values, part, stored)[head].mean(dtype=float) for part in (earlier, later))
            return float(after / before) if min(before, after) > 0 else None
    return None


def _acquisition_of(runs: Sequence[Acquisition]) -> Acquisition:
    """With every run's phase encoding, and the first's slices unless another was sliced differently."""
    normals = [run.slice_normal for run in runs if run.slice_normal is not None]
    return Acquisition(
        tuple(direction for run in runs for direction in run.phase_directions),
        tuple(axis for run in runs for axis in run.phase_axes),
        normals[0] if normals and all(abs(normal @ normals[0]) > SAME_DIRECTION for normal in normals) else None,
        runs[0].slice_mm,
    )


def check_phase_encodings(acquisition: Acquisition, provenance: Provenance, *, sign_matters: bool = True) -> None:
    """By the headers, for runs that were not corrected together. The correction compares the baselines themselves."""
    directions, axes = acquisition.phase_directions, acquisition.phase_directions + acquisition.phase_axes
    cosines = [direction @ directions[0] for direction in directions if sign_matters] + [
        abs(axis @ axes[0]) for axis in axes
    ]
    if min(cosines, default=1) < SAME_DIRECTION:
        provenance.choices["mixed_phase_encodings"] = True
        cause = (
            "The runs differ in their phase-encoding direction, so they are distorted differently and do not overlie "
            "each other. Susceptibility distortion is not corrected."
        )
        provenance.findings.append(warning(Subject.FILE, cause, ONE_PHASE_ENCODING))
