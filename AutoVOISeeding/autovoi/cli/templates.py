"""The command `templates` and its actions."""

from argparse import Namespace

from autovoi.cli.invocation import Invocation
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject
from autovoi.core.parameters import JOB_GROUPS
from autovoi.core.regions import Region
from autovoi.io.images.masks import read_roi
from autovoi.io.inputs import image_of
from autovoi.tracts.protocols import Protocol
from autovoi.tracts.references import Reference
from autovoi.tracts.templates.evaluation import evaluate_templates
from autovoi.tracts.templates.folders import add_to_templates
from autovoi.tracts.templates.job import average_templates, files_read, protocols_to_save


def add(arguments: Namespace) -> None:
    call = Invocation(arguments)
    if arguments.tract and not (arguments.seed_mask or arguments.include):
        raise InputError("--tract needs a --seed-mask or at least one --include.")
    dti, findings = call.load(), list[Finding]()
    if arguments.rois:
        protocols = protocols_to_save(dti, arguments.rois, findings)
    else:
        seed = None
        if arguments.seed_mask:
            seed = Region.mask(read_roi(arguments.seed_mask, dti.dti, findings), dti.affine)
        protocols = (Protocol.of_rules(arguments.tract, seed, call.rules(dti)),)
    call.terminal.show(findings)
    reference = Reference.of(arguments.name, dti.dti, protocols, image_of(arguments.t1))
    inputs = files_read(dti, arguments.rois, *call.files_named())
    folder = add_to_templates(arguments.folder, reference, arguments.overwrite, inputs)
    call.terminal.say(f"The template is in {folder}")


def average(arguments: Namespace) -> None:
    call = Invocation(arguments)
    options = {"registration": call.settings.registration, "threads": arguments.threads}
    warnings = average_templates(arguments.templates, arguments.output, progress=call.terminal.progress, **options)
    call.terminal.warn(Subject.ATLAS, *warnings)
    call.terminal.say(f"The average atlas is in {arguments.output}. Use it with: autovoi tracts --templates")


def evaluate(arguments: Namespace) -> None:
    call = Invocation(arguments)
    options = {"only": arguments.only, "overwrite": arguments.overwrite}
    outcome = evaluate_templates(arguments.templates, arguments.output, **options, **call.keywords(*JOB_GROUPS))
    call.terminal.note(Subject.PARAMETERS, *outcome["notes"])
    call.terminal.warn(Subject.ATLAS, *outcome["warnings"])
    for row in outcome["summary"]:
        call.terminal.say(
            "{method:10} {templates:2} templates: kappa {kappa:.3f}, density RMS {density_rms:.4f}".format(**row)
        )
    call.terminal.say(f"The tables are in {arguments.output}")
