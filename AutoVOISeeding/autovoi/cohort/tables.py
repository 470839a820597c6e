"""A cohort's long tables: those of its scans, one after another, with each participant's own columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from autovoi.bundles.nodes import NODES
from autovoi.cohort.bids import BidsScan
from autovoi.cohort.outliers import Group
from autovoi.cohort.participants import Participants
from autovoi.core.columns import COLUMNS, Column, Row, columns_with
from autovoi.core.parameters import MEASURES
from autovoi.core.tract_names import TractName
from autovoi.io.tables import as_written, cell_text, quoted, quoted_columns, read_csv, unquoted
from autovoi.tractometry.afq import NO_SESSION, afq_columns
from autovoi.tractometry.profiles import ON_CENTRE_LINE, ON_FIBRES, left_right_rows

IDENTITY = ("scan", "participant_id", "session", "run")
_OF_A_TRACT = ("name", "status", "tract", "hemisphere")
_SIDES = ("tract", "measure", "left", "right", "asymmetry", "unit", "status", "left_status", "right_status")
_SIZES = ("volume_mm3", "length_mean_mm", "dense_volume_mm3", "yield")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)

Cells = dict[str, list[str]]
"""Quoted cells by column. A thousand scans have millions of nodes, for which a dictionary to a row is too slow."""


def identity_of(scan: BidsScan) -> Row:
    entities = scan.entities
    values = (scan.name, f"sub-{entities['sub']}", entities.get("ses"), entities.get("run"))
    return dict(zip(IDENTITY, values, strict=True))


def _header_of(file: Path) -> list[str]:
    # Another call may be replacing a scan's file, and rebuilds the tables when it has done so.
    with suppress(FileNotFoundError), file.open(newline="", encoding="utf-8") as stream:
        return next(csv.reader(stream), [])
    return []


def _bundle_rows(file: Path) -> list[Row]:
    """Version 1 had no tract and hemisphere."""
    with suppress(FileNotFoundError):
        return [TractName.parse(row["name"]).row() | row for row in read_csv(file)]
    return []


def _profile_cells(file: Path, bundles: Sequence[Row]) -> Cells:
    cells: Cells = {}
    with suppress(FileNotFoundError):
        cells = quoted_columns(file)
    if "name" in cells and "nodes_on" not in cells:  # version 1
        by_name = {quoted(row["name"]): row for row in bundles}
        cells |= {column: [quoted(by_name[name][column]) for name in cells["name"]] for column in _OF_A_TRACT}
        cells["nodes_on"] = [ON_FIBRES] * len(cells["name"])
    return cells


def _side_by_side(cells: Cells, names: Sequence[str]) -> list[str]:
    blank = [""] * len(cells.get("name", ()))
    return list(map(",".join, zip(*(cells.get(name, blank) for name in names), strict=True)))


class Joiner:
    """Reads one scan's tables at a time, so that only the numbers for the cohort's page stay in memory."""

    def __init__(self, scans: Sequence[BidsScan], output: Path, participants: Participants) -> None:
        """`scans` are those that have results."""
        self._scans, self._output = scans, output
        of_bundles, of_profiles = self._header("bundles.csv"), self._header("profiles.csv")
        maps = [name for name in of_bundles if name not in COLUMNS]
        self.measures = [name for name in of_bundles if name in MEASURES] + maps
        self.known = columns_with(maps)

        # A participant's column must not take the place of one of ours.
        own_names = {c.name: f"participant_{c.name}" if c.name in self.known else c.name for c in participants.columns}
        self.of_participants = [replace(column, name=own_names[column.name]) for column in participants.columns]
        self._participants = {
            participant: {own_names[name]: _as_cell(value) for name, value in row.items()}
            for participant, row in participants.rows.items()
        }
        self.known |= {column.name: column for column in self.of_participants}
        self._names = {
            "measures.csv": of_bundles,
            "profiles.csv": list(dict.fromkeys([*of_profiles, "nodes_on"])),
            "left_right.csv": list(_SIDES),
        }

    def _file(self, scan: BidsScan, table: str) -> Path:
        return self._output / scan.folder / scan.derivative(table)

    def _header(self, table: str) -> list[str]:
        found = [name for scan in self._scans for name in _header_of(self._file(scan, table))]
        return list(dict.fromkeys(["name", *found, *_OF_A_TRACT]))

    def participant(self, participant_id: str) -> Row:
        return dict.fromkeys(column.name for column in self.of_participants) | self._participants.get(
            participant_id, {}
        )

    @property
    def columns(self) -> dict[str, list[Column]]:
        """Of each table that `write` writes."""
        tables = {
            table: [*(self.known[name] for name in (*IDENTITY, *names)), *self.of_participants]
            for table, names in self._names.items()
        }
        tables["nodes.csv"] = afq_columns(self.measures, self.known)
        return tables

    def _sessions(self) -> Iterator[str]:
        """For AFQ's tools, which tell a participant's scans apart by their session alone."""
        pairs = [(scan.entities["sub"], scan.entities.get("ses", NO_SESSION)) for scan in self._scans]
        counts = Counter(pairs)
        for scan, pair in zip(self._scans, pairs, strict=True):
            yield pair[1] if counts[pair] == 1 else scan.name.partition("_")[2] or NO_SESSION

    def _gather(self, group: Group, index: int, bundles: Sequence[Row], cells: Cells) -> None:
        for row in bundles:
            group.tract(row["name"]).rows[index] = {name: row.get(name) for name in ("status", "title", "fa", "md")}
        if not (names := cells.get("name")):
            return
        blank = [""] * len(names)
        values = np.array([[float(cell or "nan") for cell in cells.get(name, blank)] for name in self.measures])
        for first in range(0, len(names), NODES):
            tract = group.tract(unquoted(names[first]))
            tract.profiles[index] = values[:, first : first + NODES]
            tract.corresponds &= cells["nodes_on"][first] == ON_CENTRE_LINE
            if "runs_from" in cells:
                tract.ends = unquoted(cells["runs_from"][first]), unquoted(cells["runs_to"][first])

    def _in_numbers(self, row: Row) -> Row:
        return row | {name: float(row[name]) if row.get(name) else None for name in (*self.measures, *_SIZES)}

    def write(self, folder: Path) -> Group:
        group = Group([scan.name for scan in self._scans], self.measures)
        with ExitStack() as stack:
            files = {}
            for table, columns in self.columns.items():
                files[table] = stack.enter_context(
                    (folder / table).open("w", newline="", encoding="utf-8", errors="replace")
                )
                files[table].write(_joined(column.name for column in columns) + "\n")
            for index, (scan, session) in enumerate(zip(self._scans, self._sessions(), strict=True)):
                bundles = _bundle_rows(self._file(scan, "bundles.csv"))
                cells = _profile_cells(self._file(scan, "profiles.csv"), bundles)
                numbers = [self._in_numbers(row) for row in bundles]
                sides = left_right_rows(numbers, [], self.measures, self.known)
                lines = {
                    "measures.csv": [_joined(map(row.get, self._names["measures.csv"])) for row in bundles],
                    "profiles.csv": _side_by_side(cells, self._names["profiles.csv"]),
                    "left_right.csv": [_joined(map(row.get, _SIDES)) for row in sides],
                }
                identity = identity_of(scan)
                before = _joined(identity.values())
                after = "".join(f",{_joined([cell])}" for cell in self.participant(identity["participant_id"]).values())
                for table, own in lines.items():
                    files[table].write("".join(f"{before},{line}{after}\n" for line in own))
                from_zero = cells | {"node": [str(int(node) - 1) for node in cells.get("node", ())]}
                keys, nodes = _joined([identity["participant_id"], session]), ["name", "node", *self.measures]
                files["nodes.csv"].write("".join(f"{keys},{line}\n" for line in _side_by_side(from_zero, nodes)))
                self._gather(group, index, numbers, cells)
        return group


def _as_cell(value: str | None) -> str | None:
    """A negative number is no formula."""
    return as_written(value) if value is not None and _NUMBER.fullmatch(value) else value


def _joined(values: Iterable[object]) -> str:
    return ",".join(quoted(cell_text(value)) for value in values)
