"""Rows as a page shows them: with units in the headings, and as many decimals in each cell of a column."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from autovoi.core.columns import COLUMNS, DIFFUSIVITY, MAP_UNIT, Column, Row

_UNITS = {DIFFUSIVITY: "10⁻³ mm²/s", "mm3": "mm³", "s/mm2": "s/mm²", MAP_UNIT: ""}
_DECIMALS = {DIFFUSIVITY: 3, "mm3": 0, "mm": 1, "1/ml": 0, "s/mm2": 0}


def label(column: Column) -> str:
    unit = _UNITS.get(column.unit, column.unit)
    return f"{column.heading} ({unit})" if unit else column.heading


def factor(column: Column) -> float:
    """From the tables' unit to that of `label`."""
    return 1e3 if column.unit == DIFFUSIVITY else 1


@dataclass(frozen=True)
class Listing:
    columns: list[Column]
    labels: list[str]
    numeric: list[bool]
    rows: list[tuple[Row, list[str]]]
    """Each row, with the text of its cells."""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _decimals(column: Column, numbers: Sequence[float]) -> int:
    """Enough for three digits of a typical value, but no more than three unless the values are all small."""
    if all(isinstance(number, int) for number in numbers):
        return 0
    if column.unit in _DECIMALS:
        return _DECIMALS[column.unit]
    sizes = [abs(number) for number in numbers if number] or [1.0]
    wanted = 2 - math.floor(math.log10(statistics.median(sizes)))
    return max(min(wanted, 3 if max(sizes) >= 0.01 else 12), 0)


def _texts(column: Column, values: Sequence[Any]) -> list[str]:
    decimals = _decimals(column, [value for value in values if _is_number(value) and math.isfinite(value)])
    texts = []
    for value in values:
        if value is None or value != value:
            texts.append("")
        elif isinstance(value, bool):
            texts.append("yes" if value else "no")
        elif _is_number(value):
            texts.append(f"{value * factor(column):z,.{decimals}f}")
        else:
            texts.append(str(value))
    return texts


def listing(rows: Sequence[Row], names: Iterable[str] | None = None, known: Mapping[str, Column] = COLUMNS) -> Listing:
    """Of the columns `names`, or else all. Those that no row fills are left out."""
    names = dict.fromkeys(name for row in rows for name in row) if names is None else names
    columns = [known[name] for name in names if any(row.get(name) not in (None, "") for row in rows)]
    values = [[row.get(column.name) for row in rows] for column in columns]
    texts = [_texts(column, cells) for column, cells in zip(columns, values, strict=True)]
    return Listing(
        columns,
        [label(column) for column in columns],
        [any(map(_is_number, cells)) for cells in values],
        [(row, [cells[index] for cells in texts]) for index, row in enumerate(rows)],
    )
