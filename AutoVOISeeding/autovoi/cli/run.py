"""The command `run`."""

from argparse import Namespace
from pathlib import Path

from autovoi.cli.invocation import Invocation
from autovoi.io.staging import check_free
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.requests import RunRequest
from autovoi.vois.method import run_for

RUN_OUTPUTS = ("vois.nii.gz", "bundles.csv")
_FOUND = "MIR {mir:.3g}: {leaves:,} leaves, {kept:,} kept, {count} VOIs"


def main_job(call: Invocation, source: Path | None = None) -> Bundles:
    request = call.request(RunRequest)
    call.compile_ahead()
    bundles = run_for(call.load(source), request, call.work)
    assert bundles.vois is not None
    call.terminal.say(_FOUND.format(**bundles.vois.chosen, **bundles.vois.counts))
    call.save(bundles)
    return bundles


def run(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, RUN_OUTPUTS, "run")
    main_job(call)
