"""The commands `tracts` and `propagate`."""

from argparse import Namespace

from autovoi.cli.invocation import Invocation
from autovoi.core.errors import InputError
from autovoi.io.staging import check_free
from autovoi.tracts.atlas.folders import read_atlas
from autovoi.tracts.autotract import job as autotract
from autovoi.tracts.job import find_tracts
from autovoi.tracts.protocols import chosen_names
from autovoi.tracts.templates.folders import template_folders


def check_atlas(call: Invocation) -> None:
    """And the names of --only, since a typing error should not cost a fit."""
    if call.file("templates"):
        template_folders(call.file("templates"))
    elif call.atlas() or call.option("only"):
        chosen_names([protocol.name for protocol in read_atlas(call.atlas()).protocols], call.option("only"))


def tracts(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("bundles.csv",), "tracts")
    check_atlas(call)
    options = {role: call.file(role) for role in ("templates", "t1", "transform")} | {"atlas": call.atlas()}
    options |= {name: call.option(name) for name in ("only", "template")}
    options |= {"lesion": call.lesion(), "maps": call.maps(), "fibres": call.fibres()}
    options["anatomy"] = call.of_this_scan("anatomy", arguments.anatomy, "--anatomy")
    call.save(find_tracts(call.load(), **options, **call.parameters()))


def propagate(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("bundles.csv",), "propagate")
    source, bundles = call.file("source"), call.file("bundles")
    if not source or not bundles:
        raise InputError("propagate needs --source, the scan that the bundles belong to, and --bundles, their folder.")
    files = {role: call.file(role) for role in ("white_matter", "csf", "t1", "source_t1", "transform")}
    maps = call.maps()
    options = files | call.parameters("tracking", "measures", "lab")
    call.save(autotract.propagate(call.load(), source, bundles, only=call.option("only"), maps=maps, **options))
