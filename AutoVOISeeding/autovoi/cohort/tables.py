"""A cohort's long tables: those of its scans, one after another, with each participant's own columns.

A thousand scans have millions of nodes. So pyarrow reads and writes those, and a scan that has not changed since the
last call is not read again: its lines are copied from the earlier tables.
"""

import csv
import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from autovoi.bundles.nodes import NODES
from autovoi.cohort.bids import BidsScan
from autovoi.cohort.outliers import Group
from autovoi.cohort.participants import Participants
from autovoi.core.columns import COLUMNS, CROSS_SECTION, Column, Row, columns_with
from autovoi.core.parameters import MEASURES
from autovoi.core.tract_names import TractName
from autovoi.core.version import VERSION
from autovoi.core.work import Work
from autovoi.io.files import optional, parsing
from autovoi.io.tables import Written, cell_text, csv_lines, read_csv
from autovoi.tractometry.afq import NO_SESSION, afq_columns
from autovoi.tractometry.profiles import ON_CENTRE_LINE, ON_FIBRES, left_right_rows

arrow, arrow_csv = (optional(module, "pyarrow", "autovoi batch") for module in ("pyarrow", "pyarrow.csv"))

IDENTITY = ("scan", "participant_id", "session", "run")
_OF_A_TRACT = ("name", "status", "tract", "hemisphere")
_OF_A_COURSE = ("name", "nodes_on", "runs_from", "runs_to")
_SIDES = ("tract", "measure", "left", "right", "asymmetry", "unit", "status", "left_status", "right_status")
_SIZES = (CROSS_SECTION, "volume_mm3", "length_mean_mm", "dense_volume_mm3", "yield")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_TABLES = ("measures.csv", "profiles.csv", "left_right.csv", "nodes.csv")
_INDEX = ".joined"
"""Where each scan lies in the tables. Without it they are only slower to rebuild."""
_BLOCK_BYTES = 2**24  # are copied at a time; with smaller blocks that thread would mostly wait for the GIL


class _Part(NamedTuple):
    """One scan's share of the cohort."""

    spans: list[tuple[int, int]]
    """The start and size of its lines in each of `_TABLES`, once they are written."""
    bundles: list[Row]
    """As much of bundles.csv as the page and the outliers need."""
    courses: list[list[Any]]
    """`_OF_A_COURSE`, for each profile."""
    profiles: np.ndarray
    """(courses, measures, NODES)."""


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


def _nodes_in(file: Path, names: Sequence[str], bundles: Sequence[Row]) -> Any:
    """These columns of a profiles.csv, as text, so that no digit changes. None if there are no nodes."""
    as_text = arrow_csv.ConvertOptions(
        column_types=dict.fromkeys(names, arrow.string()),
        include_columns=names,
        include_missing_columns=True,
        strings_can_be_null=True,
        null_values=[""],
    )
    nodes = None
    with suppress(FileNotFoundError), file.open("rb") as stream:
        quoting = arrow_csv.ParseOptions(newlines_in_values=True)
        nodes = arrow_csv.read_csv(stream, arrow_csv.ReadOptions(use_threads=False), quoting, as_text)
    if not nodes:
        return None
    if nodes["nodes_on"].null_count:  # version 1
        by_name = {row["name"]: row | {"nodes_on": ON_FIBRES} for row in bundles}
        rows = [by_name[name] for name in nodes["name"].to_pylist()]
        for name in (*_OF_A_TRACT, "nodes_on"):
            nodes = nodes.set_column(names.index(name), name, [[row[name] for row in rows]])
    return nodes


def _long_lines(before: Sequence[object], columns: Sequence[Any], after: Sequence[object] = ()) -> bytes:
    """Each line has the same cells `before` and `after` those of the columns."""

    def repeated(cell: object) -> Any:
        text = cell_text(cell).encode(errors="replace")
        return arrow.repeat(arrow.scalar(text or None, arrow.string()), len(columns[0]))

    cells = [*map(repeated, before), *columns, *map(repeated, after)]
    table = arrow.table(cells, names=[""] * len(cells))

    def written(quoting: str) -> bytes:
        sink = arrow.BufferOutputStream()
        arrow_csv.write_csv(table, sink, arrow_csv.WriteOptions(include_header=False, quoting_style=quoting))
        return sink.getvalue().to_pybytes()

    try:
        return written("none")
    except arrow.ArrowInvalid:  # a cell has a comma or a quote, and pyarrow can only quote all of them
        return written("needed")


