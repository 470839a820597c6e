"""The command `batch`."""

import math
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from autovoi.cli import interrupts
from autovoi.cli.closing import needs_a_look
from autovoi.cli.invocation import Invocation
from autovoi.cli.terminal import Terminal
from autovoi.cli.tracts import check_atlas
from autovoi.cohort.batch import Cluster, run_batch
from autovoi.cohort.bids import BidsScan, find_scans
from autovoi.cohort.folder import Cohort, has_results
from autovoi.cohort.one_scan import Outcome, OwnFiles, Recipe
from autovoi.cohort.own_files import PATTERN_HELP, own_file
from autovoi.cohort.page import in_order
from autovoi.core.errors import InputError
from autovoi.core.findings import Subject
from autovoi.io.files import describe, existing
from autovoi.jobs.requests import FOR_A_COHORT, NO_LESION, OPTIONS, REQUESTS, TractsRequest, flag_of
from autovoi.jobs.settings_file import LESIONS_FROM_BIDS
from autovoi.output.summary import some_of


def _recipe(call: Invocation) -> Recipe:
    """Checked here, so that one mistake does not fail every scan in turn."""
    given = {name: value for name in FOR_A_COHORT if (value := call.value(name))}
    kind = REQUESTS[call.arguments.job or ("propagate" if "source" in given else "tracts")]
    asked = [name for name, value in given.items() if OPTIONS[name].is_file(value)]
    asked += [name for name in ("lesion", "fibres") if getattr(call.arguments, name)]
    if unused := [name for name in asked if name not in kind.options()]:
        raise InputError(f"{flag_of(unused[0])} does not go with --job {kind.command}. Leave one of them out.")
    if call.settings.registration == "t1":
        raise InputError("batch does not read T1 images. Use --registration fa or tensor.")

    if (
        "controls" in given
        and existing(given["controls"]).resolve() == Path(call.arguments.output).expanduser().resolve()
    ):
        raise InputError("--controls names the output folder, which this call changes. Choose another output folder.")

    sources = {name: describe(existing(given[name])) for name in asked if name in given}
    given |= {name: file["path"] for name, file in sources.items()}
    if call.option("lesion") == NO_LESION:
        given["lesion"] = NO_LESION
    request = kind(settings=call.settings, **{name: given[name] for name in kind.options() if name in given})
    if isinstance(request, TractsRequest):
        check_atlas(request)
    return Recipe(
        request,
        sources,
        fix_gradients=bool(call.option("fix_gradients")),
        format=call.format,
        density=bool(call.option("density")),
        lesions_from_bids=isinstance(request, TractsRequest) and call.option("lesion") == LESIONS_FROM_BIDS,
    )


def _found_for_each(
    flag: str, pattern: str, scans: Sequence[BidsScan], call: Invocation
) -> dict[BidsScan, Path | None]:
    files = {scan: own_file(pattern, scan) for scan in scans}
    if not any(files.values()):
        raise InputError(f"{flag}{pattern}: no scan has such a file. {PATTERN_HELP}")
    if missing := [scan.name for scan, file in files.items() if file is None]:
        call.terminal.warn(Subject.FILE, f"{flag}{pattern}: there is no such file for {some_of(missing)}.")
    owners: dict[Path, str] = {}
    for scan, file in files.items():
        if file and owners.setdefault(file, scan.entities["sub"]) != scan.entities["sub"]:
            call.terminal.warn(Subject.FILE, f"{file} is used for more than one participant. {PATTERN_HELP}")
    return files


def _with_own_files(scans: Sequence[BidsScan], call: Invocation) -> dict[BidsScan, OwnFiles]:
    maps = {name: _found_for_each(f"--map {name}=", pattern, scans, call) for name, pattern in call.maps().items()}
    fibres: dict[BidsScan, Path | None] = {}
    pattern = call.value("fibres")
    call.check_fibres(pattern)
    if pattern:
        fibres = _found_for_each("--fibres ", pattern, scans, call)
    grads: dict[BidsScan, Path | None] = {}
    if pattern := call.arguments.grad:
        grads = _found_for_each("--grad ", pattern, [run for scan in scans for run in scan.parts], call)
    return {
        scan: OwnFiles(
            {name: files[scan] for name, files in maps.items()},
            fibres.get(scan),
            bool(fibres),
            grads={run: grads[run] for run in scan.parts if run in grads},
        )
        for scan in scans
    }


