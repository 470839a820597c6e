"""CSV tables with their data dictionary, and file names, which keep what users typed as plain text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from autovoi.core.columns import Column, Table
from autovoi.core.statuses import Status

_WINDOWS_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)", re.IGNORECASE)
DICTIONARY = "data_dictionary.csv"


class _Written(str):
    """A cell that is safe already. A negative number must not be taken for a formula."""


def as_written(text: str) -> str:
    return _Written(text)


def cell_text(value: Any) -> str:
    if isinstance(value, _Written):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.0f}"
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")) else str(value)


def quoted(text: str) -> str:
    """As a cell of a line that is joined with commas."""
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",\r\n]', text) else text


def unquoted(cell: str) -> str:
    return cell[1:-1].replace('""', '"') if cell.startswith('"') else cell


def quoted_columns(path: Path) -> dict[str, list[str]]:
    """A long table that `write_csv` wrote, with its cells still `quoted`, so that they can be joined as they are."""
    with path.open(newline="", encoding="utf-8") as stream:
        header, text = next(csv.reader([stream.readline()])), stream.read()
    if '"' in text:
        cells = [quoted(cell) for line in csv.reader(io.StringIO(text, newline="")) for cell in line]
    else:  # as nearly always, and ten times as fast
        cells = text.replace("\n", ",").split(",")[:-1]
    return {name: cells[index :: len(header)] for index, name in enumerate(header)}


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(cell_text, columns))
        writer.writerows([cell_text(row.get(name)) for name in columns] for row in rows)


def write_table(path: Path, table: Table) -> None:
    write_csv(path, table.rows, table.names)


def read_csv(path: Path) -> Iterator[dict[str, Any]]:
    """The rows of a table that `write_csv` wrote, as text that it writes back unchanged."""
    with path.open(newline="", encoding="utf-8") as stream:
        for row in csv.DictReader(stream):
            yield {name: _Written(value) for name, value in row.items()}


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
