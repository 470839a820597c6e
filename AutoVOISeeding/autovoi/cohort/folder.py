"""A cohort's folder as a whole. Its tables are rebuilt from what every call so far has left in it."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from autovoi.cohort.bids import NOT_YET_BIDS, BidsScan, scans_with
from autovoi.cohort.one_scan import Recipe, finished_record
from autovoi.cohort.outliers import FEWEST_SCANS, outliers
from autovoi.cohort.page import write_index
from autovoi.cohort.participants import Participants
from autovoi.cohort.tables import IDENTITY, Joiner, identity_of
from autovoi.core.columns import Column, Row, Table
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, warning
from autovoi.core.parameters import Settings
from autovoi.core.statuses import Status
from autovoi.core.version import PRODUCT, VERSION
from autovoi.io.files import visible
from autovoi.io.ownership import RECORD
from autovoi.io.record import MAP_ROLE, check_version, write_json
from autovoi.io.scratch import files_in, scratch_in
from autovoi.io.staging import check_free, staged_file, writing
from autovoi.io.tables import DICTIONARY, read_csv, write_dictionary, write_table
from autovoi.io.text import read_json, read_text
from autovoi.jobs.requests import FOR_A_COHORT
from autovoi.jobs.settings_file import implied_options
from autovoi.output.summary import incomplete_in_words, not_ok_in_words, some_of
from autovoi.tractometry.acquisitions import ACQUISITION, by_acquisition, in_words, unlike

FORMAT_VERSION = 1
_DESCRIPTION = "dataset_description.json"
_SETBACK = "status.json"
"""Why the latest attempt at a scan gave no results."""
_PATIENCE_S = 3600.0  # every task of a job array may be queueing for the tables
_CHECKS = ("directions", "snr", "motion_mm", "spoilt_percent", "cut_percent", "susceptibility_mm")
_STATE = ("status", "found", "correlation", "message", "report", "parameters", "version", "not_ok", "data")
_COUNTS = ("tracts_sought", "tracts_found", "tracts_ok")
_COLUMNS = (
    *IDENTITY,
    *_STATE,
    *_CHECKS,
    *_COUNTS,
    "abnormal_ml",
    "outlier",
    "outlier_score",
    *ACQUISITION,
    "deviating",
)
_DEFAULTS = Settings().as_dict() | {"measures": [], "shells": [], "format": "vtp"}
_SCANT = {Status.FEW_FIBRES: "Too few fibres", Status.PARTLY_COVERED: "Only partly covered by the scan"}
_SCAN_STATUS = Column(
    "status", "Status", "ok; doubtful, for a warning or a tract that is not ok; failed; skipped; pending."
)


def claim(output: Path, dataset: Path) -> None:
    """Mark the output as this product's derivatives. A rerun may then replace what is in it."""
    check_free(output, True, ())
    with writing(output), scratch_in(output, _DESCRIPTION, _PATIENCE_S) as scratch:
        earlier = read_json(output / _DESCRIPTION) if (output / _DESCRIPTION).exists() else {}
        if earlier.get("Name") != PRODUCT and visible(output):
            raise InputError(
                f"{output}: holds other data. Choose a new folder, such as {dataset / 'derivatives' / 'autovoi'}."
            )
        check_version(earlier, FORMAT_VERSION)
        ours = {"Name": PRODUCT, "BIDSVersion": "1.9.0", "DatasetType": "derivative", "format_version": FORMAT_VERSION}
        ours["GeneratedBy"] = [{"Name": PRODUCT, "Version": VERSION}]
        write_json(scratch.new / _DESCRIPTION, earlier | ours)  # with any authors and licence that the user added
        ignored = read_text(output / ".bidsignore").splitlines() if (output / ".bidsignore").exists() else []
        (scratch.new / ".bidsignore").write_text("\n".join(dict.fromkeys([*ignored, *NOT_YET_BIDS])) + "\n", "utf-8")
        for name in files_in(scratch.new):
            (scratch.new / name).replace(output / name)


def note_setback(scan: BidsScan, output: Path, recipe: Recipe, status: str, message: str) -> None:
    """Keep that a scan failed or was skipped, for the tables of later calls."""
    with staged_file(output / scan.folder / scan.derivative(_SETBACK), overwrite=True) as staged:
        write_json(staged, recipe.as_record() | {"status": status, "message": message})


