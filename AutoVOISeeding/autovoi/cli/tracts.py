"""The commands `tracts` and `propagate`."""

from argparse import Namespace
from functools import partial

from autovoi.cli.invocation import Invocation
from autovoi.core.work import Work
from autovoi.io.images.masks import read_mask
from autovoi.io.staging import check_free
from autovoi.jobs.requests import PropagateRequest, TractsRequest
from autovoi.tractometry.controls import scans_of
from autovoi.tracts.atlas.built_in import built_in_protocols
from autovoi.tracts.atlas.folders import read_atlas
from autovoi.tracts.autotract.job import propagated
from autovoi.tracts.job import tracts_for
from autovoi.tracts.protocols import chosen_names
from autovoi.tracts.templates.folders import template_folders


def check_atlas(request: TractsRequest) -> None:
    """And the controls and the names of --only, since a typing error should not cost a fit."""
    if request.controls:
        scans_of(request.controls)
    if request.templates:
        template_folders(request.templates)
    elif request.atlas or request.only:
        chosen_names([protocol.name for protocol in read_atlas(request.atlas).protocols], request.only)


def _read_ahead(request: TractsRequest, _work: Work) -> None:
    if request.kind_of_atlas == "built-in":
        built_in_protocols()


def tracts(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("bundles.csv",), "tracts")
    request = call.request(TractsRequest)
    check_atlas(request)
    call.check_fibres(request.fibres)
    if isinstance(lesion := request.files().get("lesion"), str):
        read_mask(lesion, [])  # a label that it lacks should not cost a fit either
    call.compile_ahead()
    with call.work.meanwhile(partial(_read_ahead, request)):
        # The verdict says whether distortion was corrected, which an anatomy has yet to settle.
        scan = call.load(with_verdict=request.anatomy is None)
    found = tracts_for(scan, request, call.work)
    if request.anatomy is not None:
        call.show_verdict(found.analysis)
    call.save(found)


def propagate(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("bundles.csv",), "propagate")
    request = call.request(PropagateRequest)
    call.save(propagated(call.load(), request, call.work))
