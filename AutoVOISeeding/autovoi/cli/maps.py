"""The command `maps`."""

from argparse import Namespace

from autovoi.cli.invocation import Invocation
from autovoi.io.staging import check_free
from autovoi.output.maps import save_maps


def maps(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("fa.nii.gz", "tensor.nrrd"), "maps")
    measures, with_dwi = call.settings.measures, bool(call.option("save_dwi"))
    folder = save_maps(call.load(), arguments.output, measures, arguments.overwrite, call.work, with_dwi=with_dwi)
    call.terminal.say(f"Maps are in {folder}")
