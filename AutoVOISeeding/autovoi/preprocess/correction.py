"""Correction, from a scan to a scan: find what is wrong and, if that is allowed, repair it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from autovoi.core.findings import Finding, Severity, Subject, note, warning
from autovoi.core.grid import nearest_rotation
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.models.distortion import Distortion
from autovoi.models.gradients import BASELINE_B, Scheme, spans_a_tensor, volumes_in_words
from autovoi.models.scan import SAME_DIRECTION, Dwi, Run, Scan, VolumeRecord
from autovoi.preprocess.distortion.pairing import Half, Opposed, needed_part, opposed, opposite_runs, stated_cosine
from autovoi.preprocess.gains import Gains, unattenuated
from autovoi.preprocess.motion import distance, rigid_part
from autovoi.preprocess.repair import Repair, VolumeRepair
from autovoi.preprocess.runs import check_phase_encodings
from autovoi.preprocess.slices import SpoiltSlices
from autovoi.preprocess.smoothing import Head
from autovoi.preprocess.survey import Survey, can_be_surveyed

_ESTIMATING = "Estimating distortion"


@dataclass(frozen=True, eq=False)
class _Found:
    """Of all the scan's volumes, whether they were surveyed together or by their phase encoding."""

    head: Head
    seen: list[VolumeRepair]
    allowed: list[VolumeRepair]
    """The part of that which is to be repaired."""
    has_moved: bool
    opposed: Opposed | None = None


def corrected(scan: Scan, settings: Settings, work: Work) -> Scan:
    """The scan with a record of its volumes. One that needs no repair keeps its very signal."""
    if scan.dwi is None:
        return scan
    choices, findings, repair = scan.provenance.choices, scan.provenance.findings, settings.correct == "auto"
    if slice_mm := scan.dwi.acquisition.slice_mm:
        axis = scan.dwi.acquisition.slice_axis(scan.grid)
        gap_mm = 0.0 if axis is None else max(round(float(scan.grid.spacing[axis]) - slice_mm, 2), 0.0)
        choices |= {"slice_mm": slice_mm, "slice_gap_mm": gap_mm}
    if not can_be_surveyed(scan.grid):
        check_phase_encodings(scan.dwi.acquisition, scan.provenance)
        return replace(scan, reverse=None)
    dwi = _without_false_weighted(scan.dwi, findings)
    unwarps = settings.distortion == "auto" and not scan.distortion.is_corrected
    found = _of_opposite_runs(scan, dwi, repair, work) if unwarps else None
    if found is None:
        # Opposite runs that were compared without complaint overlie each other as they are.
        were_compared = unwarps and len(dwi.runs) > 1 and not any(map(_is_complaint, findings))
        check_phase_encodings(
            dwi.acquisition, scan.provenance, sign_matters=not (were_compared or scan.distortion.is_corrected)
        )
        found = _of_one_encoding(scan, dwi, repair, work)
    elif scan.reverse is not None:
        findings.append(
            note(Subject.DISTORTION, "The runs have both phase encodings, so the reverse scan was not used.")
        )
    record = _record(dwi.scheme, found, repair)
    needed = repair and bool(found.has_moved or record.spoilt_slices.any() or (record.gains != 1).any())
    choices["corrected"] = needed
    scan = replace(scan, dwi=dwi, record=record, reverse=None)
    if not needed and found.opposed is None:
        return scan

    kept, field = ~record.left_out, found.opposed.field if found.opposed else None
    to_head = np.linalg.inv(found.head.to_world) @ scan.grid.affine
    volumes = [found.allowed[place] for place in np.flatnonzero(kept)]
    resampling = Repair(dwi.only(dwi.scheme.part(kept)), scan.stored, volumes, to_head)
    with work.stage("Correcting"):
        scan = replace(scan, dwi=resampling(field, work), unwarping=field)
    if needed:
        findings += _account(record)
    if field is not None:
        choices["distortion"] = Distortion.OPPOSITE
    is_one_encoding = all(volume.opposite_step is None for volume in volumes)
    return replace(scan, resampling=resampling if settings.distortion == "auto" and is_one_encoding else None)


def _is_complaint(finding: Finding) -> bool:
    return finding.subject == Subject.DISTORTION and finding.severity == Severity.WARNING


def _surveyed(scan: Scan, dwi: Dwi, repair: bool, work: Work) -> Survey:
    with work.stage("Checking for motion"):
        survey = Survey(dwi, scan.stored, work)
        if repair:
            survey.refine()
    return survey


def _found_by(survey: Survey, repair: bool) -> _Found:
    slices = [survey.spoilt.of_volume(place) for place in range(len(survey.moves))]
    seen = list(map(VolumeRepair, survey.moves, survey.gains.total, slices))
    allowed = [replace(volume, move=move) for volume, move in zip(seen, survey.moves_to_undo, strict=True)]
    if not repair:
        sound = SpoiltSlices(survey.spoilt.axis, *np.zeros((2, *slices[0].spoilt.shape), bool))
        allowed = [replace(volume, gain=1.0, slices=sound) for volume in allowed]
    return _Found(survey.head, seen, allowed, survey.has_moved)


