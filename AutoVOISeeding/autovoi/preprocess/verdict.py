"""The verdict on a scan's data: can its tracts be trusted?"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from autovoi.core.findings import Finding, Severity, Subject, note, warning
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.models.dti import DTI
from autovoi.models.gradients import Scheme, dyads, shells_in_words
from autovoi.models.scan import Scan, VolumeRecord
from autovoi.preprocess.artefacts import fat_share
from autovoi.preprocess.gradient_check import fibres_run_every_way

# From where the data are fair, and from where poor. These are rules of thumb.
_SNR = (10, 5)
_TURN_DEGREES = (5, 15)
_UNCORRECTED_VOXELS = (0.25, 0.75)
_LEFT_OUT_PERCENT, _KEPT_PERCENT = (2, 15), (0.1, 0.7)  # of the slices
_GHOST = (0.05, 0.25)  # of the brain's brightness; a sound scan has 0.01
_WARP_MM = (0.8, 1.5)  # between baselines; rigid motion leaves under 0.4, and opposite phase encodings several mm
_THICK_SLICE_MM = 3.6  # from centre to centre; usual protocols have 2 to 3
_MOST_GAP = 0.2  # of a slice's thickness
_MOST_FAT = 0.15  # see `fat_share`
_GOOD_DIRECTIONS = 20  # with fewer, FA depends on how a fibre lies
_MOST_UNEVEN = 40  # the condition number of the directions, which is 1.6 for an even spread
_MOST_CUT = 0.2  # of the brain's largest section; the brainstem's is less

_ENDS = (("left", "right"), ("back", "front"), ("bottom", "top"))
_RESCAN = "Repeat the scan if you can."
ONE_PHASE_ENCODING = "Give each run as a file of its own, and only those of one direction and of its opposite."
_CORRECT = "Use --correct auto."
_FALSIFYING = {
    Subject.ORIENTATION: "the directions are turned against the image",
    Subject.DATA: "the gains of its runs differ",
}


class Grade(StrEnum):
    """Fair data give usable tracts, with a limit to keep in mind. Poor data make every tract doubtful."""

    GOOD = "good"
    FAIR = "fair"
    POOR = "poor"


def _graded(value: float, fair_from: float, poor_from: float) -> Grade:
    """The limits rise for what is worse when larger, and fall for what is worse when smaller."""
    sign = np.sign(poor_from - fair_from)
    if sign * value >= sign * poor_from:
        return Grade.POOR
    if sign * value >= sign * fair_from:
        return Grade.FAIR
    return Grade.GOOD


@dataclass(frozen=True)
class Check:
    """One side of the data. `name` is also its column in a cohort's table."""

    name: str
    grade: Grade
    value: float
    text: str
    remedy: str = ""


@dataclass(frozen=True)
class Verdict:
    """How good a scan's data are. `str(verdict)` says it in a line.

    Attributes:
        checks: Directions, signal to noise, motion, spoilt slices, coverage, distortion and orientation, as far as
            the input tells them, and any artefact that was found. Each has a `name`, a `grade`, a `value` and a `text`.
    """

    checks: tuple[Check, ...] = ()

    @property
    def grade(self) -> Grade:
        """The worst of its checks: "good", "fair" or "poor"."""
        return max((check.grade for check in self.checks), key=list(Grade).index, default=Grade.GOOD)

    def __str__(self) -> str:
        others = "; ".join(check.text for check in self.checks if check.grade != self.grade)
        return f"The data are {self.grade}: {self._faults()}." + (f" Besides: {others}." if others else "")

    def _faults(self) -> str:
        return "; ".join(check.text for check in self.checks if check.grade == self.grade)

    def findings(self) -> list[Finding]:
        if self.grade == Grade.GOOD:
            return []
        if self.grade == Grade.FAIR:
            return [note(Subject.VERDICT, f"The data are fair: {self._faults()}.")]
        remedy = " ".join(dict.fromkeys(check.remedy for check in self.checks if check.grade == Grade.POOR))
        return [warning(Subject.VERDICT, f"The data are poor, so every tract is doubtful: {self._faults()}.", remedy)]

    def outcome(self) -> Outcome:
        """The status that it gives to each bundle."""
        if self.grade != Grade.POOR:
            return FINE
        return Outcome(Status.DOUBTFUL_DATA, f"The data are poor: {self._faults()}.")

    def stored(self) -> dict[str, Any]:
        checks = {check.name: {"grade": check.grade, "value": check.value, "text": check.text} for check in self.checks}
        return {"grade": self.grade, "checks": checks}


def _directions(scheme: Scheme, count: int) -> Check:
    directions = scheme.directions_ras[scheme.weighted]
    text = f"{count} directions at b = {shells_in_words(scheme.b_values[scheme.weighted])}"
    if np.linalg.cond(dyads(directions)) > _MOST_UNEVEN:
        return Check("directions", Grade.POOR, count, f"{text}, which leave much of the sphere out", _RESCAN)
    return Check("directions", Grade.FAIR if count < _GOOD_DIRECTIONS else Grade.GOOD, count, text)


def _noise(snr: float) -> Check:
    snr = min(snr, 999.0)  # a phantom may have no noise at all
    return Check("snr", _graded(snr, *_SNR), round(snr, 1), f"signal to noise {snr:.0f} in the baseline", _RESCAN)


