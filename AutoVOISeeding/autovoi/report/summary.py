"""The statuses of many bundles in one sentence, for the terminal, the report and a cohort's table."""

from collections.abc import Iterable

from autovoi.core.statuses import Status

_MOST_NAMED = 6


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
