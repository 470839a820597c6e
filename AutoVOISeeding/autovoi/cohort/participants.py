"""A BIDS data set's participants.tsv, with what participants.json says of its columns."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from autovoi.core.columns import Column, Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.io.files import beside, naming
from autovoi.io.text import read_json, text_and_guess

_KEY = "participant_id"
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


@dataclass(frozen=True)
class Participants:
    columns: list[Column] = field(default_factory=list)
    rows: dict[str, Row] = field(default_factory=dict)
    """By participant, as in "sub-01". Values stay text, so that none is changed; a missing one is None."""
    findings: list[Finding] = field(default_factory=list)


def _file(root: Path) -> Path | None:
    """A pipeline's derivatives often have none of their own, and lie inside the raw data set."""
    places = [root, *(parent.parent for parent in (root, root.parent) if parent.name == "derivatives")]
    return next((file for place in places if (file := beside(place / "-", "participants.tsv"))), None)


def _column(name: str, described: Any) -> Column:
    described = described if isinstance(described, dict) else {}
    meaning = str(described.get("Description") or described.get("LongName") or "From participants.tsv.")
    return Column(name, name, meaning, str(described.get("Units", "")))


def _lines(text: str) -> tuple[list[list[str]], str]:
    """With their separator. A spreadsheet may have saved it with commas or semicolons."""
    lines = [line for line in text.split("\n") if line.strip(" \t,;") and not line.startswith(("#", "sep="))]
    separator = next((mark for mark in "\t;," if lines and mark in lines[0]), "\t")
    try:
        rows = csv.reader((line + "\n" for line in lines), delimiter=separator, strict=True)
        return [[cell.replace("\n", " ").strip() for cell in row] for row in rows] or [[]], separator
    except csv.Error as error:
        raise InputError(f"it cannot be read as a table ({error}). Save it again as tab-separated text.") from error


def _value(cell: str) -> str | None:
    return None if cell.lower() in ("", "n/a") else cell


def _is_decimal(cells: list[str], may_be_whole: bool) -> bool:
    """Whether a column's commas are decimal marks. In 1,2 one may divide a list, and in 1,200 mark the thousands."""
    others = [cell for cell in cells if not (may_be_whole and re.fullmatch(r"-?\d+", cell))]
    return all(map(_DECIMAL_COMMA.fullmatch, others)) and not all(map(_THOUSANDS.fullmatch, others))


def read_participants(root: Path) -> Participants:
    if (file := _file(root)) is None:
        return Participants()
    with naming(file):
        text, is_guessed = text_and_guess(file)
        (header, *lines), separator = _lines(text)
        header = [_KEY if name.lower() == _KEY else name for name in header]
        named = [name for name in header if name]
        if _KEY not in header:
            raise InputError(f"its first line has no column {_KEY}. Add one, with a tab between the columns.")
        if twice := [name for name in named if named.count(name) > 1]:
            raise InputError(f"it has two columns {twice[0]!r}. Rename one.")
        rows: dict[str, Row] = {}
        for cells in lines:
            if any(cells[len(header) :]):
                raise InputError(f"the line of {cells[0]!r} has more cells than there are columns. Correct it.")
            row: Row = {name: _value(cell) for name, cell in zip(header, cells, strict=False) if name}
            participant = "sub-" + (row.pop(_KEY, None) or "").removeprefix("sub-")
            if rows.setdefault(participant, row) != row:
                raise InputError(f"it has two different lines for {participant}. Keep one.")
    described = {}
    with suppress(InputError):  # it only adds words to the dictionary, and need not be there
        described = read_json(file.with_suffix(".json"))
    columns, findings = [_column(name, described.get(name)) for name in named if name != _KEY], []
    for column in columns:
        filled = [row for row in rows.values() if row.get(column.name)]
        # Whole numbers among them leave it open, but for a unit, or the semicolons that go with decimal commas.
        if _is_decimal([row[column.name] for row in filled], bool(column.unit) or separator == ";"):
            for row in filled:
                row[column.name] = row[column.name].replace(",", ".")
    if is_guessed:
        cause = "participants.tsv is not Unicode. It was read as Western European text, so other letters are wrong."
        findings.append(warning(Subject.FILE, cause, "Save it as UTF-8, and run the same command again."))
    return Participants(columns, rows, findings)
