"""The command `demo`: the main job on the sample scan, with a picture."""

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
from autovoi.report.pictures import overview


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
    return write_phantom(cache_folder() / "phantom")


def demo(arguments: Namespace) -> None:
    call = Invocation(arguments)
    folder = check_free(arguments.output, arguments.overwrite, RUN_OUTPUTS, "run")
    check_free(folder / "overview.png", arguments.overwrite)
    bundles = main_job(call, _scan(call))
    assert bundles.vois is not None
    with staged_file(folder / "overview.png", overwrite=True) as staged:
        overview(bundles.vois, bundles).save(staged)
    call.terminal.say(f"A picture of them is in {folder / 'overview.png'}")
