"""What a result says about itself. The terminal, the panel, the report and the tables all show these same ones."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any


class Severity(StrEnum):
    """A note tells what was detected or done. A warning is a reason to doubt the result."""

    NOTE = "note"
    WARNING = "warning"


class Subject(StrEnum):
    """What a finding is about."""

    FILE = "file"
    DATA = "data"
    """The signal itself: motion, noise, gains and spoilt slices."""
    DISTORTION = "distortion"
    """That of susceptibility, and its correction."""
    VERDICT = "verdict"
    GRADIENTS = "gradients"
    ORIENTATION = "orientation"
    """The directions are turned against the image, which `fix_gradients` corrects."""
    MASK = "mask"
    TENSORS = "tensors"
    PARAMETERS = "parameters"
    ROIS = "rois"
    VOIS = "vois"
    REGISTRATION = "registration"
    ATLAS = "atlas"
    TRACTS = "tracts"
    LESION = "lesion"
    MAPS = "maps"
    CONTROLS = "controls"
    OTHER = "other"
    """Read from a scene that kept only the sentence."""


@dataclass(frozen=True)
class Finding:
    """One note or warning. `str(finding)` is the sentence that a user reads.

    Attributes:
        severity: "note" or "warning".
        subject: What it is about, such as "gradients", "mask" or "registration".
        cause: What was found.
        remedy: What to do about it; empty if nothing needs doing.
    """

    severity: Severity
    subject: Subject
    cause: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.cause} {self.remedy}".strip()


def note(subject: Subject, cause: str, remedy: str = "") -> Finding:
    return Finding(Severity.NOTE, subject, cause, remedy)


def warning(subject: Subject, cause: str, remedy: str = "") -> Finding:
    return Finding(Severity.WARNING, subject, cause, remedy)


def sentences(findings: Iterable[Finding], severity: Severity) -> list[str]:
    return [str(finding) for finding in findings if finding.severity == severity]


class HasFindings:
    """Gives `notes` and `warnings` to a class with `findings`."""

    @property
    def findings(self) -> list[Finding]:
        """Every note and warning, each with its severity, subject, cause and remedy."""
        raise NotImplementedError

    @property
    def notes(self) -> list[str]:
        """What was detected or done, as sentences."""
        return sentences(self.findings, Severity.NOTE)

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt the result, as sentences."""
        return sentences(self.findings, Severity.WARNING)


def stored(findings: Iterable[Finding]) -> list[dict[str, str]]:
    """The form that run.json and scenes keep under "findings"."""
    return [asdict(finding) for finding in findings]


def restored(content: Mapping[str, Any], warnings_key: str = "warnings") -> list[Finding]:
    """The findings of a stored record. Version 1 kept only sentences, under "notes" and `warnings_key`."""
    if "findings" in content:
        return [
            Finding(Severity(entry["severity"]), Subject(entry["subject"]), entry["cause"], entry["remedy"])
            for entry in content["findings"]
        ]
    found = [note(Subject.OTHER, text) for text in content.get("notes", ())]
    for text in content.get(warnings_key, ()):
        from_gradient_check = "--fix-gradients" in text
        found.append(warning(Subject.ORIENTATION if from_gradient_check else Subject.OTHER, text))
    return found
