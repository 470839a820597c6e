"""The commands and their flags. Nothing heavy is imported here, so --help answers at once."""

import argparse
from collections.abc import Iterable
from typing import Any

from autovoi.cli.examples import examples_of
from autovoi.cli.parser import Parser
from autovoi.core.parameters import (
    DISTANCES,
    FIBRE_FORMATS,
    PARAMETERS,
    REGISTRATIONS,
    TENSOR_FRAMES,
    TENSOR_ORDERS,
    TENSOR_UNITS,
    Parameter,
    default_in_words,
    names,
)
from autovoi.core.version import VERSION
from autovoi.jobs.requests import (
    FOR_A_COHORT,
    OPTIONS,
    REQUESTS,
    PropagateRequest,
    Request,
    RunRequest,
    TractsRequest,
    flag_of,
)

COMPANIONS = ("bval", "bvec", "grad", "mask", "reverse")
_LIKE = {"batch": "tracts", "evaluate": "templates"}
"""Commands that have the defaults of another job."""
READ_OPTIONS = ("series", "tensor_order", "tensor_frame", "tensor_unit", "fix_gradients")


class _ListTracts(argparse.Action):
    """Puts the listing in the place of the job, so that no output is needed."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, *_: Any, **__: Any) -> None:
        namespace.handler = "listing:list_tracts"
        namespace.output_flag.required = False


def _add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "input",
        nargs="*",
        metavar="INPUT",
        help="a DWI or tensors: an image, or a DICOM or HCP folder; several DWIs are joined as runs of one session",
    )
    group = command.add_argument_group("input")
    group.add_argument("--bval", metavar="FILE", help="FSL b-values (default: beside INPUT)")
    group.add_argument("--bvec", metavar="FILE", help="FSL gradient directions (default: beside INPUT)")
    group.add_argument("--grad", metavar="FILE", help="MRtrix gradient table, instead of --bval and --bvec")
    group.add_argument("--mask", metavar="FILE", help="brain mask (default: automatic)")
    group.add_argument(
        "--reverse", metavar="FILE|DIR", help="baselines, or a whole run, with the opposite phase encoding"
    )
    group.add_argument("--series", metavar="N", help="the DICOM series, if there are several; N,N joins them")
    group.add_argument(
        "--tensor-order", choices=TENSOR_ORDERS, help="order of a tensor's components (default: detected)"
    )
    group.add_argument("--tensor-frame", choices=TENSOR_FRAMES, help="axes of the tensors (default: detected)")
    group.add_argument("--tensor-unit", choices=TENSOR_UNITS, help="unit of the tensors (default: detected)")
    group.add_argument(
        "--fix-gradients", action="store_true", default=None, help="apply the flip, swap or turn that the check finds"
    )


def _placeholder(parameter: Parameter) -> str:
    if parameter.choices:
        return "LIST" if parameter.kind is tuple else "NAME"
    return "N,N" if parameter.kind is tuple else "N"


def _add_parameters(command: argparse.ArgumentParser, *groups: str) -> None:
    group, job = command.add_argument_group("parameters"), command.prog.split()[-1]
    for name in names(*groups):
        parameter = PARAMETERS[name]
        text = parameter.help + (f" From: {', '.join(parameter.choices)}." if parameter.choices else "")
        group.add_argument(
            parameter.flag,
            dest=name,
            type=str if parameter.kind is tuple else parameter.kind,
            nargs="+" if parameter.kind is tuple and parameter.choices else None,
            metavar=_placeholder(parameter),
            help=text
            if parameter.kind is tuple
            else f"{text} (default: {default_in_words(name, _LIKE.get(job, job))})",
        )


def _add_output(command: argparse.ArgumentParser, what: str = "DIR", default: str | None = None) -> None:
    flag = command.add_argument("-o", "--output", metavar=what, required=not default, help="where to write")
    command.set_defaults(output=default, output_flag=flag)
    command.add_argument("--overwrite", action="store_true", help="replace this command's earlier results there")


def _add_running(command: argparse.ArgumentParser, *, fibres: bool = True) -> None:
    if fibres:
        command.add_argument("--format", choices=FIBRE_FORMATS, help="of fibre files (default: vtp)")
        command.add_argument("--density", action="store_true", default=None, help="also write streamline density maps")
    command.add_argument("--settings", metavar="FILE", help="take parameters from a run.json; flags override them")
    _add_threads(command)


def _add_threads(command: argparse.ArgumentParser) -> None:
    command.add_argument("--threads", type=int, metavar="N", help="how many to use (default: one for each core)")
    command.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _add_rules(command: argparse.ArgumentParser) -> None:
    for flag, text in (
        ("--include", "fibres must meet each of these"),
        ("--include-any", "and at least one of these"),
        ("--exclude", "and none of these"),
    ):
        command.add_argument(flag, metavar="MASK", action="append", default=[], help=text)


def _add_options(command: argparse.ArgumentParser, options: Iterable[str]) -> None:
    for name in options:
        command.add_argument(flag_of(name), metavar=OPTIONS[name].metavar, help=OPTIONS[name].help)


def _add_maps(command: argparse.ArgumentParser, file: str = "an image aligned with the scan, on any grid") -> None:
    text = f"also measure this, as a column NAME: {file}; give it again for more"
    command.add_argument("--map", metavar="NAME=FILE", action="append", help=text)


def _command(commands: Any, name: str, handler: str, text: str) -> argparse.ArgumentParser:
    command = commands.add_parser(
        name, help=text, description=text[0].upper() + text[1:] + ".", epilog=examples_of(name)
    )
    command.set_defaults(handler=handler)
    return command


def _job(commands: Any, name: str, handler: str, text: str, output: str, *groups: str) -> argparse.ArgumentParser:
    """A command that reads one scan and writes to `output`, a DIR or a FILE."""
    command = _command(commands, name, handler, text)
    _add_input(command)
    _add_output(command, output)
    _add_running(command, fibres="tracking" in groups)
    _add_parameters(command, "scan", *groups)
    return command


def _requested(commands: Any, kind: type[Request], handler: str, text: str) -> argparse.ArgumentParser:
    """A command whose flags are the options of a request."""
    command = _job(commands, kind.command, handler, text, "DIR", *kind.groups)
    _add_options(command, kind.options())
    _add_maps(command)
    return command


def _add_main_jobs(commands: Any) -> None:
    demo = _command(commands, "demo", "demo:demo", "get the sample scan, and find its VOIs and named tracts")
    demo.add_argument("--phantom", action="store_true", help="use a synthetic scan, which needs no network")
    _add_output(demo, default="demo-output")
    _add_running(demo)
    _add_parameters(demo, "scan", *RunRequest.groups)

    _requested(commands, RunRequest, "run:run", "find volumes of interest (VOIs), and a bundle for each")
    tracts = _requested(commands, TractsRequest, "tracts:tracts", "reconstruct named tracts")
    tracts.add_argument("--list", action=_ListTracts, nargs=0, help="print the atlas's tracts, and do nothing else")
    _requested(commands, PropagateRequest, "tracts:propagate", "carry bundles over from another scan (Autotract)")

    maps = _job(
        commands, "maps", "maps:maps", "write FA, directions, the brain mask and the tensors", "DIR", "measures"
    )
    maps.add_argument(
        "--save-dwi", action="store_true", default=None, help="also write the corrected DWI, with its gradients"
    )


def _add_toolbox(commands: Any) -> None:
    track = _job(commands, "track", "track:track", "track from a seed mask into one fibre file", "FILE", "tracking")
    where = track.add_mutually_exclusive_group(required=True)
    where.add_argument(
        "--seed-mask", metavar="MASK", help="where to seed; FILE:3,4 takes labels, and FILE:NAME a segment"
    )
    where.add_argument("--whole-brain", action="store_true", help="seed in all of the white matter")
    _add_rules(track)
    track.add_argument(
        "--save-rois", metavar="DIR", help="save the ROIs and rules, for 'tracts --atlas DIR' on other scans"
    )

    pick = _job(
        commands, "pick", "toolbox:pick", "track the stable fibre mass's segment at a point", "FILE", "tracking"
    )
    pick.add_argument("--point", metavar=("R", "A", "S"), type=float, nargs=3, required=True, help="in world mm")
    what = pick.add_mutually_exclusive_group()
    what.add_argument(
        "--slice", choices=("sagittal", "coronal", "axial"), help="the segment's (default: axial or coronal)"
    )
    what.add_argument("--add-to", metavar="FILE", help="write this bundle, with the fibres from the point that join it")

    prune = _job(
        commands, "prune", "toolbox:prune", "take fibres out of a bundle, by masks or by Autotract's pruning", "FILE"
    )
    prune.add_argument("--fibres", metavar="FILE", required=True, help="the bundle to prune")
    prune.add_argument("--like", metavar="FILE", help="the bundle that it should resemble, for Autotract's pruning")
    _add_rules(prune)
    _add_options(prune, ("white_matter", "csf"))

    cluster = _command(commands, "cluster", "toolbox:cluster", "split a bundle into clusters of like fibres")
    cluster.add_argument("fibres", metavar="FIBRES", help="a fibre file")
    cluster.add_argument("--count", type=int, metavar="N", help="the number of clusters (default: 2)")
    cluster.add_argument("--apart", type=float, metavar="MM", help="or the least distance between clusters")
    cluster.add_argument("--distance", choices=DISTANCES, default="mean", help="between fibres (default: mean)")
    cluster.add_argument("--grid", metavar="IMAGE", help="the scan, whose grid .trk and .trx files need")
    _add_output(cluster)
    _add_running(cluster, fibres=False)
    cluster.add_argument("--format", choices=FIBRE_FORMATS, help="of fibre files (default: vtp)")

    compare = _command(commands, "compare", "toolbox:compare", "measure the agreement of two bundles")
    compare.add_argument("a", metavar="A", help="a fibre file or a mask")
    compare.add_argument("b", metavar="B", help="another")
    compare.add_argument("--grid", metavar="IMAGE", required=True, help="the image whose voxels are counted")
    compare.add_argument("--json", action="store_true", help="print JSON")

    contrast = _job(
        commands, "contrast", "toolbox:contrast", "compare two VOIs: detectability and three-phase plot", "DIR"
    )
    contrast.add_argument(
        "--regions", metavar="MASK", nargs=2, required=True, help="such as vois.seg.nrrd:1 vois.seg.nrrd:2"
    )


def _add_templates(commands: Any) -> None:
    parent = commands.add_parser("templates", help="build and evaluate a lab's own templates")
    actions = parent.add_subparsers(title="actions", dest="action", required=True, metavar="ACTION")
    add = _command(actions, "add", "templates:add", "add a scan and its ROIs to a template folder")
    average = _command(actions, "average", "templates:average", "build the unbiased average atlas")
    evaluate = _command(actions, "evaluate", "templates:evaluate", "score the methods, leaving one template out")
    for action in (add, average, evaluate):
        # `add` makes the folder, so there it is not among the inputs that must exist.
        action.add_argument("folder" if action is add else "templates", metavar="TEMPLATES", help="the template folder")
        _add_running(action, fibres=False)
    _add_input(add)
    _add_parameters(add, "scan")
    add.add_argument("--name", required=True, help="of the template")
    rois = add.add_mutually_exclusive_group(required=True)
    rois.add_argument("--rois", metavar="DIR", help="a folder with a subfolder of masks for each tract")
    rois.add_argument("--tract", metavar="NAME", help="or one tract, with the masks below")
    add.add_argument("--seed-mask", metavar="MASK", help="where its fibres start")
    _add_rules(add)
    add.add_argument("--t1", metavar="FILE", help="the scan's T1, aligned with it")
    add.add_argument("--overwrite", action="store_true", help="replace tracts that the template already has")
    average.add_argument("-o", "--output", metavar="DIR", required=True, help="a new folder")
    average.add_argument("--registration", choices=REGISTRATIONS[:2], help="what drives it (default: fa)")
    evaluate.add_argument("--only", metavar="LIST", help="the tracts to score")
    _add_output(evaluate)
    _add_parameters(evaluate, "tracking", "lab")


def _add_batch(commands: Any) -> None:
    batch = _command(commands, "batch", "batch:batch", "run a method over a BIDS data set")
    batch.add_argument("dataset", metavar="BIDS_DIR", help="raw data, or a preprocessing pipeline's derivatives")
    batch.add_argument("output", metavar="OUT_DIR", help="a rerun skips what is complete and redoes what changed")
    batch.add_argument("level", nargs="?", choices=("participant",), help="accepted as BIDS Apps expect")
    batch.add_argument("--job", choices=tuple(REQUESTS), help="what to do to each scan (default: tracts)")
    batch.add_argument(
        "--participant-label",
        "--participant_label",
        metavar="LABEL",
        nargs="+",
        action="extend",
        default=[],
        help="only these participants, such as 01 02 (default: all)",
    )
    cluster = batch.add_mutually_exclusive_group()
    cluster.add_argument("--jobs", type=int, metavar="N", help="scans at a time here (default: one per core, up to 8)")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="an existing dask scheduler")
    batch.add_argument(
        "--fix-gradients", action="store_true", default=None, help="apply each flip, swap or turn that is found"
    )
    batch.add_argument(
        "--join-runs",
        action="store_true",
        default=None,
        help="make one scan of those that differ only in run-N, or in opposite dir",
    )
    batch.add_argument(
        "--lesion",
        choices=("bids", "none"),
        help="bids takes each session's *_label-lesion_roi or _mask image; none looks for no abnormal region",
    )
    _add_maps(batch, "each scan's own image, by a pattern with * or {participant_id}, {sub}, {ses} or {scan}")
    batch.add_argument("--fibres", metavar="FILE", help="name the fibres of each scan's tractogram; a pattern likewise")
    batch.add_argument("--grad", metavar="FILE", help="each scan's MRtrix gradient table; a pattern likewise")
    _add_options(batch, FOR_A_COHORT)
    _add_running(batch)
    _add_parameters(batch, "scan", *RunRequest.groups, "lab")


def _add_name(commands: Any) -> None:
    name = _command(commands, "name", "name:name", "make named tracts of VOIs' bundles, with no atlas")
    name.add_argument("results", metavar="RESULTS_DIR", help="a folder that run wrote")
    text = "a tract and the numbers of its VOIs, as in CST_L=12,31; give it again for more"
    name.add_argument("--tract", metavar="NAME=N,N", action="append", required=True, help=text)
    name.add_argument("--scan", metavar="INPUT", help="the diffusion scan, if it has moved since the run")
    name.add_argument("--format", choices=FIBRE_FORMATS, default="vtp", help="of fibre files (default: vtp)")
    _add_output(name)
    _add_threads(name)


def _add_export(commands: Any) -> None:
    export = _command(commands, "export", "export:export", "write tracts as DICOM, for research only")
    export.add_argument("results", metavar="RESULTS_DIR", help="a folder that tracts, run, name or propagate wrote")
    export.add_argument(
        "--dicom", metavar="SERIES_DIR", required=True, help="the reference MR series: its folder, or one of its files"
    )
    export.add_argument("--series", metavar="N", help="the reference series, if its folder has several")
    export.add_argument("--only", metavar="LIST", help="the tracts to export, such as CST_L,AF (default: all)")
    export.add_argument("--scan", metavar="INPUT", help="the diffusion scan, if it has moved since the run")
    export.add_argument(
        "--align",
        choices=("auto", "none"),
        default="auto",
        help="auto checks the tracts' place against the series, and registers if need be; none keeps their coordinates",
    )
    _add_output(export)
    _add_threads(export)


def build_parser() -> Parser:
    description = "White matter fibre bundles from a diffusion MRI scan. A LIST may have spaces or commas."
    parser = Parser(prog="autovoi", description=description, epilog=examples_of(""))
    parser.add_argument("--version", action="version", version=f"autovoi {VERSION}")
    commands = parser.add_subparsers(title="commands", dest="command", required=True, metavar="COMMAND")
    _add_main_jobs(commands)
    _add_batch(commands)
    _add_name(commands)
    _add_export(commands)
    _add_toolbox(commands)
    _add_templates(commands)
    return parser
