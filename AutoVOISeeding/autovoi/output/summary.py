"""The statuses and deviations of many bundles in few words, for the terminal, the report and a cohort's table."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from autovoi.core.statuses import NOT_ABSENCE, Status
from autovoi.tracts.atlas.names import main_rank, planning_rank

if TYPE_CHECKING:
    from autovoi.bundles.bundle import Bundle
    from autovoi.bundles.deviation import Deviation

_MOST_NAMED = 6
ONLY_FOUND_FIBRES = (
    "Distances hold only for the fibres that were found. The real tract may come nearer, above all where its status "
    "is not ok."
)
SEEDING_NOTE = "The number of fibres is set by the seeding, and is no measure: compare the cross-section."
LIMITS = (
    "A deviation is no diagnosis. The limits for left against right come from only five healthy heads, and that "
    "comparison misses damage to both sides alike or at the midline."
)
_SAME_PLACE_MM = 20.0  # tracts overlap, so one lesion shows in several


def some_of(names: Sequence[str], most: int = 3, separator: str = ", ") -> str:
    others = f" and {len(names) - most} more" if len(names) > most else ""
    return f"{separator.join(names[:most])}{others}"


def title_of(bundle: "Bundle") -> str:
    """Its full name, with the code that files and tables have."""
    title = bundle.details.get("title") or bundle.name
    return title if title == bundle.name else f"{title} ({bundle.name})"


def by_place(bundles: Iterable["Bundle"]) -> list[list[tuple["Bundle", "Deviation"]]]:
    """The deviations in groups that lie together, the gravest first. In each the best known tract leads."""
    found = [(bundle, deviation) for bundle in bundles for deviation in bundle.deviations or ()]
    places: list[list[tuple[Bundle, Deviation]]] = []
    for bundle, deviation in sorted(found, key=lambda pair: -pair[1].score):
        near = [place for place in places if math.dist(place[0][1].place_ras, deviation.place_ras) < _SAME_PLACE_MM]
        if near:
            near[0].append((bundle, deviation))
        else:
            places.append([(bundle, deviation)])

    def rank(pair: tuple["Bundle", "Deviation"]) -> tuple[float, float]:
        return planning_rank(pair[0].name) or math.inf, main_rank(pair[0].name) or math.inf

    return [sorted(place, key=rank) for place in places]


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
