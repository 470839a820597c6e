"""The status of a bundle. None of them is a finding about the patient."""

from dataclasses import dataclass
from enum import StrEnum

from autovoi.core.findings import Finding, Subject, warning

NOT_ABSENCE = "This is a limit of tractography on this scan, and does not show that the tract is absent."
NOTHING_OF_THE_PATIENT = "This does not show that the tract is absent."
"""In its place, where the cause is the scan's extent or the registration."""


class Status(StrEnum):
    """How far a bundle can be trusted. Each is also its own text: `bundle.status == "ok"`."""

    OK = "ok"
    NO_FIBRES = "no_fibres"
    TOO_SHORT = "too_short"
    NOT_FOUND = "not_found"
    FEW_FIBRES = "few_fibres"
    INCOMPLETE = "incomplete"
    PARTLY_COVERED = "partly_covered"
    OUTSIDE_SCAN = "outside_scan"
    DOUBTFUL_DATA = "doubtful_data"
    DOUBTFUL_REGISTRATION = "doubtful_registration"
    REGISTRATION_FAILED = "registration_failed"
    BAD_SOURCE = "bad_source"

    def __repr__(self) -> str:
        return repr(self.value)  # a printed table then reads as it is saved

    @property
    def meaning(self) -> str:
        """The status in a sentence."""
        return _MEANINGS[self]


_MEANINGS = {
    Status.OK: "Nothing was found wrong.",
    Status.NO_FIBRES: "No seed gave a fibre that met the rules.",
    Status.TOO_SHORT: "The VOI is too short for two reception planes.",
    Status.NOT_FOUND: "No fibre met the tract's criteria.",
    Status.FEW_FIBRES: "There are too few fibres for reliable measures.",
    Status.INCOMPLETE: "The tract fills much less of its corridor than usual, or only a part of an end region.",
    Status.PARTLY_COVERED: "The scan or its mask holds only a part of the tract.",
    Status.OUTSIDE_SCAN: "The scan or its mask does not hold the tract.",
    Status.DOUBTFUL_DATA: "The scan's data are poor, so the tract may be wrong.",
    Status.DOUBTFUL_REGISTRATION: "The atlas fits the scan poorly, so the tract may be misplaced.",
    Status.REGISTRATION_FAILED: "The atlas could not be fitted to the scan.",
    Status.BAD_SOURCE: "The bundle to carry over could not be used.",
}


@dataclass(frozen=True)
class Outcome:
    """A status, with the reason for it in this case."""

    status: Status = Status.OK
    reason: str = ""

    def warnings(self, subject: Subject) -> list[Finding]:
        """The reason as a warning, unless the status is ok."""
        if self.status == Status.OK:
            return []
        return [warning(subject, self.reason)]


FINE = Outcome()
