"""A cohort: every scan of a BIDS data set on a dask cluster, then the tables and the index page."""

import functools
import logging
import os
import queue
import uuid
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from autovoi.cohort.bids import BidsScan, find_scans
from autovoi.cohort.folder import Cohort, claim, clear_setback, note_setback, write_tables
from autovoi.cohort.one_scan import Outcome, OwnFiles, Recipe, finished_record, process
from autovoi.cohort.participants import read_participants
from autovoi.core.errors import InputError
from autovoi.core.processes import shielded_from_ctrl_c
from autovoi.core.work import Work, available_cores
from autovoi.io.files import optional

_NO_LOGS = logging.CRITICAL + 1  # a scheduler that Ctrl-C closes logs critical tracebacks
_LOCAL_CONFIG = {
    # dask's value makes malloc hand each array back to the system, to be paged in again for the next.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.worker.profile.enabled": False,
}


class Listener(Protocol):
    """Hears how a batch goes, on the thread that started it."""

    def started(self, scans: int, at_a_time: int | None) -> None: ...
    def stage(self, scan: str, stage: str) -> None: ...
    def finished(self, scan: str, outcome: Outcome) -> None: ...
    def joining(self) -> None: ...


def _attempt(scan: BidsScan, output: Path, recipe: Recipe, own: OwnFiles, threads: int | None, topic: str) -> Outcome:
    """Whatever one scan raises, the others go on. Each of its stages is told once under `topic`."""
    worker = optional("distributed", "distributed", "autovoi batch").get_worker()
    tell = functools.cache(lambda stage: worker.log_event(topic, [scan.name, stage]))
    try:
        return process(scan, output, recipe, own, Work(threads, lambda stage, _fraction: tell(stage)))
    except InputError as error:
        message = str(error)
    except Exception as error:
        logging.getLogger(__name__).exception("%s failed", scan.name)
        message = f"Unexpected {type(error).__name__}: {error}"
    # It goes into the tables and the page, and the folders above the data set may be named after anyone.
    return Outcome("failed", scan.privacy().text(message.replace(f"{scan.root}{os.sep}", "")))


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """Where the work runs: under an existing `scheduler`, or else here, so many `jobs` at a time."""

    scheduler: str | None
    jobs: int | None
    threads: int | None


def _outcome_of(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:  # it took its workers down, or they lack autovoi
        cause = f"The cluster could not run it ({type(error).__name__})."
        return Outcome("failed", f"{cause} Check the workers' memory and logs.")


def _outcomes(
    scans: Mapping[BidsScan, OwnFiles], output: Path, recipe: Recipe, where: Cluster, listener: Listener
) -> Generator[tuple[BidsScan, Outcome], None, None]:
    distributed = optional("distributed", "distributed", "autovoi batch")
    workers, threads = min(where.jobs or min(available_cores(), 8), len(scans)), where.threads
    listener.started(len(scans), None if where.scheduler else workers)
    with ExitStack() as stack:
        cluster: Any = where.scheduler
        if cluster is None:
            threads = threads or max(available_cores() // workers, 1)
            local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "memory_limit": 0}
            local |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
            local |= {"n_workers": workers, "threads_per_worker": 1, "silence_logs": _NO_LOGS}
            stack.enter_context(optional("dask", "dask", "autovoi batch").config.set(_LOCAL_CONFIG))
            with shielded_from_ctrl_c():
                cluster = stack.enter_context(distributed.LocalCluster(**local))
        try:
            client = stack.enter_context(distributed.Client(cluster, timeout=30))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{where.scheduler}: no dask scheduler answers there. Check the address, or leave out --scheduler."
            ) from error

        # dask calls back on threads of its own, so stages and ends reach this one through a queue.
        news: queue.Queue[Any] = queue.Queue()
        topic, waiting = f"autovoi-{uuid.uuid4().hex}", {}
        client.subscribe_topic(topic, lambda event: news.put(event[1]))
        for scan, own in scans.items():
            future = client.submit(_attempt, scan, output, recipe, own, threads, topic, pure=False)
            waiting[future.key] = scan
            future.add_done_callback(news.put)
        while waiting:
            with suppress(queue.Empty):
                item = news.get(timeout=0.5)  # an endless wait cannot be interrupted on Windows
                if isinstance(item, distributed.Future):
                    yield waiting.pop(item.key), _outcome_of(item)
                elif any(scan.name == item[0] for scan in waiting.values()):
                    listener.stage(*item)


def run_batch(
    scans: Mapping[BidsScan, OwnFiles],
    output: Path,
    recipe: Recipe,
    join_runs: bool,
    where: Cluster,
    listener: Listener,
) -> Cohort:
    """Runs some scans of one data set, and rebuilds the tables of the whole cohort."""
    root, output = next(iter(scans)).root, output.expanduser().absolute()
    participants = read_participants(root)
    claim(output, root)
    try:
        with closing(_outcomes(scans, output, recipe, where, listener)) as outcomes:
            for scan, outcome in outcomes:
                if not outcome.message and not finished_record(scan, output):
                    outcome = Outcome("failed", "Its results are missing. Workers must share the output folder.")
                if outcome.message:
                    note_setback(scan, output, recipe, *outcome)
                else:
                    clear_setback(scan, output)
                listener.finished(scan.name, outcome)
        listener.joining()
    finally:  # an interrupted call may have replaced some scans already
        cohort = write_tables(output, find_scans(root, (), join_runs, recipe.unwarps), participants)
    return cohort
