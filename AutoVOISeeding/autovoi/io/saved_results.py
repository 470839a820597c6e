"""An output folder of any release, read back as far as an export needs it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from autovoi.atlas.anatomy import Alignment
from autovoi.atlas.protocols import chosen_names
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Severity, Subject, restored
from autovoi.core.statuses import Status
from autovoi.io.fibres import read_fibres
from autovoi.io.files import PathLike, existing, naming, parsing
from autovoi.io.record import FORMAT_VERSION, check_version
from autovoi.io.tables import read_csv
from autovoi.io.text import read_json
from autovoi.vois.colours import Colour

EDITED = "edited"
"""In place of a status, for fibres that are no longer those that were tracked."""


@dataclass(frozen=True, eq=False)
class Tract:
    """A bundle as it is exported."""

    name: str
    colour: Colour
    fibres: Streamlines
    doubts: tuple[str, ...] = ()
    """Its status unless that is ok, and whatever else a reader must know."""

    @property
    def status(self) -> str:
        return ", ".join(self.doubts) or Status.OK.value


def doubts_of(status: str, is_edited: bool = False) -> tuple[str, ...]:
    doubts = [] if status == Status.OK else [str(status)]
    if is_edited:
        doubts.append(EDITED)
    return tuple(doubts)


@dataclass(frozen=True, eq=False)
class SavedResults:
    record_file: Path
    record: dict[str, Any]
    tracts: list[Tract]
    alignment: Alignment | None
    warnings: list[Finding]


def _record_in(folder: Path) -> tuple[Path, dict[str, Any]]:
    """A record is set aside when another command writes to the folder, and a cohort's has the scan's name."""
    files = [file for file in sorted(folder.glob("*.json")) if re.fullmatch(r"run(-[a-z]+)?|.+_run", file.stem)]
    records = {file: content for file in files if "bundles" in (content := read_json(file))}
    if not records:
        raise InputError("it holds no results. Give the folder that 'tracts', 'run' or 'propagate' wrote.")
    if folder / "run.json" in records:
        return folder / "run.json", records[folder / "run.json"]
    if len(records) > 1:
        names = ", ".join(file.name for file in records)
        raise InputError(f"it holds the results of several scans. Give the record of one instead: {names}.")
    return next(iter(records.items()))


def _colour(text: str) -> Colour:
    red, green, blue = bytes.fromhex(text.removeprefix("#"))
    return red / 255, green / 255, blue / 255


def read_results(source: PathLike, only: Sequence[str] | str | None) -> SavedResults:
    """`source` is the folder, or its record. Tracts without fibres are included."""
    path = existing(source)
    with naming(path):
        file, record = _record_in(path) if path.is_dir() else (path, read_json(path))
    with parsing(file, "the record of some tracts"):
        check_version(record, FORMAT_VERSION)
        accounts = record["bundles"]
        table = next(name for name in record["outputs"] if name.endswith("bundles.csv"))
        alignment = Alignment.restored(record["anatomy"]) if record.get("anatomy") else None
        warnings = [finding for finding in restored(record) if finding.severity == Severity.WARNING]
        names, colours = [str(one["name"]) for one in accounts], [_colour(one["colour"]) for one in accounts]
    with parsing(existing(file.parent / table), "a table of bundles"):
        # By name, since a spreadsheet may have sorted the rows. The quote keeps a name from being a formula.
        files = {row["name"].lstrip("'"): str(row["file"]) for row in read_csv(file.parent / table)}
        fibre_files = [files[name.lstrip("'")] for name in names]
    # The first release warned of turned gradients, and still called the tracts ok.
    is_turned = any(finding.subject == Subject.ORIENTATION for finding in warnings)
    chosen, tracts = chosen_names(names, only), []
    for name, colour, account, fibre_file in zip(names, colours, accounts, fibre_files, strict=True):
        if name not in chosen:
            continue
        fibres = read_fibres(file.parent / fibre_file) if fibre_file else Streamlines.of([])
        status = account.get("status", "unknown")
        if is_turned and status == Status.OK:
            status = Status.DOUBTFUL_DATA
        tracts.append(Tract(name, colour, fibres, doubts_of(status, len(fibres) != account.get("fibres"))))
    return SavedResults(file, record, tracts, alignment, warnings)
