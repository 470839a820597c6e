"""The commands `pick`, `prune`, `cluster`, `contrast` and `compare`."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path

import numpy as np

from autovoi.bundles.agreement import density_map
from autovoi.bundles.bundle import measured_bundle
from autovoi.cli.invocation import Invocation
from autovoi.cli.paths import check_paths
from autovoi.cli.terminal import Terminal, write
from autovoi.core.columns import Table
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings
from autovoi.io.files import masked_files
from autovoi.io.images.volumes import open_image
from autovoi.io.inputs import recorded_files
from autovoi.io.record import record_head, write_record
from autovoi.io.staging import check_free, staged_file, staged_folder
from autovoi.io.tables import write_table
from autovoi.io.tractograms.fibres import read_fibres, write_fibres
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.output.record import scan_record
from autovoi.toolbox import comparison, editing
from autovoi.toolbox import job as toolbox
from autovoi.toolbox.comparison import agreement_of
from autovoi.toolbox.editing import FibreEdit
from autovoi.tracts.atlas.names import colour_of_name
from autovoi.tracts.autotract import job as autotract

_NORMALS = {"sagittal": (1, 0, 0), "coronal": (0, 1, 0), "axial": (0, 0, 1)}


def _save_one(call: Invocation, target: Path, result: Bundles) -> None:
    (bundle,) = result
    with staged_file(target, call.arguments.overwrite) as staged:
        write_fibres(staged, [bundle.fibres], result.dti.stored, bundle.point_values)
    if call.option("density"):
        call.save_density(target, density_map(bundle.fibres, result.dti.grid), result.dti.stored)
    call.terminal.show(result.findings)
    if bundle.reason:
        call.terminal.warn(Subject.TRACTS, bundle.reason)
    for name, value in (bundle.statistics | bundle.details).items():
        if value is not None and name != "title":
            call.terminal.say(f"{name:26} {value:.4g}" if isinstance(value, float) else f"{name:26} {value}")
    call.terminal.say(f"The fibres are in {target}")


def _from_file(file: str, analysis: Analysis, settings: Settings) -> Bundles:
    name, tracked = autotract.named_fibres(file, analysis.dti)
    bundle = measured_bundle(name, colour_of_name(name), tracked, analysis.dti, settings.reported)
    return Bundles(analysis, (bundle,), settings, command="prune")


def pick(arguments: Namespace) -> None:
    call = Invocation(arguments)
    target, normal, analysis = call.fibre_file(), _NORMALS.get(arguments.slice), call.load()
    if arguments.add_to:
        given = _from_file(arguments.add_to, analysis, call.settings.with_defaults(model="auto"))
        result = editing.with_edits(given, given.items[0].name, [FibreEdit.add(arguments.point)], (), call.work)
    else:
        result = toolbox.pick(analysis, arguments.point, normal_ras=normal, **call.keywords("tracking"))
    _save_one(call, target, result)


def prune(arguments: Namespace) -> None:
    call = Invocation(arguments)
    target, masks = call.fibre_file(), {"white_matter": arguments.white_matter, "csf": arguments.csf}
    has_rules = arguments.include or arguments.include_any or arguments.exclude
    if not arguments.like and (not has_rules or any(masks.values())):
        raise InputError(
            "say what to prune by: --like, which --white-matter and --csf need, or --include or --exclude."
        )
    analysis = call.load()
    if arguments.like:
        result = autotract.prune(analysis, arguments.fibres, arguments.like, **masks)
    else:
        result = _from_file(arguments.fibres, analysis, call.settings)
    if has_rules:
        result = editing.with_edits(result, result.items[0].name, (), call.rules(analysis), call.work)
    _save_one(call, target, result)


def cluster(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("clusters.csv",), "cluster")
    check_paths(arguments)
    if call.format in ("trk", "trx") and not arguments.grid:
        raise InputError(f"a .{call.format} file needs the scan's grid. Give --grid IMAGE, or choose another format.")
    grid = open_image(arguments.grid).grid if arguments.grid else Grid((1, 1, 1), np.eye(4))
    lines = read_fibres(arguments.fibres)
    options = {"count": arguments.count, "apart_mm": arguments.apart, "distance": arguments.distance}
    labels = toolbox.cluster(lines, threads=arguments.threads, progress=call.terminal.progress, **options)
    with staged_folder(arguments.output, arguments.overwrite) as staged:
        rows = []
        for label in range(labels.max(initial=-1) + 1):
            part, file = lines.take(labels == label), f"cluster_{label + 1:03d}.{call.format}"
            write_fibres(staged / file, [part], grid)
            rows.append({"file": file, "fibres": len(part), "length_mean_mm": float(part.lengths_mm.mean())})
        write_table(staged / "clusters.csv", Table.of(rows, ("file", "fibres", "length_mean_mm")))
        inputs = recorded_files({"fibres": arguments.fibres, "grid": arguments.grid})
        write_record(staged, record_head("cluster") | {"inputs": inputs, "options": options})
    call.terminal.say(f"{len(rows)} clusters of {len(lines):,} fibres are in {arguments.output}")


def contrast(arguments: Namespace) -> None:
    call = Invocation(arguments)
    check_free(arguments.output, arguments.overwrite, ("detectability.csv",), "contrast")
    dti = call.load()
    with staged_folder(arguments.output, arguments.overwrite) as staged:
        a, b = arguments.regions
        rows = comparison.contrast_of(dti, a, b, staged / "three_phase.svg", dti.scan.provenance.findings)
        call.terminal.show(dti.findings)
        write_table(staged / "detectability.csv", Table.of(rows))
        privacy = dti.scan.privacy()
        shown = [privacy.path(region, "") for region in arguments.regions]
        record = scan_record("contrast", dti, call.settings) | {"options": {"regions": shown}}
        record["inputs"] |= masked_files(recorded_files({"region_1": a, "region_2": b}), privacy)
        write_record(staged, record)
    call.terminal.say(f"The detectability of each measure and the three-phase plot are in {arguments.output}")


def _line(name: str, value: object) -> str:
    if isinstance(value, float):
        value = f"{value:.4g}"
    return f"{name:18} {'undefined' if value is None else value}"


def compare(arguments: Namespace) -> None:
    findings: list[Finding] = []
    agreement = asdict(agreement_of(arguments.a, arguments.b, arguments.grid, findings))
    Terminal(quiet=True).show(findings)
    lines = [json.dumps(agreement)] if arguments.json else [_line(*item) for item in agreement.items()]
    error = write("\n".join(lines) + "\n", sys.stdout)
    if error and not isinstance(error, BrokenPipeError):  # here the text is the result
        raise InputError(f"the result cannot be written ({error.strerror}). Free some disk space.")
