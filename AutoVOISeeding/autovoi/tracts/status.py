"""The status of a named tract: the gravest thing that there is to say of it. None is a finding about the patient."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from autovoi.bundles.bundle import Bundle, Tracked, measured_bundle
from autovoi.bundles.coverage import MOST_CUT, Coverage
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.parameters import Settings
from autovoi.core.statuses import FINE, NOT_ABSENCE, NOTHING_OF_THE_PATIENT, Outcome, Status
from autovoi.models.dti import DTI
from autovoi.tracts.atlas_fit import outcome_of_fit
from autovoi.tracts.completeness import Extent
from autovoi.tracts.dissection import uncovered_roi
from autovoi.tracts.fibre_sources import Source
from autovoi.tracts.placement import Placement
from autovoi.tracts.protocols import Protocol

FEW_FIBRES = 20  # with fewer, a tract's means change by a tenth from one random seed to the next
_TOO_FEW = "Too few fibres for reliable measures."
_MUCH_IN_THE_LESION = 0.3  # of a centre line


def tract_bundle(
    protocol: Protocol, tracked: Tracked, dti: DTI, settings: Settings, outcome: Outcome = FINE, **fields: Any
) -> Bundle:
    if outcome is FINE and not len(tracked.fibres):
        outcome = Outcome(Status.NOT_FOUND, f"{tracked.why_empty()} {NOT_ABSENCE}")
    elif outcome is FINE and len(tracked.fibres) < FEW_FIBRES:
        outcome = Outcome(Status.FEW_FIBRES, f"{_TOO_FEW} {NOT_ABSENCE}")
    fields["details"] = {"title": protocol.title or protocol.name} | fields.get("details", {})
    fields = {"direction": protocol.direction, "course": protocol.course} | fields
    return measured_bundle(protocol.name, protocol.colour, tracked, dti, settings.reported, outcome, **fields)


def outcome_of_coverage(protocol: Protocol, tracked: Tracked, dti: DTI, falls_short: bool = False) -> Outcome:
    coverage = Coverage.of(tracked.fibres, protocol.course, dti)
    if roi := uncovered_roi(protocol, dti):
        cause = f"Its ROI '{roi}' lies mostly outside the scanned or masked brain."
    elif coverage.cut_share >= MOST_CUT and len(tracked.fibres) >= FEW_FIBRES:
        cause = f"{coverage.cut_share:.0%} of its fibres end where the scanned or masked brain does, and not the tract."
    elif coverage.beyond_mm and falls_short:
        cause = f"{coverage.beyond_mm:.0f} mm of its usual course lie outside the scanned or masked brain."
    else:
        return FINE
    status = Status.PARTLY_COVERED if len(tracked.fibres) else Status.OUTSIDE_SCAN
    return Outcome(status, f"{cause} {NOTHING_OF_THE_PATIENT}")


def _where(placement: Placement, source: Source, protocol: Protocol) -> str:
    """What is known of the place at which a tract falls short."""
    lesion, course = placement.lesion, protocol.course
    if lesion is not None and course is not None:
        share = np.append(lesion.mask.ravel(), False)[lesion.grid.voxels_at(course.line_ras)].mean()
        if share > _MUCH_IN_THE_LESION:
            return f"{share:.0%} of its usual course lies in the {'lesion' if lesion.given else 'abnormal region'}."
    return source.where_it_stops(protocol) if protocol.is_guided else ""


def outcome_of(
    placement: Placement, source: Source, protocol: Protocol, tracked: Tracked, extent: Extent, dti: DTI
) -> Outcome:
    count, of_fit, shortfall = len(tracked.fibres), outcome_of_fit(protocol), extent.shortfall(protocol.end_names)
    if placement.outcome.status == Status.REGISTRATION_FAILED:
        return placement.outcome
    if not protocol.is_sought:
        return of_fit
    of_coverage = outcome_of_coverage(protocol, tracked, dti, count < FEW_FIBRES or shortfall is not None)
    if of_coverage is not FINE:
        return of_coverage
    for doubt in (placement.outcome, source.outcome, of_fit):
        if count and doubt is not FINE:
            return doubt
    if not count:
        status, fault = Status.NOT_FOUND, source.why_empty(protocol, tracked)
    elif count < FEW_FIBRES:
        status, fault = Status.FEW_FIBRES, _TOO_FEW
    elif shortfall:
        status, fault = Status.INCOMPLETE, shortfall
    else:
        return FINE
    return Outcome(status, " ".join(filter(None, [fault, _where(placement, source, protocol), NOT_ABSENCE])))


def findings_on(tracts: Sequence[Bundle], of_registration: Outcome) -> list[Finding]:
    """A warning for the registration as a whole, or else one for each status that leaves tracts missing or in doubt."""
    findings = of_registration.warnings(Subject.REGISTRATION)
    if of_registration.status == Status.REGISTRATION_FAILED:
        return findings
    causes = {
        Status.NOT_FOUND: f"Not reconstructed: {{}}. {NOT_ABSENCE}",
        Status.OUTSIDE_SCAN: f"Outside the scanned or masked brain: {{}}. {NOTHING_OF_THE_PATIENT}",
        Status.REGISTRATION_FAILED: "Not given, since they were placed on the wrong side of the scan's midline: {}.",
    }
    if of_registration is FINE:
        causes[Status.DOUBTFUL_REGISTRATION] = "The atlas fits the scan poorly where these lie: {}. Check its overlay."
    for status, cause in causes.items():
        if names := [tract.name for tract in tracts if tract.status == status]:
            findings.append(warning(Subject.TRACTS, cause.format(", ".join(names))))
    return findings
