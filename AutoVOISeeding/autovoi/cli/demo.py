"""The command `demo`: VOIs and named tracts of the sample scan, with a picture."""

import sys
from argparse import Namespace
from pathlib import Path

from autovoi.cli.invocation import Invocation
from autovoi.cli.run import RUN_OUTPUTS, main_job
from autovoi.core.errors import InputError
from autovoi.core.findings import Subject
from autovoi.io.files import cache_folder
from autovoi.io.sample import sample_scan, write_phantom
from autovoi.io.staging import check_free, staged_file
from autovoi.output.report.pictures import overview
from autovoi.tracts.job import find_tracts

_NAMED = "named-tracts"


def _phantom_folder() -> Path:
    return cache_folder() / "phantom"


def _agrees(question: str) -> bool:
    if not (sys.stdin and sys.stdin.isatty()):
        return False
    try:
        return input(f"{question} [y/N] ").lower().startswith("y")
    except EOFError:
        return False


def _scan(call: Invocation) -> Path:
    if not call.arguments.phantom:
        try:
            return sample_scan(call.work)
        except InputError as error:
            call.terminal.close()
            if not _agrees(f"{error}\nUse the phantom now?"):
                raise
    call.terminal.note(Subject.FILE, "This is a synthetic phantom, not a brain.")
    return write_phantom(_phantom_folder())


def demo(arguments: Namespace) -> None:
    call = Invocation(arguments)
    folder = check_free(arguments.output, arguments.overwrite, RUN_OUTPUTS, "run")
    check_free(folder / "overview.png", arguments.overwrite)
    check_free(folder / _NAMED, arguments.overwrite, ("bundles.csv",), "tracts")
    source = _scan(call)
    bundles = main_job(call, source)
    assert bundles.vois is not None
    tracts = None
    if source.parent != _phantom_folder():  # a phantom has no anatomy to name
        tracts = find_tracts(bundles.analysis, vois=bundles.vois, **call.keywords("tracking", "measures"))
        call.save(tracts, folder / _NAMED)
    with staged_file(folder / "overview.png", overwrite=True) as staged:
        overview(bundles.vois, bundles, tracts).save(staged)
    call.terminal.say(f"A picture of them is in {folder / 'overview.png'}")
    call.terminal.say(f"The report on the bundles, found with no atlas: {folder / 'report.html'}")
    if tracts is not None:
        call.terminal.say(f"The report on the named tracts: {folder / _NAMED / 'report.html'}")