def _stamp(file: Path) -> list[int]:
    """It changes whenever the file does."""
    with suppress(FileNotFoundError):
        status = file.stat()
        return [status.st_size, status.st_mtime_ns, status.st_ino]
    return []


def _write_index(folder: Path, parts: dict[str, _Part]) -> None:
    listed = {key: [part.spans, part.bundles, part.courses] for key, part in parts.items()}
    with (folder / _INDEX).open("wb") as stream:
        stream.write(json.dumps([[_stamp(folder / table) for table in _TABLES], listed]).encode() + b"\n")
        for part in parts.values():
            np.save(stream, part.profiles)


def _read_index(folder: Path) -> dict[str, _Part]:
    """The earlier parts. There are none if a table has been changed since."""
    with suppress(OSError, EOFError, ValueError, TypeError), (folder / _INDEX).open("rb") as stream:
        stamps, listed = json.loads(stream.readline())
        if stamps == [_stamp(folder / table) for table in _TABLES]:
            return {key: _Part._make([*fields, np.load(stream)]) for key, fields in listed.items()}
    return {}


def _write_at(file: BinaryIO, place: int, lines: bytes) -> int:
    file.seek(place)
    return file.write(lines)


def _copy(source: Path, target: Path, stretches: Sequence[tuple[int, int, int]]) -> None:
    """Each is a start in the source, a start in the target and a size. Those that adjoin go as one."""
    joined: list[list[int]] = []
    for start, place, size in stretches:
        if joined and start - joined[-1][0] == place - joined[-1][1] == joined[-1][2] < _BLOCK_BYTES:
            joined[-1][2] += size
        else:
            joined.append([start, place, size])
    buffer = memoryview(bytearray(max(size for _, _, size in joined)))
    with source.open("rb") as old, target.open("r+b") as new:
        for start, place, size in joined:
            old.seek(start)
            new.seek(place)
            if old.readinto(buffer[:size]) != size:
                raise OSError(f"{source.name} was changed while it was copied")
            new.write(buffer[:size])


