"""Correction, from a scan to a scan: find what is wrong and, if that is allowed, repair it."""

from dataclasses import replace

import numpy as np

from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid, nearest_rotation
from autovoi.core.work import Work, spans
from autovoi.models.gradients import BASELINE_B, Scheme, spans_a_tensor, volumes_in_words
from autovoi.models.scan import Dwi, Scan, Signal, VolumeRecord, mean_signals
from autovoi.preprocess.gains import Gains, unattenuated
from autovoi.preprocess.motion import Shell, distance, rigid_part
from autovoi.preprocess.resampling import WHOLLY, resampled, unseen
from autovoi.preprocess.runs import check_phase_encodings
from autovoi.preprocess.survey import Survey, can_be_surveyed, shells_of


def corrected(scan: Scan, repair: bool, work: Work) -> Scan:
    """The scan with a record of its volumes. One that needs no repair keeps its very signal."""
    if scan.dwi is None:
        return scan
    check_phase_encodings(scan.dwi.acquisition, scan.provenance)
    if slice_mm := scan.dwi.acquisition.slice_mm:
        axis = scan.dwi.acquisition.slice_axis(scan.grid)
        gap_mm = 0.0 if axis is None else max(round(float(scan.grid.spacing[axis]) - slice_mm, 2), 0.0)
        scan.provenance.choices |= {"slice_mm": slice_mm, "slice_gap_mm": gap_mm}
    if not can_be_surveyed(scan.grid):
        return scan
    findings = scan.provenance.findings
    with work.stage("Checking for motion"):
        dwi = _without_false_weighted(scan.dwi, findings)
        survey = Survey(dwi, scan.stored, work)
        if repair:
            survey.refine()
        if warp_mm := survey.warp_mm():
            scan.provenance.choices["baseline_warp_mm"] = round(warp_mm, 2)
        gains = survey.gains.total
        findings += _account_of_gains(dwi.scheme, survey.gains, repair)
        record = _record(dwi.scheme, gains, survey, repair)
    needed = survey.has_moved or survey.spoilt.spoilt.any() or (gains != 1).any()
    scan.provenance.choices["corrected"] = bool(repair and needed)
    if repair and needed:
        with work.stage("Correcting"):
            dwi = _repaired(dwi, scan.stored, gains, survey, ~record.left_out, work)
        findings += _account(record)
    return replace(scan, dwi=dwi, record=record)


def with_fix_before_motion(scan: Scan) -> Scan | None:
    """The scan with its gradients right, if their table was fixed after they had been turned with the head.

    A flip is a fault of the table as the scanner gave it, and does not commute with the head's turns.
    """
    check, record = scan.provenance.choices.get("gradient_check"), scan.record
    if scan.dwi is None or record is None or not (check and check["applied"] and record.has_moved and record.repaired):
        return None
    fix, scheme = np.array(check["turn"]), scan.dwi.scheme
    directions = []
    for direction, turn in zip(scheme.directions_ras, record.turns[~record.left_out], strict=True):
        as_given = turn @ np.linalg.solve(fix, direction)
        directions.append(turn.T @ fix @ as_given)
    return replace(scan, dwi=replace(scan.dwi, scheme=replace(scheme, directions_ras=np.array(directions))))


def _without_false_weighted(dwi: Dwi, findings: list[Finding]) -> Dwi:
    scheme = dwi.scheme
    false = unattenuated(scheme, dwi.means)
    if not false.any() or not spans_a_tensor(scheme.directions_ras[scheme.weighted & ~false]):
        return dwi
    cause = (
        f"Volume {volumes_in_words(scheme.volumes[false])} is marked as diffusion-weighted but is as bright as a "
        "baseline, and was left out."
    )
    remedy = "Check that the gradient files belong to this scan: the other directions may be out of step too."
    findings.append(warning(Subject.GRADIENTS, cause, remedy))
    return dwi.only(scheme.part(~false))


def _account_of_gains(scheme: Scheme, gains: Gains, repair: bool) -> list[Finding]:
    findings, done = [], "which was corrected" if repair else "which was not corrected"
    for start in np.flatnonzero(np.diff(gains.of_runs)) + 1:
        ratio = gains.of_runs[start] / gains.of_runs[start - 1]
        cause = f"The baselines differ: from volume {scheme.volumes[start] + 1} the signal is {ratio:.2f} times as high"
        if repair:
            findings.append(note(Subject.DATA, f"{cause}, as in a joined run. The gains were matched."))
        else:
            findings.append(warning(Subject.DATA, f"{cause}, which falsifies FA and MD.", "Use --correct auto."))
    if np.ptp(gains.drift) > 0:
        findings.append(note(Subject.DATA, f"The signal drifts by {np.ptp(gains.drift):.0%} through the scan, {done}."))
    odd = np.flatnonzero(gains.of_baselines != 1)
    for place in odd:
        number, ratio = scheme.volumes[place] + 1, gains.of_baselines[place]
        cause = f"The baseline in volume {number} is {ratio:.2f} times as bright as the rest of the scan, {done}."
        if 2 * len(odd) >= np.count_nonzero(~scheme.weighted):
            cause += " There are too few baselines to be sure that it is the odd one, so MD may be off."
        findings.append(note(Subject.DATA, cause))
    return findings