def clear_setback(scan: BidsScan, output: Path) -> None:
    with writing(output):
        (output / scan.folder / scan.derivative(_SETBACK)).unlink(missing_ok=True)


def _how(record: dict[str, Any]) -> Row:
    """The job, and all that was not left at its default."""
    parameters = {"correct": "none"} | record["parameters"]  # version 1 does not say so
    asked = implied_options(record) | parameters | record["options"] | record["input_options"]
    words = [f"job={record['command']}"]
    for name, value in sorted(asked.items()):
        if value is not None and value is not False and value != _DEFAULTS.get(name):
            words.append(f"{name}={','.join(map(str, value)) if isinstance(value, list) else value}")
    for role in FOR_A_COHORT:
        if file := record["inputs"].get(role):
            words.append(f"{role}={Path(file['path']).name}@{file['sha256'][:8]}")
    if maps := [role.removeprefix(MAP_ROLE) for role in record["inputs"] if role.startswith(MAP_ROLE)]:
        words.append(f"maps={','.join(maps)}")
    return {"parameters": " ".join(words), "version": record["version"]}


def _summary(scan: BidsScan, record: dict[str, Any]) -> Row:
    bundles = record["bundles"]
    doubts = list(record["warnings"])
    for status, words in _SCANT.items():
        if scant := [each["name"] for each in bundles if each["status"] == status]:
            doubts.append(f"{words}: {', '.join(scant)}.")
    doubts += incomplete_in_words((each["name"], each["status"], each.get("reason", "")) for each in bundles)
    has_doubtful_fibres = any(bundle["fibres"] and bundle["status"] != Status.OK for bundle in bundles)
    verdict = record.get("verdict", {"grade": None, "checks": {}})  # version 1 had none
    found, lesion = sum(bundle["fibres"] > 0 for bundle in bundles), record.get("lesion")
    return {
        "status": "doubtful" if doubts or has_doubtful_fibres else "ok",
        "not_ok": not_ok_in_words((bundle["name"], bundle["status"]) for bundle in bundles),
        "data": verdict["grade"],
        **{name: check["value"] for name, check in verdict["checks"].items() if name in _CHECKS},
        "found": f"{found} of {len(bundles)}",
        "tracts_sought": len(bundles),
        "tracts_found": found,
        "tracts_ok": sum(bundle["status"] == Status.OK for bundle in bundles),
        "abnormal_ml": lesion["volume_ml"] if lesion and not lesion["given"] else None,
        "correlation": record.get("registration", {}).get("correlation"),
        "message": " ".join(doubts),
        **record.get("acquisition", {}),
        "deviating": ", ".join(bundle["name"] for bundle in bundles if bundle.get("deviation")),
        "report": (scan.folder / scan.derivative("report.html")).as_posix(),
    }


def _listed_failures(output: Path) -> dict[str, str]:
    """Version 0.1.0 kept its failures in scans.csv alone."""
    with suppress(OSError, ValueError, KeyError, csv.Error):
        return {row["scan"]: row["message"] for row in read_csv(output / "scans.csv") if row["status"] == "failed"}
    return {}


def _state(scan: BidsScan, output: Path, listed_failures: dict[str, str]) -> Row:
    folder = output / scan.folder
    with suppress(InputError, KeyError, TypeError):
        setback = read_json(folder / scan.derivative(_SETBACK))
        return {"status": setback["status"], "message": setback["message"]} | _how(setback)
    with suppress(KeyError, TypeError):
        if record := finished_record(scan, output):
            return _summary(scan, record) | _how(record)
    if (folder / scan.derivative(RECORD)).exists():
        return {"status": "pending", "message": "Some of its results are missing or changed. Run it again."}
    if scan.name in listed_failures:
        return {"status": "failed", "message": listed_failures[scan.name]}
    return {"status": "pending", "message": "It has not been run yet."}


def has_results(row: Row) -> bool:
    return row["status"] in ("ok", "doubtful")


def differences(rows: Sequence[Row]) -> list[Finding]:
    """A warning if the scans with results were not all made alike."""
    groups: dict[str, list[str]] = {}
    for row in filter(has_results, rows):
        groups.setdefault(f"{row['parameters']} (version {row['version']})", []).append(row["scan"])
    if len(groups) < 2:
        return []
    parts = [f"{some_of(names)}: {how}" for how, names in groups.items()]
    cause = f"The scans were not all made with the same parameters. {'; '.join(parts)}."
    return [warning(Subject.PARAMETERS, cause, "Make sure that this is meant before you compare them.")]