class _Progress:
    """A line for each stage and each scan, which suits a terminal and a job's log alike."""

    def __init__(self, terminal: Terminal) -> None:
        self._terminal, self._start = terminal, time.monotonic()
        self._total = self._ended = self._worked = 0

    def started(self, scans: int, at_a_time: int | None) -> None:
        self._total, pace = scans, f", {at_a_time} at a time" if at_a_time else ""
        self._terminal.tell(f"Scans to do: {scans}{pace}.")

    def stage(self, scan: str, stage: str) -> None:
        interrupts.check()  # a Ctrl-C that lands in one of dask's destructors is swallowed there
        self._terminal.tell(f"[{self._ended}/{self._total}] {scan}: {stage}...")

    def finished(self, scan: str, outcome: Outcome) -> None:
        self._ended += 1
        if outcome.word == "failed":
            self._terminal.warn(Subject.FILE, f"{scan} failed: {outcome.message}")
        elif outcome.word == "skipped":
            self._terminal.note(Subject.FILE, f"{scan} was skipped: {outcome.message}")
        else:
            self._terminal.say(f"{scan}: {outcome.word}")
        self._worked += outcome.word == "done"  # the others take next to no time
        if outcome.word == "done" and self._ended < self._total:
            minutes = (time.monotonic() - self._start) / self._worked * (self._total - self._ended) / 60
            self._terminal.tell(f"[{self._ended}/{self._total}] About {math.ceil(minutes)} min to go.")

    def joining(self) -> None:
        self._terminal.tell(f"[{self._ended}/{self._total}] Joining the tables...")


def _to_look_at(cohort: Cohort) -> list[str]:
    items = [finding.cause for finding in cohort.findings]
    for row in in_order(list(cohort.rows.values())):
        if row["status"] == "failed":
            items.append(f"{row['scan']} failed: {row['message']}")
        elif row.get("deviating"):
            items.append(
                f"{row['scan']} has deviations in {some_of(row['deviating'].split(', '))}. {row.get('outlier') or ''}"
            )
        elif row.get("outlier"):
            items.append(f"{row['scan']} is an outlier: {row['outlier']}")
        elif row["status"] == "doubtful":
            items.append(f"{row['scan']} is doubtful: {row['not_ok'] or row['message']}")
    return items


def batch(arguments: Namespace) -> int:
    call = Invocation(arguments)
    if arguments.jobs is not None and arguments.jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {arguments.jobs}.")
    recipe, join_runs = _recipe(call), bool(call.option("join_runs"))
    labels = " ".join(arguments.participant_label).replace(",", " ").split()
    scans = _with_own_files(find_scans(arguments.dataset, labels, join_runs, recipe.unwarps), call)
    where = Cluster(scheduler=arguments.scheduler, jobs=arguments.jobs, threads=arguments.threads)
    cohort = run_batch(scans, Path(arguments.output), recipe, join_runs, where, _Progress(call.terminal))

    own, index = [cohort.rows[scan.name] for scan in scans], Path(arguments.output, "index.html")
    call.terminal.show(cohort.findings)
    call.terminal.say(needs_a_look(_to_look_at(cohort), index))
    tried = [row for row in own if row["status"] != "skipped"]
    summary = f"{sum(map(has_results, tried))} of {len(tried)} scans succeeded."
    if doubtful := sum(row["status"] == "doubtful" for row in tried):
        summary += f" {doubtful} of them {'is' if doubtful == 1 else 'are'} doubtful."
    if len(cohort.rows) > len(own):
        counts = Counter(row["status"] for row in cohort.rows.values())
        summary += f" The whole cohort: {', '.join(f'{count} {status}' for status, count in counts.items())}."
    call.terminal.say(f"{summary} See {index}")
    return int(any(row["status"] == "failed" for row in own))
