"""The command `run`."""

from argparse import Namespace
from pathlib import Path

from autovoi.cli.invocation import Invocation
from autovoi.io.staging import check_free
from autovoi.jobs.bundles import Bundles
from autovoi.tractometry.maps import read_maps, with_maps
from autovoi.vois.method import bundles_for, vois_for

RUN_OUTPUTS = ("vois.nii.gz", "bundles.csv")


def main_job(call: Invocation, source: Path | None = None) -> Bundles:
    images = read_maps(call.maps())
    analysis = call.load(source)
    vois = vois_for(analysis, call.settings, call.work)
    call.terminal.say(
        "MIR {mir:.3g}: {leaves:,} leaves, {kept:,} kept, {count} VOIs".format(**vois.chosen, **vois.counts)
    )
    bundles = with_maps(bundles_for(analysis, vois, call.settings, call.work), images)
    call.save(bundles)
    return bundles


def run(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, RUN_OUTPUTS, "run")
    main_job(call)
