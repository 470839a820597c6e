"""A lab's own templates (Suarez et al. 2012): building the folder, and placing its ROIs on a scan."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from autovoi.core.columns import Row
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Severity, Subject, sentences, warning
from autovoi.core.parameters import Settings
from autovoi.core.statuses import Status
from autovoi.core.work import Progress, Work
from autovoi.io.files import PathLike, existing, naming, visible
from autovoi.io.inputs import ImageLike, image_of, warn_caller
from autovoi.io.ownership import Inputs
from autovoi.jobs.analysis import Analysis
from autovoi.jobs.bundles import Bundles
from autovoi.jobs.requests import TractsRequest
from autovoi.models.dti import DTI
from autovoi.tracts.atlas.folders import protocols_in
from autovoi.tracts.placement import Placement
from autovoi.tracts.projector import Projector
from autovoi.tracts.protocols import Protocol, chosen_names
from autovoi.tracts.references import Reference, Registration, align, judged, warp_between
from autovoi.tracts.templates.folders import add_to_templates, read_reference, template_folders, write_reference
from autovoi.tracts.templates.fusion import average_of, fuse, outliers


def _left_out(name: str, why: object) -> Finding:
    return warning(Subject.ATLAS, f"Template '{name}' was left out: {why}")


def in_words(problems: Iterable[Finding]) -> str:
    return " ".join(map(str, problems))


def driver_for(settings: Settings) -> str:
    """What drives the registration to a reference that has no T1, such as an average."""
    return "fa" if settings.registration == "t1" else settings.registration


def _failed(registration: Registration, given: bool = False) -> bool:
    return judged(registration, given).status == Status.REGISTRATION_FAILED


def readable(folders: Sequence[Path], problems: list[Finding], work: Work) -> Iterator[Reference]:
    """The templates that load, one at a time. The others are named in `problems`."""
    for folder in folders:
        try:
            reference = read_reference(folder, work.threads)
        except InputError as error:
            problems.append(_left_out(folder.name, error))
            continue
        problems += [replace(found, cause=f"Template '{folder.name}': {found.cause}") for found in reference.findings]
        yield reference


def averaged(templates: Sequence[Reference], settings: Settings, problems: list[Finding], work: Work) -> Reference:
    """The average atlas of the templates that register to the most typical of the first three."""
    driver = driver_for(settings)
    for first in templates[:3]:
        others = [other for other in templates if other is not first]
        failed = [other for other in others if _failed(align(first, other, driver, None, work))]
        if 2 * len(failed) <= len(others):  # otherwise the fault is more likely the first one's own
            break
    problems += [_left_out(other.name, "it does not register to the others.") for other in failed]
    usable = [first, *(other for other in others if other not in failed)]
    if len(usable) == 1:
        return first
    with work.stage("Averaging templates"):
        return average_of(usable, lambda a, b: warp_between(a, b, driver, work), work)


def fused(
    placed: Mapping[str, Sequence[Protocol]], names: Sequence[str], dti: DTI, work: Work
) -> tuple[tuple[Protocol, ...], list[Row]]:
    """The STAPLE consensus of each named tract over the templates, and their performance."""
    versions: dict[str, dict[str, Protocol]] = {name: {} for name in names}
    for template, protocols in placed.items():
        for protocol in protocols:
            versions[protocol.name][template] = protocol
    results = work.map(lambda found: fuse(found, dti, by_staple=True), [found for found in versions.values() if found])
    return tuple(protocol for protocol, _ in results), [row for _, rows in results for row in rows]


def _chosen_folders(folder: PathLike, template: str | None) -> list[Path]:
    folders = template_folders(folder)
    if template is None:
        return folders
    chosen = [entry for entry in folders if entry.name == template]
    if not chosen:
        raise InputError(f"There is no template {template!r}. Choose from: {', '.join(f.name for f in folders)}.")
    return chosen


def _tract_names(folders: Sequence[Path]) -> list[str]:
    names = set()
    for folder in folders:
        names |= {entry.name for entry in folder.iterdir() if entry.is_dir() and not entry.name.startswith(".")}
    return sorted(names)


def _performance(rows: list[Row], correlations: Mapping[str, float], problems: list[Finding]) -> list[Row]:
    """The table of the templates. Those that disagree with the others are named in `problems`."""
    wrong = outliers(rows)
    for name, tracts in wrong.items():
        cause = f"Template '{name}' disagrees with the others on {', '.join(tracts)}."
        problems.append(warning(Subject.ATLAS, cause, "Check its ROIs."))
    table = []
    for row in rows or [{"template": name, "tract": None} for name in correlations]:
        name = row["template"]
        table.append(row | {"correlation": correlations[name], "outlier": row["tract"] in wrong.get(name, ())})
    return table


def place_templates(scan: Reference, request: TractsRequest, work: Work) -> Placement:
    folder, settings, transform = request.templates, request.settings, request.transform
    assert scan.dti is not None and folder is not None
    folders = _chosen_folders(folder, request.template)
    scan.image(settings.registration)  # a missing T1 is the scan's fault, and must not be put down to each template
    single, given = settings.fusion == "single" or len(folders) == 1, transform is not None
    if given and not single:
        raise InputError("A transform fits one template only. Name that one with --template.")
    names = chosen_names(_tract_names(folders), request.only)

    problems: list[Finding] = []
    references: Iterable[Reference] = readable(folders, problems, work)
    driver = settings.registration
    if settings.fusion == "average" and not single and (references := list(references)):
        references, driver = [averaged(references, settings, problems, work)], driver_for(settings)

    placed: dict[str, list[Protocol]] = {}
    correlations: dict[str, float] = {}
    best = None
    for reference in references:
        try:
            registration = align(scan, reference, driver, transform, work)
            if _failed(registration, given):
                raise InputError(f"it does not register to the scan (FA correlation {registration.correlation:.2f}).")
        except InputError as error:
            problems.append(_left_out(reference.name, error))
            continue
        projector = Projector(scan.dti, registration.warp, reference.fa)
        placed[reference.name] = [projector.place(p) for p in reference.protocols if p.name in names]
        correlations[reference.name] = registration.correlation
        if best is None or registration.correlation > best.correlation:
            best = registration
        if single:
            break
    if best is None:
        raise InputError(f"{folder}: no template could be used. {in_words(problems)}")

    with work.stage("Placing ROIs"):
        protocols, rows = fused(placed, names, scan.dti, work)
    table = _performance(rows, correlations, problems)
    if missing := sorted(set(names) - {protocol.name for protocol in protocols}):
        problems.append(warning(Subject.ATLAS, f"No usable template has {', '.join(missing)}."))
    return Placement(protocols, best, judged(best, given), problems, {"templates": table})


def protocols_to_save(analysis: Analysis, rois: Bundles | PathLike, findings: list[Finding]) -> tuple[Protocol, ...]:
    if isinstance(rois, Bundles):
        if rois.analysis is not analysis:
            raise InputError("These tracts were made in another scan. Pass that scan with them.")
        protocols = [protocol for protocol in rois.protocols if len(rois[protocol.name].fibres)]
    else:
        with naming(rois):
            protocols = protocols_in(existing(rois), findings)
    if not protocols:
        raise InputError(
            "There are no ROIs to save. Give tracts that have fibres, or a folder with masks for each tract."
        )
    return tuple(protocols)


def files_read(analysis: Analysis, rois: object, *others: object) -> Inputs:
    """Saving ROIs may not replace the files that they are read from."""
    sources: list[Any] = [file["path"] for file in analysis.scan.provenance.files.values()]
    sources += [source for source in others if isinstance(source, str | os.PathLike)]
    if isinstance(rois, str | os.PathLike):
        sources += Path(rois).expanduser().glob("*/*")
    return Inputs(sources)


def save_rois(dti: Analysis, rois: Bundles | PathLike, folder: PathLike, *, overwrite: bool = False) -> Path:
    """Save the ROIs and rules behind a result, with the scan. `find_tracts(other, atlas=folder)` applies them.

    Args:
        dti: The scan that they belong to.
        rois: A result of `track`, `pick` or `find_tracts`, or a folder with a subfolder of masks for each tract.
        folder: A new folder, or one that was saved from the same scan.
        overwrite: Replace tracts that the folder already has.
    """
    target = Path(folder).expanduser()
    findings: list[Finding] = []
    reference = Reference.of(target.name, dti.dti, protocols_to_save(dti, rois, findings))
    warn_caller(findings)
    write_reference(target, reference, overwrite, files_read(dti, rois))
    return target


def add_template(
    dti: Analysis,
    rois: Bundles | PathLike,
    templates: PathLike,
    *,
    name: str,
    t1: ImageLike | None = None,
    overwrite: bool = False,
) -> Path:
    """Add a scan and its ROIs to a lab's templates, and return the new template's folder.

    Args:
        dti: The scan, from `load`.
        rois: A result of `track`, `pick` or `find_tracts`, or a folder with a subfolder of masks for each tract.
        templates: The template folder. It is created if need be.
        name: The template's name in it.
        t1: The scan's T1 image, aligned with it.
        overwrite: Replace tracts that the template already has.
    """
    findings: list[Finding] = []
    reference = Reference.of(name, dti.dti, protocols_to_save(dti, rois, findings), image_of(t1))
    warn_caller(findings)
    return add_to_templates(templates, reference, overwrite, files_read(dti, rois, t1))


def average_templates(
    templates: PathLike,
    folder: PathLike,
    *,
    registration: str = "fa",
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[str]:
    """Build the unbiased average atlas of a template folder, for use as `templates` or `atlas`. Returns warnings.

    Args:
        templates: A folder that `add_template` wrote, with at least two templates.
        folder: A new folder for the average.
        registration: What drives it: "fa" or "tensor".
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    work, problems, target = Work(threads, progress), list[Finding](), Path(folder).expanduser()
    if target.exists() and (target.is_file() or visible(target)):
        raise InputError(f"{target}: is not empty. Choose a new folder for the average atlas.")
    if not (references := list(readable(template_folders(templates, least=2), problems, work))):
        raise InputError(f"{templates}: no template could be used. {in_words(problems)}")
    average = averaged(references, Settings(registration=registration), problems, work)
    write_reference(target, replace(average, t1=None), overwrite=False)
    return sentences(problems, Severity.WARNING)
