"""A lab's own healthy scans, from an earlier `batch`, and a tract against them node by node."""

import csv
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy  # loads its parts only on first use, which spares start-up time
from numpy.lib.stride_tricks import sliding_window_view

from autovoi.bundles.nodes import NODES
from autovoi.core.columns import CROSS_SECTION, Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.parameters import Settings
from autovoi.core.statuses import Status
from autovoi.core.version import VERSION
from autovoi.io.files import PathLike, existing, naming, parsing
from autovoi.io.ownership import RECORD
from autovoi.io.tables import read_csv
from autovoi.io.text import read_json
from autovoi.models.scan import Scan
from autovoi.tractometry.acquisitions import acquisition_row, in_words, unlike
from autovoi.tractometry.profiles import ON_CENTRE_LINE, column_medians
from autovoi.tractometry.sides import END_NODES, Difference

FEWEST_CONTROLS = 5  # fewer have no usual value
_MOST_CONTROLS = 100  # more take longer to read, and hardly move a limit
_LEAST_SPREADS = {"fa": 0.05, "md": 0.04, CROSS_SECTION: 0.1}
"""The measures that are judged, each with the least by which people differ at a node, as a logarithm."""
_POOLED_NODES, _POOLED_WORTH = 15, 2  # share their spread, and tell as much of it as that many independent nodes
_STRETCH_NODES = 7  # in a row must be beyond the limit, since a few may be noise or a small misplacement
_CHANCE = 5e-5  # that a healthy node is beyond it; a brain has some two thousand stretches and measures
_GIVE = f"Give the output folder of `autovoi batch` on {FEWEST_CONTROLS} or more healthy people."


