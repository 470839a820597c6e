"""CSV tables with their data dictionary, and file names, which keep what users typed as plain text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from autovoi.core.columns import Column, Row, Table
from autovoi.core.statuses import Status

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
DICTIONARY = "data_dictionary.csv"


class Written(str):
    """A cell that is safe already. A negative number must not be taken for a formula."""


def cell_text(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.0f}"
    if isinstance(value, Written):
        return value
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else str(value)


def csv_lines(rows: Iterable[Iterable[object]]) -> bytes:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(cell_text, row) for row in rows)
    return stream.getvalue().encode(errors="replace")


def write_csv(path: Path, rows: Iterable[Row], columns: Sequence[str]) -> None:
    path.write_bytes(csv_lines([columns, *(map(row.get, columns) for row in rows)]))


def write_table(path: Path, table: Table) -> None:
    write_csv(path, table.rows, table.names)


def read_csv(path: Path) -> Iterator[Row]:
    """The rows of a table that `write_csv` wrote, as text that it writes back unchanged."""
    with path.open(newline="", encoding="utf-8") as stream:
        for row in csv.DictReader(stream):
            yield {name: Written(value) for name, value in row.items()}


def file_stems(names: Iterable[str]) -> list[str]:
    """A file name for each name that is safe on every system, and distinct even where case is ignored."""
    stems: dict[str, str] = {}
    for name in names:
        base = re.sub(r"[^\w+-]+", "_", name).strip("_-").encode()[:120].decode(errors="ignore") or "unnamed"
        stem = base = f"{base}_" if _WINDOWS_DEVICES.fullmatch(base) else base
        copy = 1
        while stem.casefold() in stems:
            copy += 1
            stem = f"{base}_{copy}"
        stems[stem.casefold()] = stem
    return list(stems.values())


def write_dictionary(path: Path, tables: Mapping[str, Iterable[Column]]) -> None:
    """One row for each column of each table, and then one for each status that a tract can have."""
    rows = []
    for table, columns in tables.items():
        rows += [{"table": table, "column": each.name, "unit": each.unit, "meaning": each.meaning} for each in columns]
    rows += [{"column": "status", "value": status, "meaning": status.meaning} for status in Status]
    write_csv(path, rows, ("table", "column", "unit", "value", "meaning"))