def _note_faults(scan: Scan, halves: Sequence[Half], repair: bool, work: Work) -> None:
    with work.stage("Checking for motion"):
        if warp_mm := max(half.survey.warp_mm() for half in halves):
            scan.provenance.choices["baseline_warp_mm"] = round(warp_mm, 2)
    for half in halves:
        scan.provenance.findings += _account_of_gains(half.dwi.scheme, half.survey.gains, repair)


def _of_one_encoding(scan: Scan, dwi: Dwi, repair: bool, work: Work) -> _Found:
    """With the field that the reverse scan gives, if there is one."""
    own = Half(dwi, scan.grid, _surveyed(scan, dwi, repair, work), dwi.acquisition)
    _note_faults(scan, [own], repair, work)
    found, reverse, findings = _found_by(own.survey, repair), scan.reverse, scan.provenance.findings
    if reverse is None or reverse.dwi is None:
        return found
    cosine = stated_cosine(dwi.acquisition, reverse.dwi.acquisition)
    is_across = cosine is not None and abs(cosine) < SAME_DIRECTION
    if is_across or scan.provenance.choices.get("mixed_phase_encodings"):
        cause = "The reverse scan's phase encoding lies across the scan's, so distortion was not corrected from it."
        findings.append(warning(Subject.DISTORTION, cause, "Give one with the opposite direction, such as PA for AP."))
        return found
    with work.stage(_ESTIMATING):
        part = needed_part(reverse.dwi, dwi.scheme)
        other = Half(part, reverse.grid, _surveyed(reverse, part, repair, work), part.acquisition)
        return replace(found, opposed=opposed(scan, own, other, "The reverse scan", findings, work))


def _of_opposite_runs(scan: Scan, dwi: Dwi, repair: bool, work: Work) -> _Found | None:
    """None unless it has both phase encodings. They do not overlie each other, so each is surveyed alone."""
    if len(dwi.runs) < 2:
        return None
    with work.stage(_ESTIMATING):
        runs = opposite_runs(scan, dwi, work)
    if not runs:
        return None
    is_opposite = np.isin(dwi.scheme.volumes, np.concatenate([run.volumes for run in runs]))

    def half(chosen: np.ndarray, run: Run) -> Half:
        part = dwi.only(dwi.scheme.part(chosen))
        return Half(part, scan.grid, _surveyed(scan, part, repair, work), run.acquisition, run.axes)

    halves = half(~is_opposite, dwi.runs[0]), half(is_opposite, runs[0])
    with work.stage(_ESTIMATING):
        pair = opposed(scan, *halves, "The run with the opposite phase encoding", scan.provenance.findings, work)
    if pair is None:
        return None
    _note_faults(scan, halves, repair, work)
    first, second = (_found_by(each.survey, repair) for each in halves)
    to_second = np.linalg.inv(second.head.to_world) @ pair.move @ first.head.to_world
    from_second = np.linalg.inv(first.head.to_world) @ second.head.to_world

    def merged(ones: list[VolumeRepair], others: list[VolumeRepair]) -> list[VolumeRepair]:
        moved = (
            VolumeRepair(from_second @ v.move @ to_second, v.gain * pair.gain, v.slices, pair.step) for v in others
        )
        in_turn = iter(ones)
        return [next(moved if opposite else in_turn) for opposite in is_opposite]

    has_moved = first.has_moved or second.has_moved or halves[0].survey.is_large(from_second @ to_second)
    return _Found(first.head, merged(first.seen, second.seen), merged(first.allowed, second.allowed), has_moved, pair)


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


def _record(scheme: Scheme, found: _Found, repair: bool) -> VolumeRecord:
    radius_mm, moves = found.head.radius_mm, [volume.move for volume in found.seen]
    slices = [volume.slices for volume in found.seen]
    turns = np.array([nearest_rotation(move) for move in moves])
    cosines = (np.trace(turns, axis1=1, axis2=2) - 1) / 2
    spoilt = np.array([own.spoilt.sum() for own in slices])
    left_out = repair & np.concatenate([own.lost_volumes for own in slices])
    if not spans_a_tensor(scheme.directions_ras[scheme.weighted & ~left_out]):
        left_out[:] = False
    if left_out[~scheme.weighted].all():
        left_out[~scheme.weighted] = False
    return VolumeRecord(
        numbers=scheme.volumes + 1,
        b_values=scheme.b_values,
        displacement_mm=radius_mm * np.array([distance(move, np.eye(4)) for move in moves]),
        rotation_degrees=np.degrees(np.arccos(np.clip(cosines, -1, 1))),
        turns=turns,
        distortion_mm=radius_mm * np.array([distance(move, rigid_part(move)) for move in moves]),
        gains=np.array([volume.gain for volume in found.seen]),
        spoilt_slices=spoilt,
        left_out=left_out,
        slices_judged=sum(int(own.judged.sum()) for own in slices),
        directions=scheme.part(~left_out).distinct_directions(),
        has_moved=found.has_moved,
        repaired=repair,
    )


def _account(record: VolumeRecord) -> list[Finding]:
    causes = []
    if record.has_moved:
        causes.append(
            f"Head motion and eddy currents were corrected: up to {record.farthest_mm:.1f} mm and "
            f"{record.rotation_degrees.max():.1f} degrees."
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
