"""A cohort: every scan of a BIDS data set on a dask cluster, then the tables and the index page."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from autovoi.core.columns import Row, Table
from autovoi.core.errors import InputError
from autovoi.core.statuses import Status
from autovoi.core.version import VERSION
from autovoi.core.work import available_cores
from autovoi.io.bids import BidsScan, find_scans
from autovoi.io.files import PathLike, optional
from autovoi.io.record import FORMAT_VERSION, check_version, write_json
from autovoi.io.staging import check_free, staged_file
from autovoi.io.tables import read_csv, write_csv, write_table
from autovoi.io.text import read_json
from autovoi.pipeline.batch_scan import Recipe, finished_record, process
from autovoi.report.cohort import write_index

_PRODUCT = "AutoVOISeeding"


def _claim(output: Path, dataset: Path) -> None:
    """Mark the output as this product's derivatives. A rerun may then replace what is in it."""
    description = check_free(output, True, ()) / "dataset_description.json"
    earlier = read_json(description) if description.exists() else {}
    if (
        earlier.get("Name") != _PRODUCT
        and output.exists()
        and any(not e.name.startswith(".") for e in output.iterdir())
    ):
        raise InputError(
            f"{output}: holds other data. Choose a new folder, such as {dataset / 'derivatives' / 'autovoi'}."
        )
    check_version(earlier, FORMAT_VERSION)
    content = {"Name": _PRODUCT, "BIDSVersion": "1.9.0", "DatasetType": "derivative", "format_version": FORMAT_VERSION}
    with staged_file(description, overwrite=True) as staged:
        write_json(staged, content | {"GeneratedBy": [{"Name": _PRODUCT, "Version": VERSION}]})


def _attempt(scan: BidsScan, output: Path, recipe: Recipe, threads: int | None) -> tuple[str, str]:
    """(outcome, message). Whatever one scan raises, the others go on."""
    try:
        return "done" if process(scan, output, recipe, threads) else "up to date", ""
    except InputError as error:
        return "failed", str(error)
    except Exception as error:
        logging.getLogger(__name__).exception("%s failed", scan.prefix)
        return "failed", f"Unexpected {type(error).__name__}: {error}"


def _outcomes(
    scans: Sequence[BidsScan],
    output: Path,
    recipe: Recipe,
    jobs: int | None,
    scheduler: str | None,
    threads: int | None,
) -> Iterator[tuple[BidsScan, str, str]]:
    distributed = optional("distributed", "distributed", "autovoi batch")
    with ExitStack() as stack:
        cluster: Any = scheduler
        if scheduler is None:
            workers = min(jobs or min(available_cores(), 8), len(scans))
            threads = threads or max(available_cores() // workers, 1)
            local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "memory_limit": 0}
            local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
            cluster = stack.enter_context(
                distributed.LocalCluster(n_workers=workers, threads_per_worker=1, silence_logs=logging.ERROR, **local)
            )
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=30))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{scheduler}: no dask scheduler answers there. Check the address, or leave out --scheduler."
            ) from error
        futures = {client.submit(_attempt, scan, output, recipe, threads, pure=False): scan for scan in scans}
        for future in distributed.as_completed(futures):
            try:
                outcome, message = future.result()
            except Exception as error:  # it took its workers down, or they lack autovoi
                outcome, message = (
                    "failed",
                    f"The cluster could not run it ({type(error).__name__}). Check the workers' memory and logs.",
                )
            yield futures[future], outcome, message


def _identity(scan: BidsScan) -> Row:
    entities = scan.entities
    return {
        "scan": scan.prefix,
        "participant_id": f"sub-{entities['sub']}",
        "session": entities.get("ses"),
        "run": entities.get("run"),
    }


def _summary(scan: BidsScan, record: Row) -> Row:
    unsure = [
        bundle["name"] for bundle in record["bundles"] if bundle["status"] in (Status.FEW_FIBRES, Status.PARTLY_COVERED)
    ]
    doubts = record["warnings"] + ([f"Incomplete: {', '.join(unsure)}."] if unsure else [])
    return {
        "status": "doubtful" if doubts else "ok",
        "found": f"{sum(bundle['fibres'] > 0 for bundle in record['bundles'])} of {len(record['bundles'])}",
        "correlation": record.get("registration", {}).get("correlation"),
        "message": " ".join(doubts),
        "report": (scan.folder / scan.derivative("report.html")).as_posix(),
    }


def _join_tables(scans: Sequence[BidsScan], output: Path, table: str, target: str) -> None:
    """One scan's rows at a time, so that memory does not grow with the cohort."""
    files = {scan: file for scan in scans if (file := output / scan.folder / scan.derivative(table)).exists()}
    columns = dict.fromkeys(["scan", "participant_id", "session", "run", "name"])
    for file in files.values():
        columns |= dict.fromkeys(next(read_csv(file), {}))
    with staged_file(output / target, overwrite=True) as staged:
        write_csv(
            staged, (_identity(scan) | row for scan, file in files.items() for row in read_csv(file)), list(columns)
        )


def run_batch(
    dataset: PathLike,
    output: Path,
    recipe: Recipe,
    labels: Sequence[str],
    *,
    jobs: int | None,
    scheduler: str | None,
    threads: int | None,
    tell: Callable[[str, str, str], None],
) -> list[Row]:
    """Returns the rows of scans.csv. The tables also hold scans that earlier calls finished with the same recipe."""
    chosen, output = find_scans(dataset, labels), output.expanduser().absolute()
    _claim(output, chosen[0].root)
    failures = {}
    for scan, outcome, message in _outcomes(chosen, output, recipe, jobs, scheduler, threads):
        tell(scan.prefix, outcome, message)
        if outcome == "failed":
            failures[scan] = {"status": "failed", "message": message}
    rows, finished = [], []
    for scan in find_scans(dataset):
        if scan in failures:
            rows.append(_identity(scan) | failures[scan])
        elif record := finished_record(scan, output, recipe):
            rows.append(_identity(scan) | _summary(scan, record))
            finished.append(scan)
        elif scan in chosen:
            rows.append(
                _identity(scan)
                | {"status": "failed", "message": "Its results are missing. Workers must share the output folder."}
            )
    _join_tables(finished, output, "bundles.csv", "measures.csv")
    _join_tables(finished, output, "profiles.csv", "profiles.csv")
    with staged_file(output / "scans.csv", overwrite=True) as staged:
        write_table(staged, Table.of(rows))
    with staged_file(output / "index.html", overwrite=True) as staged:
        write_index(staged, rows)
    return rows
