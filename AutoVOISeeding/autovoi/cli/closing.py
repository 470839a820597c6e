"""What a command says last: what it made, and what needs a look."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from autovoi.core.columns import CROSS_SECTION, Row
from autovoi.core.findings import Severity
from autovoi.output.summary import (
    LIMITS,
    ONLY_FOUND_FIBRES,
    SEEDING_NOTE,
    by_place,
    incomplete_in_words,
    not_ok_in_words,
    some_of,
    title_of,
)
from autovoi.planning.lesions.distances import nearest_first

if TYPE_CHECKING:
    from autovoi.jobs.results import Results

_MOST_LISTED = 10


def needs_a_look(items: Sequence[str], where: Path) -> str:
    if not items:
        return f"Nothing was flagged. The report is {where}"
    lines = [f"  - {textwrap.shorten(item, 400, placeholder=' ...')}" for item in items[:_MOST_LISTED]]
    if len(items) > _MOST_LISTED:
        lines.append(f"  - and {len(items) - _MOST_LISTED} more")
    return "\n".join([f"Needs a look, in {where}:", *lines])


def _sizes(rows: list[Row]) -> str:
    """A table of the tracts that were seeded at a stated density."""
    width = max(len("Tract"), *(len(row["name"]) for row in rows))
    lines = [f"{'Tract':{width}}  Cross-section mm2  Seeds/ml   Yield  Status"]
    for row in rows:
        size, share = row.get(CROSS_SECTION), row["yield"]
        cells = ["" if size is None else f"{size:.0f}", "" if share is None else f"{share:.1%}"]
        lines.append(
            f"{row['name']:{width}}  {cells[0]:>17}  {row['seeds_per_ml']:8.0f}  {cells[1]:>6}  {row['status']}"
        )
    return "\n".join(lines)


def _nearest(rows: Sequence[Row], is_given: bool) -> str:
    """The tracts within 10 mm of the lesion, or else the nearest one, and those without fibres."""
    rows = nearest_first(rows)
    distances = [row["lesion_distance_mm"] for row in rows if row["lesion_distance_mm"] is not None]
    reach = max(10, min(distances, default=0))
    near = [row for row in rows if (row["lesion_distance_mm"] or 0) <= reach]
    width = max(len("Tract"), *(len(row["name"]) for row in near))
    lines = [f"Nearest to the {'lesion' if is_given else 'abnormal region'}:"]
    lines.append(f"{'Tract':{width}}  Distance mm  ml within 5 mm  Status")
    for row in near:
        distance = "unknown" if row["lesion_distance_mm"] is None else f"{row['lesion_distance_mm']:.1f}"
        volume = "" if row["within_5mm_mm3"] is None else f"{row['within_5mm_mm3'] / 1e3:.1f}"
        lines.append(f"{row['name']:{width}}  {distance:>11}  {volume:>14}  {row['status']}")
    return "\n".join([*lines, ONLY_FOUND_FIBRES])


def _deviations(results: "Results") -> Iterator[str]:
    """One sentence for each place."""
    for (bundle, deviation), *others in by_place(results.items):
        names = list(dict.fromkeys(other.name for other, _ in others if other is not bundle))
        yield f"{title_of(bundle)}: {deviation.sentence}" + (f" Also there: {some_of(names, 6)}." if names else "")


def closing_words(results: "Results", folder: Path) -> Iterator[str]:
    filled = [len(bundle.fibres) for bundle in results if len(bundle.fibres)]
    found = f"{len(filled)} of {len(results)} bundles have fibres, {sum(filled):,} in all."
    if guided := [bundle.row() for bundle in results if "seeds_per_ml" in bundle.details]:
        yield _sizes(nearest_first(guided))
        found = f"{len(filled)} of {len(results)} tracts have fibres. {SEEDING_NOTE}"
    if results.lesion is not None:
        yield _nearest(results.table(), results.lesion.given)

    not_ok = not_ok_in_words((bundle.name, bundle.status) for bundle in results)
    items = [finding.cause for finding in results.findings if finding.severity == Severity.WARNING]
    deviations = list(_deviations(results))
    items += deviations
    items += filter(None, [not_ok])
    items += incomplete_in_words((bundle.name, bundle.status, bundle.reason) for bundle in results)
    yield needs_a_look(items, folder / "report.html")
    if deviations:
        yield LIMITS
    yield " ".join(filter(None, [found, not_ok, f"Results are in {folder}"]))