def mixed_acquisitions(scans: Sequence[Row]) -> list[Finding]:
    """A warning if these scans, which have results, were not all taken alike."""
    groups = [[scans[index] for index in group] for group in by_acquisition(scans)]
    if len(groups) < 2:
        return []
    differing = {column for one, other in combinations(groups, 2) for column in unlike(one[0], other[0])}
    *first, last = (words for column, words in ACQUISITION.items() if column in differing)
    parts = [f"{some_of([scan['scan'] for scan in group])}: {in_words(group[0])}" for group in groups]
    cause = f"The study mixes {' and '.join(filter(None, [', '.join(first), last]))}. {some_of(parts, 6, '; ')}."
    remedy = "Measures differ between acquisitions, so allow for that when you compare. Outliers are judged within each"
    if alone := sum(len(group) for group in groups if len(group) < FEWEST_SCANS):
        remedy += f" that has {FEWEST_SCANS} scans, which leaves out {alone} of the {len(scans)}"
    return [warning(Subject.DATA, cause, f"{remedy}.")]


def _unlisted(rows: Sequence[Row], participants: Participants) -> list[Finding]:
    missing = sorted({row["participant_id"] for row in rows} - set(participants.rows))
    if not participants.columns or not missing:
        return []
    cause = f"participants.tsv has no line for {some_of(missing)}, so its columns are blank there."
    return [warning(Subject.FILE, cause, "Add the lines, and run the same command again.")]


def _subjects(rows: Sequence[Row], joiner: Joiner) -> Table:
    """subjects.csv, which AFQ's tools read beside nodes.csv."""
    subjects: dict[str, Row] = {}
    for row in sorted(rows, key=lambda row: row["status"] != "ok"):  # so that a doubtful scan has the last word
        subjects[row["participant_id"]] = row | {"subjectID": row["participant_id"]}
    names = ("subjectID", *(column.name for column in joiner.of_participants), "status")
    return Table.of([subjects[name] for name in sorted(subjects)], names, joiner.known | {"status": _SCAN_STATUS})


@dataclass(frozen=True)
class Cohort:
    rows: dict[str, Row]
    """Of scans.csv, by scan."""
    findings: list[Finding]


def write_tables(output: Path, of_dataset: Sequence[BidsScan], participants: Participants) -> Cohort:
    """For the scans `of_dataset`, and any others that the folder holds."""
    with writing(output), scratch_in(output, "scans.csv", _PATIENCE_S) as scratch:
        known = [*scans_with(output, RECORD, _SETBACK), *of_dataset]
        scans = dict(sorted({scan.name: scan for scan in known}.items()))
        listed_failures = _listed_failures(output)
        rows = {name: identity_of(scan) | _state(scan, output, listed_failures) for name, scan in scans.items()}
        listing, finished = list(rows.values()), list(filter(has_results, rows.values()))

        joiner = Joiner([scans[row["scan"]] for row in finished], output, participants)
        with joiner.writing(scratch.new) as group:
            for row in listing:
                row |= joiner.participant(row["participant_id"])
            # The VOIs of `run` are numbered anew in each scan, so their bundles cannot be compared.
            if any(row["parameters"].startswith("job=run") for row in finished):
                group.tracts.clear()
            for name, reason in outliers(finished, group).items():
                rows[name] |= {"outlier": reason.text, "outlier_score": reason.score, "outlier_place": reason.place}

            names = (*_COLUMNS, *(column.name for column in joiner.of_participants))
            tables = {"scans.csv": Table.of(listing, names, joiner.known | {"status": _SCAN_STATUS})}
            tables["subjects.csv"] = _subjects(finished, joiner)
            for name, table in tables.items():
                write_table(scratch.new / name, table)
            write_dictionary(
                scratch.new / DICTIONARY, {name: table.columns for name, table in tables.items()} | joiner.columns
            )
            findings = [*differences(listing), *mixed_acquisitions(finished)]
            findings += [*participants.findings, *_unlisted(listing, participants)]
            write_index(scratch.new / "index.html", listing, findings, group, joiner.of_participants, joiner.known)
        for name in files_in(scratch.new):
            (scratch.new / name).replace(output / name)
    return Cohort(rows, findings)
