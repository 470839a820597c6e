"""A cohort: every scan of a BIDS data set on a dask cluster, then the tables and the index page."""

import logging
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.processes import shielded_from_ctrl_c
from autovoi.core.work import available_cores
from autovoi.io.bids import BidsScan, find_scans
from autovoi.io.files import PathLike, optional
from autovoi.pipeline.batch_scan import Outcome, Recipe, finished_record, process
from autovoi.pipeline.cohort import claim, clear_setback, note_setback, write_tables


def _attempt(scan: BidsScan, output: Path, recipe: Recipe, threads: int | None) -> Outcome:
    """Whatever one scan raises, the others go on."""
    try:
        return process(scan, output, recipe, threads)
    except InputError as error:
        return Outcome("failed", str(error))
    except Exception as error:
        logging.getLogger(__name__).exception("%s failed", scan.name)
        return Outcome("failed", f"Unexpected {type(error).__name__}: {error}")


def _outcomes(
    scans: Sequence[BidsScan],
    output: Path,
    recipe: Recipe,
    jobs: int | None,
    scheduler: str | None,
    threads: int | None,
) -> Generator[tuple[BidsScan, Outcome], None, None]:
    distributed = optional("distributed", "distributed", "autovoi batch")
    with ExitStack() as stack:
        cluster: Any = scheduler
        if scheduler is None:
            workers = min(jobs or min(available_cores(), 8), len(scans))
            threads = threads or max(available_cores() // workers, 1)
            local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "memory_limit": 0}
            local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
            local |= {"n_workers": workers, "threads_per_worker": 1, "silence_logs": logging.CRITICAL}
            with shielded_from_ctrl_c():
                cluster = stack.enter_context(distributed.LocalCluster(**local))
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=30))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{scheduler}: no dask scheduler answers there. Check the address, or leave out --scheduler."
            ) from error
        futures = {client.submit(_attempt, scan, output, recipe, threads, pure=False): scan for scan in scans}
        for future in distributed.as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # it took its workers down, or they lack autovoi
                cause = f"The cluster could not run it ({type(error).__name__})."
                outcome = Outcome("failed", f"{cause} Check the workers' memory and logs.")
            yield futures[future], outcome


def run_batch(
    dataset: PathLike,
    output: Path,
    recipe: Recipe,
    labels: Sequence[str],
    *,
    join_runs: bool = False,
    jobs: int | None,
    scheduler: str | None,
    threads: int | None,
    tell: Callable[[str, Outcome], None],
) -> tuple[list[Row], list[Row]]:
    """Returns the rows of scans.csv for the scans of this call, and for the whole cohort."""
    chosen, output = find_scans(dataset, labels, join_runs), output.expanduser().absolute()
    claim(output, chosen[0].root)
    try:
        with closing(_outcomes(chosen, output, recipe, jobs, scheduler, threads)) as outcomes:
            for scan, outcome in outcomes:
                if not outcome.message and not finished_record(scan, output):
                    outcome = Outcome("failed", "Its results are missing. Workers must share the output folder.")
                if outcome.message:
                    note_setback(scan, output, recipe, *outcome)
                else:
                    clear_setback(scan, output)
                tell(scan.name, outcome)
    finally:  # an interrupted call may have replaced some scans already
        rows = write_tables(output, find_scans(dataset, join_runs=join_runs))
    return [rows[scan.name] for scan in chosen], list(rows.values())