def _record(scheme: Scheme, gains: np.ndarray, survey: Survey, repair: bool) -> VolumeRecord:
    radius_mm, slices = survey.head.radius_mm, survey.spoilt
    turns = np.array([nearest_rotation(move) for move in survey.moves])
    cosines = (np.trace(turns, axis1=1, axis2=2) - 1) / 2
    spoilt = slices.spoilt.sum(axis=1)
    left_out = repair & slices.lost_volumes
    if not spans_a_tensor(scheme.directions_ras[scheme.weighted & ~left_out]):
        left_out[:] = False
    if left_out[~scheme.weighted].all():
        left_out[~scheme.weighted] = False
    return VolumeRecord(
        numbers=scheme.volumes + 1,
        b_values=scheme.b_values,
        displacement_mm=radius_mm * np.array([distance(move, np.eye(4)) for move in survey.moves]),
        rotation_degrees=np.degrees(np.arccos(np.clip(cosines, -1, 1))),
        turns=turns,
        distortion_mm=radius_mm * np.array([distance(move, rigid_part(move)) for move in survey.moves]),
        gains=gains,
        spoilt_slices=spoilt,
        left_out=left_out,
        slices_judged=int(slices.judged.sum()),
        directions=scheme.part(~left_out).distinct_directions(),
        has_moved=survey.has_moved,
        repaired=repair,
    )


def _account(record: VolumeRecord) -> list[Finding]:
    causes = []
    if record.has_moved:
        causes.append(
            f"Head motion and eddy currents were corrected: up to {record.farthest_mm:.1f} mm and "
            f"{record.rotation_degrees.max():.1f} degrees. Susceptibility distortion remains."
        )
    if (spoilt := record.spoilt_slices * ~record.left_out).any():
        volumes = record.in_words(spoilt > 0)
        causes.append(
            f"Slices that had lost their signal were left out of the fit: {spoilt.sum()}, in volume {volumes}."
        )
        baselines = (record.b_values <= BASELINE_B) & ~record.left_out
        if baselines.sum() == 1 and spoilt[baselines].any():
            causes[-1] += " Those of the only baseline were made from the slices beside them."
    if record.left_out.any():
        causes.append(f"Volume {record.in_words(record.left_out)} had lost most of its signal and was left out.")
    return [note(Subject.DATA, cause) for cause in causes]


def _repaired(dwi: Dwi, stored: Grid, gains: np.ndarray, survey: Survey, kept: np.ndarray, work: Work) -> Dwi:
    """The `kept` volumes, each resampled once into the first baseline's position, with their gradients turned."""
    grid, slices, places = stored.canonical, survey.spoilt, np.flatnonzero(kept)
    source = dwi.signal.values()
    moves = survey.moves if survey.has_moved else np.tile(np.eye(4), (len(kept), 1, 1))
    to_head = np.linalg.inv(survey.head.to_world) @ grid.affine
    values = np.empty((*stored.shape, len(places)), np.float32, order="F")
    missing = np.empty(values.shape, np.uint8, order="F")

    def repair(target: int) -> None:
        place = places[target]
        volume = slices.bridged(place, stored.to_canonical(source[..., dwi.scheme.volumes[place]]))
        to_source = np.linalg.inv(to_head) @ moves[place] @ to_head
        if np.allclose(to_source, np.eye(4), atol=1e-6):
            volume = volume / np.float32(gains[place])
        else:
            # A volume that eddy currents stretched has spread its signal thin, by the determinant.
            volume = resampled(volume, to_source, grid.shape, np.linalg.det(moves[place]) / gains[place])
        values[..., target] = stored.from_canonical(volume)
        missing[..., target] = stored.from_canonical(unseen(to_source, grid.shape, slices.axis, slices.spoilt[place]))

    work.map(repair, range(len(places)))
    # The gradients stay with the scanner, so in the head they turn the other way.
    directions = np.array([dwi.scheme.directions_ras[place] @ nearest_rotation(moves[place]) for place in places])
    scheme = Scheme(np.arange(len(places)), dwi.scheme.b_values[places], directions)
    for shell in shells_of(scheme):
        _predict_missing(values, missing, shell, work)
    return Dwi(Signal(values), scheme, dwi.file_axes, mean_signals(values), dwi.acquisition)


def _predict_missing(values: np.ndarray, missing: np.ndarray, shell: Shell, work: Work) -> None:
    """Replace what was spoilt or outside the field of view by the shell's prediction, so that it has no say."""
    signals, shares = (array.reshape(-1, array.shape[3], order="F").T for array in (values, missing))
    any_missing = np.zeros(signals.shape[1], bool)
    for volume in shell.volumes:
        any_missing |= shares[volume] > 0
    voxels = np.flatnonzero(any_missing)

    def predict(span: slice) -> None:
        cells = np.ix_(shell.volumes, voxels[span])
        signals[cells] = shell.predictor.filled(np.nan_to_num(signals[cells]), shares[cells] / np.float32(WHOLLY))

    work.map(predict, spans(len(voxels), 4096), counted=False)
