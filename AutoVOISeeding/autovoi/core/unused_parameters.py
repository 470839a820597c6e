"""Notes on parameters that were set and have no effect."""

from collections.abc import Iterable, Mapping

from autovoi.core.findings import Finding, Subject, note
from autovoi.core.parameters import (
    CHOOSING_TRACKERS,
    OWN_STEP_TRACKERS,
    PARAMETERS,
    STOCHASTIC_TRACKERS,
    TRACKER_DEFAULTS,
    TRACKER_WEIGHTS,
    Settings,
)


def no_effect(name: str, reason: str) -> Finding:
    return note(Subject.PARAMETERS, f"The parameter {name} has no effect here: {reason}.")


def because(reason: str, names: Iterable[str]) -> dict[str, str]:
    return dict.fromkeys(names, reason)


def unread_by_tracker(settings: Settings, guided: bool = False) -> dict[str, str]:
    """The parameters that the tracker in effect does not read, each with the reason."""
    tracker = settings.value("tracker")
    weights = TRACKER_DEFAULTS[tracker]
    unread = because(f"the {tracker} tracker does not use it", set(TRACKER_WEIGHTS) - set(weights))
    if not guided:
        unread["prior_strength"] = "no atlas guides these fibres"
    elif tracker not in CHOOSING_TRACKERS:
        unread["prior_strength"] = f"the {tracker} tracker follows one direction in a voxel"
    if tracker in OWN_STEP_TRACKERS:
        unread["step_mm"] = f"the {tracker} tracker chooses its own step"
    if settings.placement == "fixed" and tracker not in STOCHASTIC_TRACKERS:
        unread["random_seed"] = f"the seeds are fixed, and the {tracker} tracker is deterministic"
    return unread


def idle_notes(asked: Settings, unread: Mapping[str, str]) -> list[Finding]:
    """A note for each parameter of `unread` that is not at its default."""
    default = Settings()
    changed = [name for name in PARAMETERS if getattr(asked, name) != getattr(default, name)]
    return [no_effect(name, unread[name]) for name in changed if name in unread]