def _motion(record: VolumeRecord, dti: DTI) -> Check:
    farthest = record.farthest_mm
    if not record.has_moved:
        return Check("motion_mm", Grade.GOOD, farthest, "no motion to speak of")
    if record.repaired:
        # The distortion that the head moves through is not corrected, and it grows with the turn.
        grade = _graded(float(record.rotation_degrees.max()), *_TURN_DEGREES)
        return Check("motion_mm", grade, farthest, f"motion of up to {farthest:.1f} mm, corrected", _RESCAN)
    typical_voxels = float(record.displacement_mm.mean()) / dti.grid.voxel_mm
    text = f"motion of up to {farthest:.1f} mm, not corrected"
    return Check("motion_mm", _graded(typical_voxels, *_UNCORRECTED_VOXELS), farthest, text, _CORRECT)


def _slices(record: VolumeRecord) -> Check:
    count = int(record.spoilt_slices.sum())
    percent = round(100 * count / max(record.slices_judged, 1), 2)
    if not count:
        return Check("spoilt_percent", Grade.GOOD, 0.0, "no spoilt slices")
    text = f"{count} of {record.slices_judged:,} slices spoilt"
    if record.repaired:
        return Check("spoilt_percent", _graded(percent, *_LEFT_OUT_PERCENT), percent, f"{text} and left out", _RESCAN)
    text += f" (volume {record.in_words(record.spoilt_slices > 0)}) and kept"
    return Check("spoilt_percent", _graded(percent, *_KEPT_PERCENT), percent, text, _CORRECT)


def _susceptibility(scan: Scan) -> Check:
    """It only tells: nearly every clinical scan is distorted, and its measures hold all the same."""
    shift_mm = scan.provenance.choices.get("greatest_shift_mm", 0.0)
    text = f"susceptibility distortion {scan.distortion.words}"
    return Check("susceptibility_mm", Grade.GOOD, shift_mm, f"{text}, by up to {shift_mm:g} mm" if shift_mm else text)


def _coverage(dti: DTI) -> Check:
    """The field of view cuts the brain where the mask meets its edge. A slab's bottom always cuts the brainstem."""
    cut, largest = [], 0.0
    for axis in range(3):
        areas = np.count_nonzero(np.moveaxis(dti.mask, axis, 0), axis=(1, 2))
        for end, share in zip(_ENDS[axis], areas[[0, -1]] / areas.max(), strict=True):
            largest = max(largest, float(share))
            if share > _MOST_CUT:
                cut.append(end)
    if not cut:
        return Check("cut_percent", Grade.GOOD, round(100 * largest), "the whole brain is covered")
    return Check("cut_percent", Grade.FAIR, round(100 * largest), f"the brain is cut off at the {' and '.join(cut)}")


def _thick_slices(scan: Scan) -> Check:
    """A bundle fills every voxel that it touches, so it seems larger in thick ones, and its FA lower."""
    choices, spacing = scan.provenance.choices, scan.grid.spacing
    slice_mm, gap_mm = choices.get("slice_mm", 0), choices.get("slice_gap_mm", 0)
    apart_mm = round(max(float(spacing.max()), slice_mm), 1)  # thick slices may have been interpolated to thin ones
    has_gap = gap_mm > _MOST_GAP * slice_mm
    text = f"slices {apart_mm:g} mm apart"
    if has_gap:
        text = f"slices of {slice_mm:g} mm with gaps of {gap_mm:g} mm"
    elif slice_mm > spacing.max():
        text = f"slices of {apart_mm:g} mm"
    grade = Grade.FAIR if has_gap or apart_mm >= _THICK_SLICE_MM else Grade.GOOD
    return Check("slice_mm", grade, apart_mm, f"{text}, which swells the tracts' volumes and blurs their FA")


def _artefacts(scan: Scan, dti: DTI) -> list[Check]:
    """Only those that the scan has."""
    choices, fat = scan.provenance.choices, fat_share(dti)
    ghost, warp_mm = choices.get("ghost", 0), choices.get("baseline_warp_mm", 0)
    checks = [_thick_slices(scan)]
    text = f"a ghost of the head, {ghost:.0%} as bright, which falsifies FA and MD where it lies on the brain"
    checks.append(Check("ghost", _graded(ghost, *_GHOST), ghost, text, _RESCAN))
    if fat >= _MOST_FAT and fibres_run_every_way(dti):  # a phantom's bundles may be slow sheets
        text = "a band of slow diffusion in the scalp's shape, as from its shifted fat, where FA and MD are false"
        checks.append(Check("fat", Grade.FAIR, round(fat, 2), text))
    if choices.get("mixed_phase_encodings"):
        text = "its runs are distorted in different directions"
        checks.append(Check("phase_encoding", Grade.POOR, 1, text, ONE_PHASE_ENCODING))
    else:
        text = f"its baselines are distorted differently, by {warp_mm:.1f} mm, as with opposite phase encodings"
        checks.append(Check("phase_encoding", _graded(warp_mm, *_WARP_MM), warp_mm, text, ONE_PHASE_ENCODING))
    return [check for check in checks if check.grade != Grade.GOOD]


def verdict_on(scan: Scan, dti: DTI) -> Verdict:
    checks = []
    if scan.dwi is not None:
        checks.append(_directions(scan.dwi.scheme, scan.directions))
    elif scan.record is None:
        checks.append(Check("tensors", Grade.GOOD, 1, "tensors, from which noise and motion cannot be judged"))
    if (snr := scan.provenance.choices.get("snr")) is not None:
        checks.append(_noise(snr))
    if scan.record is not None:
        checks += [_motion(scan.record, dti), _slices(scan.record)]
    checks += [*_artefacts(scan, dti), _susceptibility(scan), _coverage(dti)]
    for finding in scan.provenance.findings:
        if finding.severity == Severity.WARNING and finding.subject in _FALSIFYING:
            checks.append(Check(str(finding.subject), Grade.POOR, 1, _FALSIFYING[finding.subject], finding.remedy))
    return Verdict(tuple(checks))
