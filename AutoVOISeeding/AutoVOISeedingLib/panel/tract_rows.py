"""The rows of the tract list: full titles, groups and search."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from slicer.i18n import tr as _

from autovoi.core.statuses import Status
from autovoi.core.tract_names import Side, TractName
from AutoVOISeedingLib.panel.rows import Row
from AutoVOISeedingLib.panel.wording import status_text, with_labels

Tract = dict[str, Any]


def _side(tract: Tract) -> Side | None:
    return TractName.parse(tract["name"]).side


@cache
def _known_kind(stem: str) -> str:
    kinds = {
        _("Commissural"): ("CC", "CA"),
        _("Projection"): ("CST", "ATR", "STR", "OR", "FPT", "POPT"),
        _("Association"): ("AF", "SLF", "IFO", "ILF", "UF", "MLF", "FAT", "VOF"),
        _("Limbic"): ("CG", "FX"),
        _("Cerebellar"): ("MCP", "ICP", "SCP"),
    }
    return next((kind for kind, stems in kinds.items() if stem in stems), _("Other"))


def _by_kind(tract: Tract) -> str:
    """The atlas's own group if it gives one, and otherwise the one that the name is known for."""
    return tract.get("group") or _known_kind(tract["name"].partition("_")[0])


def _by_side(tract: Tract) -> str:
    return {Side.LEFT: _("Left"), Side.RIGHT: _("Right"), None: _("Both sides")}[_side(tract)]


def _by_status(tract: Tract) -> str:
    return _("OK") if tract["status"] == Status.OK else _("To check")


GROUPINGS: tuple[Callable[[Tract], str], ...] = (_by_kind, _by_side, _by_status, lambda tract: "")
"""In the order of the form's list."""


def _title(tract: Tract) -> str:
    title, side = tract.get("title") or tract["name"], _side(tract)
    if side is None or title == tract["name"] or side.value in title.lower():
        return title
    return f"{title}, {_('left') if side == Side.LEFT else _('right')}"


def _row(tract: Tract, group: str) -> Row:
    volume = None if tract["volume_mm3"] is None else round(tract["volume_mm3"] / 1e3, 1)
    details = _("{name}: {fibres:,} fibres").format(**tract)
    if tract.get("dense_volume_mm3") is not None:  # its count of fibres only follows the seeding
        text = _("{name}: yield {share:.1%}, dense volume {ml:.1f} ml at {seeds_per_ml:.0f} seeds/ml")
        details = text.format(**tract, share=tract["yield"], ml=tract["dense_volume_mm3"] / 1e3)
    if tract["fa"] is not None:
        details += _(", mean FA {fa:.2f}").format(fa=tract["fa"])
    distance = tract.get("lesion_distance_mm")
    if distance is not None:
        distance = round(distance, 1)
        text = _(". It is {mm:g} mm from the lesion, with {ml:.1f} ml within 5 mm")
        details += text.format(mm=distance, ml=tract["within_5mm_mm3"] / 1e3)
    return Row(
        key=tract["name"],
        colour=tract["colour"],
        visible=tract["visible"],
        cells=(_title(tract), volume, distance, status_text(tract["status"])),
        details=f"{details}. {with_labels(tract['reason'])}".strip(),
        needs_care=tract["status"] != Status.OK,
        group=group,
    )


def _matches(row: Row, word: str) -> bool:
    """At the start of a word, so that "or" finds the optic radiation and not every "superior"."""
    text = f" {row.cells[0]} {row.key} {row.cells[-1]} {row.group}".lower()
    return any(mark + word in text for mark in " -_")


def rows_of(tracts: Sequence[Tract], grouping: Callable[[Tract], str], search: str) -> list[Row]:
    rows = [_row(tract, grouping(tract)) for tract in tracts]
    return [row for row in rows if all(_matches(row, word) for word in search.lower().split())]
