"""Pages that stand alone, from the templates beside this file. Jinja escapes all text, and Plotly draws the charts."""

import base64
import io
import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from PIL import Image

from autovoi.core.columns import COLUMNS, DIFFUSIVITY, MAP_UNIT, Column, Row
from autovoi.core.version import VERSION

_TEMPLATES = Path(__file__).with_name("templates")
_UNITS = {DIFFUSIVITY: "10⁻³ mm²/s", "mm2": "mm²", "mm3": "mm³", "s/mm2": "s/mm²", MAP_UNIT: ""}
_DECIMALS = {DIFFUSIVITY: 3, "mm2": 0, "mm3": 0, "mm": 1, "1/ml": 0, "s/mm2": 0}


def packed(values: np.ndarray, dtype: str) -> str:
    """An array as text for a page's script, whose `unpacked` reads it."""
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def rounded(values: Any) -> list[float | None]:
    """To four digits, with None for what is missing: short, and valid JSON."""
    return [None if value is None or value != value else float(f"{value:.4g}") for value in values]


def picture_address(image: Image.Image, quality: int = 85) -> str:
    buffer = io.BytesIO()
    image.save(buffer, "JPEG", quality=quality)
    return f"data:image/jpeg;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _own_file(name: str) -> Markup:
    return Markup((_TEMPLATES / name).read_text("utf-8"))


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["address"] = picture_address
    environment.globals |= {"version": VERSION, "own_file": _own_file, "plotly": _plotly}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def rendered(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def write_page(path: Path, template: str, **context: Any) -> None:
    path.write_text(rendered(template, **context), "utf-8", errors="replace")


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
