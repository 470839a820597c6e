"""The statuses of many bundles in one sentence, for the terminal, the report and a cohort's table."""

from collections.abc import Iterable, Sequence

from autovoi.core.statuses import NOT_ABSENCE, Status

_MOST_NAMED = 6
ONLY_FOUND_FIBRES = (
    "Distances hold only for the fibres that were found. The real tract may come nearer, above all where its status "
    "is not ok."
)
SEEDING_NOTE = "The number of fibres is set by the seeding, and is no measure: compare yield and dense volume."


def some_of(names: Sequence[str], most: int = 3) -> str:
    others = f" and {len(names) - most} more" if len(names) > most else ""
    return f"{', '.join(names[:most])}{others}"


def incomplete_in_words(bundles: Iterable[tuple[str, str, str]]) -> list[str]:
    """From each bundle's name, status and reason: what the incomplete ones lack, and where they stop."""
    sentences = []
    for name, status, reason in bundles:
        if status == Status.INCOMPLETE:
            sentences.append(f"{name} is incomplete. {reason.replace(NOT_ABSENCE, '').strip()}")
    return sentences


def not_ok_in_words(statuses: Iterable[tuple[str, str]]) -> str:
    """From each bundle's name and status. It is empty if all are ok."""
    groups: dict[str, list[str]] = {}
    for name, status in statuses:
        if status != Status.OK:
            groups.setdefault(status, []).append(name)
    parts = []
    for status, names in groups.items():
        listed = f" ({', '.join(names)})" if len(names) <= _MOST_NAMED else ""
        parts.append(f"{len(names)} {status}{listed}")
    return f"Not ok: {'; '.join(parts)}." if parts else ""