class Band(NamedTuple):
    """Of the logarithm of one measure at each node. NaN is where too few controls have it."""

    mean: np.ndarray
    spread: np.ndarray
    people: np.ndarray

    @classmethod
    def of(cls, profiles: np.ndarray, least_spread: float) -> "Band":
        """From (controls, NODES) values."""
        logs = np.ma.log(np.ma.masked_invalid(profiles))
        count = logs.count(axis=0)
        mean, spread = (
            np.where(count >= FEWEST_CONTROLS, each.filled(np.nan), np.nan)
            for each in (logs.mean(axis=0), logs.std(axis=0, ddof=1))
        )
        nearby = sliding_window_view(np.pad(spread, _POOLED_NODES // 2, constant_values=np.nan), _POOLED_NODES)
        return cls(mean, np.maximum(np.maximum(spread, column_medians(nearby.T)), least_spread), count)

    def usual_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Two standard deviations below and above."""
        return np.exp(self.mean - 2 * self.spread), np.exp(self.mean + 2 * self.spread)

    def limits(self) -> np.ndarray:
        """A prediction interval, which is the wider the fewer the controls are."""
        count = np.maximum(self.people, 2)
        return self.spread * np.sqrt(1 + 1 / count) * scipy.special.stdtrit(_POOLED_WORTH * (count - 1), 1 - _CHANCE)


@dataclass(frozen=True, eq=False)
class Controls:
    count: int
    bands: dict[str, dict[str, Band]]
    """By tract and measure."""

    def differences(self, name: str, profiles: Mapping[str, np.ndarray], places: np.ndarray) -> Iterator[Difference]:
        """`profiles` are the tract's by measure, and `places` those of its nodes."""
        for measure, band in self.bands[name].items():
            if measure not in profiles:
                continue
            values = profiles[measure]
            scores = np.nan_to_num((band.mean - np.log(np.maximum(values, 1e-30))) / band.limits())
            scores[:END_NODES] = scores[-END_NODES:] = 0
            # Damage lowers FA and size. It lowers MD at first, and raises it later.
            for signed in (scores, -scores) if measure == "md" else (scores,):
                stretches = sliding_window_view(signed, _STRETCH_NODES).min(axis=1)
                if stretches.max() >= 1:
                    node, within = int(stretches.argmax()) + _STRETCH_NODES // 2, np.flatnonzero(signed < 1)
                    nodes = int(within[within < node][-1]) + 1, int(within[within > node][0]) - 1
                    numbers = float(stretches.max()), float(values[node]), float(np.exp(band.mean[node]))
                    yield Difference(measure, *numbers, places[node], node, nodes)


def scans_of(study: PathLike) -> list[Row]:
    """The rows of its scans.csv that have named tracts and no abnormal region."""
    table = existing(study) / "scans.csv"
    with naming(table.parent):
        if not table.is_file():
            raise InputError(f"it has no scans.csv, so it holds no controls. {_GIVE}")
    with parsing(table, "a study's table of scans"):
        rows = [row for row in read_csv(table) if row["status"] in ("ok", "doubtful")]
        rows = [
            row for row in rows if row.get("parameters", "").startswith("job=tracts") and not row.get("abnormal_ml")
        ]
        people = len({row["participant_id"] for row in rows})
    with naming(table.parent):
        _check_count(people)
    return rows


def _check_count(count: int) -> None:
    if count < FEWEST_CONTROLS:
        raise InputError(f"it has named tracts of only {count} people who can serve as controls. {_GIVE}")


def _one_of_each(rows: Sequence[Row]) -> list[Row]:
    """A person's several scans would make people seem more alike than they are."""
    return list({row["participant_id"]: row for row in reversed(rows)}.values())[::-1]


def _file(study: Path, row: Row, name: str) -> Path:
    return study / f"{row['report'].removesuffix('report.html')}{name}"


def _profiles_in(file: Path) -> dict[tuple[str, str], np.ndarray]:
    """By tract and measure, of the tracts that are ok and whose nodes are the same places in everyone."""
    found: dict[tuple[str, str], list[float]] = {}
    with parsing(file, "a table of profiles"), file.open(newline="", encoding="utf-8") as stream:
        lines = csv.reader(stream)
        place = {column: index for index, column in enumerate(next(lines))}
        measures = [measure for measure in _LEAST_SPREADS if measure in place]
        for cells in lines if "nodes_on" in place else ():
            if cells[place["status"]] == Status.OK and cells[place["nodes_on"]] == ON_CENTRE_LINE:
                for measure in measures:
                    found.setdefault((cells[place["name"]], measure), []).append(float(cells[place[measure]] or "nan"))
        return {key: np.reshape(values, NODES) for key, values in found.items()}


def _bands(files: Sequence[Path]) -> dict[str, dict[str, Band]]:
    profiles: dict[tuple[str, str], list[np.ndarray]] = {}
    for file in files:
        for key, values in _profiles_in(file).items():
            profiles.setdefault(key, []).append(values)
    bands: dict[str, dict[str, Band]] = {}
    for (name, measure), of_each in profiles.items():
        if len(of_each) >= FEWEST_CONTROLS:
            bands.setdefault(name, {})[measure] = Band.of(np.array(of_each), _LEAST_SPREADS[measure])
    return bands


def _doubts(records: Sequence[dict[str, Any]], own: Row, settings: Settings, atlas: object) -> Iterator[Finding]:
    """Of whatever else than the patient makes the controls differ."""
    remedy = "A deviation from them may come from that alone."
    taken = [record.get("acquisition", {}) for record in records]
    if others := [in_words(row) for row in taken if unlike(row, own)]:
        cause = f"{len(others)} of the {len(records)} controls are of another acquisition"
        cause += f" ({'; '.join(list(dict.fromkeys(others))[:3])}) than this scan ({in_words(own)})."
        yield warning(Subject.CONTROLS, cause, f"{remedy} Use controls that were scanned alike.")
    remedy += " Run `autovoi batch` on them again, as this scan is run."
    if versions := sorted({record["version"] for record in records} - {VERSION}):
        cause = f"Controls were made by another release ({', '.join(versions)}) than this one ({VERSION})"
        cause += "." if all(taken) else ", which did not record how they were scanned."
        yield warning(Subject.CONTROLS, cause, remedy)
        return
    ours = settings.of("tracking") | {"atlas": atlas}
    theirs = [record["parameters"] | {"atlas": record["chosen"].get("atlas")} for record in records]
    if names := [name for name, value in ours.items() if any(made.get(name, value) != value for made in theirs)]:
        yield warning(Subject.CONTROLS, f"Controls were made with other settings: {', '.join(names)}.", remedy)


def read_controls(study: PathLike, scan: Scan, settings: Settings, atlas: object) -> tuple[Controls, list[Finding]]:
    """Those that were taken as `scan` was, if there are enough, and otherwise all. `atlas` is the job's kind."""
    folder, rows, own = existing(study), scans_of(study), acquisition_row(scan)
    people, alike = _one_of_each(rows), _one_of_each([row for row in rows if not unlike(row, own)])
    chosen = alike if len(alike) >= FEWEST_CONTROLS else people
    chosen = chosen[:: math.ceil(len(chosen) / _MOST_CONTROLS)]
    checksum, records, files = scan.provenance.files.get("input", {}).get("sha256"), [], []
    for row in chosen:
        file = existing(_file(folder, row, RECORD))
        with parsing(file, "a record"):
            record = read_json(file)
            if record["inputs"]["input"]["sha256"] != checksum:  # or it would be compared with itself
                records.append(record)
                files.append(_file(folder, row, "profiles.csv"))
    bands = _bands([file for file in files if file.exists()])  # a scan without any fibres has none
    with naming(folder):
        _check_count(len(records))
        if not bands:
            raise InputError(f"none of its tracts is ok, and has a centre line, in {FEWEST_CONTROLS} scans. {_GIVE}")
    cause = f"The tracts were compared with {len(records)} controls"
    cause += "." if len(records) == len(people) else f", of the study's {len(people)} people."
    return Controls(len(records), bands), [note(Subject.CONTROLS, cause), *_doubts(records, own, settings, atlas)]