class Joiner:
    """Reads a few scans' tables at a time, so that only the numbers for the cohort's page stay in memory."""

    def __init__(self, scans: Sequence[BidsScan], output: Path, participants: Participants) -> None:
        """`scans` are those that have results."""
        self._scans, self._output = scans, output
        of_bundles, of_profiles = self._header("bundles.csv"), self._header("profiles.csv")
        maps = [name for name in of_bundles if name not in COLUMNS]
        self.measures = [name for name in of_bundles if name in MEASURES] + maps
        self._charted = self.measures + [CROSS_SECTION] * (CROSS_SECTION in of_profiles)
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
        """Of each table that `writing` writes."""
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

    def _in_numbers(self, row: Row) -> Row:
        # An earlier release's scan has no cross-section, and gets no blank rows for it.
        names = (*self.measures, *(name for name in _SIZES if name != CROSS_SECTION or name in row))
        return row | {name: float(row[name]) if row.get(name) else None for name in names}

    def _read(self, scan: BidsScan, session: str) -> tuple[_Part, list[bytes]]:
        """With its lines for each of `_TABLES`."""
        identity = identity_of(scan)
        before, after = list(identity.values()), list(self.participant(identity["participant_id"]).values())
        lines, courses, profiles = dict.fromkeys(_TABLES, b""), [], np.empty(0, np.float32)
        with parsing(self._file(scan, "bundles.csv"), "a table of bundles"):
            bundles = _bundle_rows(self._file(scan, "bundles.csv"))
            numbers = [self._in_numbers(row) for row in bundles]
        sides = list(left_right_rows(numbers, [], self.measures, self.known))
        for table, rows in {"measures.csv": bundles, "left_right.csv": sides}.items():
            lines[table] = csv_lines([*before, *map(row.get, self._names[table]), *after] for row in rows)
        with parsing(self._file(scan, "profiles.csv"), "a table of profiles"):
            if nodes := _nodes_in(self._file(scan, "profiles.csv"), self._names["profiles.csv"], bundles):
                measures, from_zero = nodes.select(self.measures).columns, nodes["node"].cast("int32").to_numpy() - 1
                lines["profiles.csv"] = _long_lines(before, nodes.columns, after)
                lines["nodes.csv"] = _long_lines([before[1], session], [nodes["name"], from_zero, *measures])
                values = [
                    column.cast("float64").to_numpy().reshape(-1, NODES)
                    for column in nodes.select(self._charted).columns
                ]
                profiles = np.stack(values, axis=1).astype(np.float32)
                firsts = nodes.take(np.arange(0, len(nodes), NODES)).to_pylist()
                courses = [[row.get(name) for name in _OF_A_COURSE] for row in firsts]
        kept = [{name: row.get(name) for name in ("name", "status", "title", "fa", "md")} for row in numbers]
        return _Part([], kept, courses, profiles), list(lines.values())

    def _key(self, scan: BidsScan, session: str) -> str:
        """It sums up all that the scan's lines are made from."""
        identity = identity_of(scan)
        stamps = [_stamp(self._file(scan, table)) for table in ("bundles.csv", "profiles.csv")]
        made_from = [VERSION, self._names, identity, session, self.participant(identity["participant_id"]), stamps]
        return hashlib.sha256(json.dumps(made_from).encode()).hexdigest()

    @contextmanager
    def writing(self, folder: Path) -> Iterator[Group]:
        """The new tables in `folder` are whole when the block ends. Meanwhile earlier lines are copied into them."""
        scans = {self._key(*pair): pair for pair in zip(self._scans, self._sessions(), strict=True)}
        earlier, parts = _read_index(self._output), {}
        changed = Work().stream(lambda key: self._read(*scans[key]), [key for key in scans if key not in earlier])
        with ExitStack() as stack:
            files = [stack.enter_context((folder / table).open("wb")) for table in _TABLES]
            ends = [
                file.write(csv_lines([[column.name for column in self.columns[table]]]))
                for table, file in zip(_TABLES, files, strict=True)
            ]
            for key in scans:
                if key in earlier:
                    part, sizes = earlier[key], [size for _, size in earlier[key].spans]
                else:
                    part, lines = next(changed)
                    sizes = list(map(_write_at, files, ends, lines))
                parts[key] = part._replace(spans=list(zip(ends, sizes, strict=True)))
                ends = [end + size for end, size in zip(ends, sizes, strict=True)]

        def finish() -> None:
            kept = [(earlier[key].spans, part.spans) for key, part in parts.items() if key in earlier]
            for index, table in enumerate(_TABLES if kept else ()):
                _copy(self._output / table, folder / table, [(old[index][0], *new[index]) for old, new in kept])
            _write_index(folder, parts)

        with ThreadPoolExecutor(1) as background:
            finished = background.submit(finish)
            yield self._group(list(parts.values()))
            finished.result()

    def _group(self, parts: Sequence[_Part]) -> Group:
        group = Group([scan.name for scan in self._scans], self._charted)
        for index, part in enumerate(parts):
            for row in part.bundles:
                group.tract(row["name"]).rows[index] = row
            for (name, nodes_on, start, end), profiles in zip(part.courses, part.profiles, strict=True):
                tract = group.tract(name)
                tract.profiles[index] = profiles
                tract.corresponds &= nodes_on == ON_CENTRE_LINE
                if start:
                    tract.ends = start, end
        return group


def _as_cell(value: str | None) -> str | None:
    """A negative number is no formula."""
    return Written(value) if value is not None and _NUMBER.fullmatch(value) else value
