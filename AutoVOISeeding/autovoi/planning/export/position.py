"""Where tracts lie in a reference series. Headers only propose a place; the images confirm or correct it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.identity import Marks, same_frame
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.io.dicom.volume import DicomVolume
from autovoi.models.dti import DTI
from autovoi.planning.anatomy import Alignment, doubt_of
from autovoi.registration.rigid import CREDIBLE_FIT, Match, Rigid, RigidRegistration, furthest_apart_mm

UNCHECKED = "place_unchecked"
_SAME_PLACE_MM = 1.0  # what the registration is accurate to
_AS_GOOD = 0.97  # of the best fit: the headers' place is then kept
_CLEARLY_BETTER = 1.5  # times the fit of the headers' place, for a poor registration to overrule it
_CHECK = "Check the tracts against the anatomy before any use."
_AS_THEY_ARE = "If its coordinates are known to be the scan's, use --align none."


@dataclass(frozen=True, eq=False)
class Place:
    """`matrix` takes the scan's world to the reference's."""

    matrix: np.ndarray
    by: str
    """What gave it: "coordinates", "anatomy" or "registration"."""
    finding: Finding
    doubts: tuple[str, ...] = ()
    """For the status of every tract."""
    fit: float | None = None


@dataclass(frozen=True, eq=False)
class _Proposal:
    """What the headers say."""

    same_frame: bool | None
    matrix: np.ndarray = field(default_factory=lambda: np.eye(4))
    by: str = "coordinates"

    @property
    def words(self) -> str:
        if self.by == "anatomy":
            return "The tracts were placed as in their anatomical image"
        return "The tracts keep the scan's coordinates"


def _proposal(reference: DicomVolume, marks: Marks | None, alignment: Alignment | None) -> _Proposal:
    fields = reference.identity.fields
    if alignment is not None and alignment.rigid.match == Match.GOOD and same_frame(alignment.marks, fields):
        return _Proposal(True, alignment.rigid.to_image, "anatomy")
    return _Proposal(same_frame(marks, fields))


def _by_registration(rigid: Rigid, by: str, cause: str) -> Place:
    doubt = doubt_of(rigid, "this series")
    if rigid.match in (Match.MIRRORED, Match.FAILED):
        raise InputError(f"{doubt} Check both images against the scanner's own. {_AS_THEY_ARE}")
    if doubt:
        finding = warning(Subject.REGISTRATION, doubt, _CHECK)
        return Place(rigid.to_image, by, finding, (Status.DOUBTFUL_REGISTRATION.value,), rigid.fit)
    return Place(rigid.to_image, by, note(Subject.REGISTRATION, cause), (), rigid.fit)


def _unconfirmed(proposal: _Proposal, why: str) -> Place:
    """The headers' place, where the images could not confirm it."""
    if proposal.same_frame is False:
        raise InputError(f"it has another frame of reference than the scan, so the tracts have no place in it. {why}")
    if proposal.same_frame:
        cause = f"{proposal.words}, since the frame of reference is the same. Any move of the head remains. {why}"
        return Place(proposal.matrix, proposal.by, warning(Subject.REGISTRATION, cause, _CHECK))
    cause = f"{proposal.words}, but nothing shows that those are the series' too. {why}"
    return Place(proposal.matrix, proposal.by, warning(Subject.REGISTRATION, cause, _CHECK), (UNCHECKED,))


def _by_images(dti: DTI, reference: DicomVolume, proposal: _Proposal, work: Work) -> Place:
    with work.stage("Registering to the anatomy"):
        registration = RigidRegistration(dti, reference.values, reference.grid)
        rigid, proposed_fit = registration.find(proposal.matrix, work), registration.fit_of(proposal.matrix)
    apart = furthest_apart_mm(dti, rigid.to_image, proposal.matrix)
    is_fitted = rigid.match in (Match.GOOD, Match.TURNED)
    # A small correction is within the method's error, and a symmetric phantom fits in several places.
    if is_fitted and (apart < _SAME_PLACE_MM or (apart > 5 and proposed_fit > _AS_GOOD * rigid.fit)):
        cause = f"{proposal.words}, which the images confirm (fit {proposed_fit:.2f})."
        return Place(proposal.matrix, proposal.by, note(Subject.REGISTRATION, cause), (), proposed_fit)
    is_better = rigid.fit > max(_CLEARLY_BETTER * proposed_fit, CREDIBLE_FIT) or proposal.same_frame is False
    if rigid.match == Match.FAILED or (rigid.match == Match.POOR and not is_better):
        return _unconfirmed(proposal, doubt_of(rigid, "this series"))
    cause = f"The scan was registered to the series (fit {rigid.fit:.2f}), which moved it by up to {apart:.1f} mm."
    return _by_registration(rigid, "registration", cause)


def as_they_are() -> Place:
    cause = "The tracts keep the scan's coordinates, as asked. Nothing checked that those are the series' too."
    return Place(np.eye(4), "coordinates", warning(Subject.REGISTRATION, cause, _CHECK), (UNCHECKED,))


def place_in(
    reference: DicomVolume, marks: Marks | None, alignment: Alignment | None, scan: Callable[[], DTI | str], work: Work
) -> Place:
    """`marks` and `alignment` are the results'. `scan` gives their tensors, or a sentence on why it cannot."""
    if alignment is not None and alignment.is_of(reference.values, reference.grid):
        cause = "The series is the anatomical image that the scan was registered to, and that move was used."
        return _by_registration(alignment.rigid, "anatomy", cause)
    proposal, dti = _proposal(reference, marks, alignment), scan()
    if isinstance(dti, str):
        return _unconfirmed(proposal, dti)
    return _by_images(dti, reference, proposal, work)
