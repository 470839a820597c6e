"""The command `templates` and its actions."""

from argparse import Namespace

from autovoi.atlas.protocols import Protocol
from autovoi.atlas.references import Reference
from autovoi.cli.invocation import Invocation
from autovoi.core.errors import InputError
from autovoi.core.findings import Subject
from autovoi.core.regions import Region
from autovoi.io.references import add_to_templates
from autovoi.io.volumes import read_roi, read_scalar
from autovoi.pipeline.evaluation import evaluate_templates
from autovoi.pipeline.templates import add_template, average_templates


def add(arguments: Namespace) -> None:
    call = Invocation(arguments)
    if arguments.tract and not (arguments.seed_mask or arguments.include):
        raise InputError("--tract needs a --seed-mask or at least one --include.")
    dti, t1 = call.load(), arguments.t1
    if arguments.rois:
        folder = add_template(
            dti, arguments.rois, arguments.templates, name=arguments.name, t1=t1, overwrite=arguments.overwrite
        )
    else:
        seed = Region.mask(read_roi(arguments.seed_mask, dti.dti, []), dti.affine) if arguments.seed_mask else None
        protocol = Protocol.of_rules(arguments.tract, seed, call.rules(dti))
        reference = Reference.of(arguments.name, dti.dti, (protocol,), t1 and read_scalar(t1))
        folder = add_to_templates(arguments.templates, reference, arguments.overwrite)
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
    outcome = evaluate_templates(arguments.templates, arguments.output, **options, **call.parameters())
    call.terminal.note(Subject.PARAMETERS, *outcome["notes"])
    call.terminal.warn(Subject.ATLAS, *outcome["warnings"])
    for row in outcome["summary"]:
        call.terminal.say(
            "{method:10} {templates:2} templates: kappa {kappa:.3f}, density RMS {density_rms:.4f}".format(**row)
        )
    call.terminal.say(f"The tables are in {arguments.output}")
