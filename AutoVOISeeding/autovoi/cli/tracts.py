"""The commands `tracts` and `propagate`."""

from argparse import Namespace

from autovoi.atlas.protocols import chosen_names
from autovoi.cli.invocation import Invocation
from autovoi.core.errors import InputError
from autovoi.io.atlases import is_landmarks, read_atlas
from autovoi.io.files import existing
from autovoi.io.staging import check_free
from autovoi.pipeline import propagation
from autovoi.pipeline.tracts import find_tracts


def tracts(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("bundles.csv",), "tracts")
    files = {role: call.file(role) for role in ("templates", "t1", "transform")} | {"atlas": call.atlas()}
    is_built_in = not files["templates"] and (not files["atlas"] or is_landmarks(files["atlas"]))
    if call.option("only") and is_built_in:  # a typing error should not cost a fit
        chosen_names([protocol.name for protocol in read_atlas(files["atlas"]).protocols], call.option("only"))
    options = {name: call.option(name) for name in ("only", "template")} | {"lesion": call.lesion()}
    if arguments.anatomy:
        existing(arguments.anatomy)
    analysis = call.load()
    anatomy = arguments.anatomy
    # A saved run's anatomy is of that run's patient.
    if analysis.scan.provenance.files["input"]["sha256"] == call.saved.inputs.get("input", {}).get("sha256"):
        anatomy = call.file("anatomy")
    call.save(find_tracts(analysis, anatomy=anatomy, **files, **options, **call.parameters()))


def propagate(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("bundles.csv",), "propagate")
    source, bundles = call.file("source"), call.file("bundles")
    if not source or not bundles:
        raise InputError("propagate needs --source, the scan that the bundles belong to, and --bundles, their folder.")
    files = {role: call.file(role) for role in ("white_matter", "csf", "t1", "source_t1", "transform")}
    options = files | call.parameters("tracking", "measures", "lab")
    call.save(propagation.propagate(call.load(), source, bundles, only=call.option("only"), **options))
