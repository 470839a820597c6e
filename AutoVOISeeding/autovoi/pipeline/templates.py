"""A lab's own templates (Suarez et al. 2012): building the folder, and placing its ROIs on a scan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from autovoi.atlas.average import average_of
from autovoi.atlas.fusion import fuse, outliers
from autovoi.atlas.protocols import Projector, Protocol, chosen_names
from autovoi.atlas.references import Reference, Registration
from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.work import Progress, Work
from autovoi.diffusion.field import DTI
from autovoi.io.atlases import protocols_in
from autovoi.io.files import PathLike, existing, naming
from autovoi.io.references import add_to_templates, read_reference, template_folders, write_reference
from autovoi.pipeline.alignment import TransformLike, align, doubt, warp_between
from autovoi.pipeline.arguments import ImageLike, image_of
from autovoi.results import Bundles


@dataclass(frozen=True, eq=False)
class Placement:
    """Protocols in a scan's space, and how they got there."""

    protocols: tuple[Protocol, ...]
    registration: Registration | None = None
    doubt: tuple[str, str] | None = None
    warnings: Sequence[str] = ()
    tables: dict[str, list[dict[str, Any]]] = field(default_factory=dict)


def readable(folders: Sequence[Path], problems: list[str], work: Work) -> Iterator[Reference]:
    """The templates that load, one at a time. The others are named in `problems`."""
    for folder in folders:
        try:
            yield read_reference(folder, work.threads)
        except InputError as error:
            problems.append(f"Template '{folder.name}' was left out: {error}")


def averaged(templates: Sequence[Reference], settings: Settings, problems: list[str], work: Work) -> Reference:
    """The average atlas of the templates that register to the most typical of the first three."""
    driver = "tensor" if settings.registration == "tensor" else "fa"  # the average has no T1
    for first in templates[:3]:
        doubts = {
            other: doubt(align(first, other, driver, None, work), False) for other in templates if other is not first
        }
        failed = [other for other, found in doubts.items() if found and found[0] == "registration_failed"]
        if 2 * len(failed) <= len(doubts):
            break
    problems += [f"Template '{other.name}' was left out: it does not register to the others." for other in failed]
    usable = [first, *(other for other in doubts if other not in failed)]
    with work.stage("Averaging templates"):
        return first if len(usable) == 1 else average_of(usable, lambda a, b: warp_between(a, b, driver, work), work)


def fused(
    placed: Mapping[str, Sequence[Protocol]], names: Sequence[str], dti: DTI, work: Work
) -> tuple[tuple[Protocol, ...], list[dict[str, Any]]]:
    """The STAPLE consensus of each named tract over the templates, and their performance."""
    versions = [
        {template: p for template, protocols in placed.items() for p in protocols if p.name == name} for name in names
    ]
    results = work.map(lambda found: fuse(found, dti, by_staple=True), [found for found in versions if found])
    return tuple(protocol for protocol, _ in results), [row for _, rows in results for row in rows]


def place_templates(
    scan: Reference,
    folder: PathLike,
    template: str | None,
    only: Sequence[str] | str | None,
    transform: TransformLike | None,
    settings: Settings,
    work: Work,
) -> Placement:
    assert scan.dti is not None
    folders, problems = template_folders(folder), list[str]()
    scan.image(settings.registration)
    if template is not None:
        if not (chosen := [entry for entry in folders if entry.name == template]):
            raise InputError(f"There is no template {template!r}. Choose from: {', '.join(f.name for f in folders)}.")
        folders = chosen
    single = settings.fusion == "single" or len(folders) == 1
    if transform is not None and not single:
        raise InputError("A transform fits one template only. Name that one with --template.")
    tracts = sorted(
        {entry.name for parent in folders for entry in parent.iterdir() if entry.is_dir() and entry.name[0] != "."}
    )
    names = chosen_names(tracts, only)
    references: Any = readable(folders, problems, work)
    if settings.fusion == "average" and not single and (references := list(references)):
        references = [averaged(references, settings, problems, work)]

    placed: dict[str, list[Protocol]] = {}
    correlations, best = {}, None
    for reference in references:
        try:
            driver = "fa" if reference.name == "average" and settings.registration == "t1" else settings.registration
            registration = align(scan, reference, driver, transform, work)
            if (found := doubt(registration, transform is not None)) and found[0] == "registration_failed":
                raise InputError(f"it does not register to the scan (FA correlation {registration.correlation:.2f}).")
        except InputError as error:
            problems.append(f"Template '{reference.name}' was left out: {error}")
            continue
        projector = Projector(scan.dti, registration.warp, reference.fa)
        placed[reference.name] = [
            projector.place(protocol) for protocol in reference.protocols if protocol.name in names
        ]
        correlations[reference.name] = registration.correlation
        best = registration if best is None or registration.correlation > best.correlation else best
        if single:
            break
    if best is None:
        raise InputError(f"{folder}: no template could be used. {' '.join(problems)}")
    with work.stage("Placing ROIs"):
        protocols, rows = fused(placed, names, scan.dti, work)
    wrong = outliers(rows)
    problems += [
        f"Template '{name}' disagrees with the others on {', '.join(found)}. Check its ROIs."
        for name, found in wrong.items()
    ]
    if missing := [name for name in names if name not in {protocol.name for protocol in protocols}]:
        problems.append(f"No usable template has {', '.join(missing)}.")
    rows = rows or [{"template": name, "tract": None} for name in placed]
    rows = [
        row | {"correlation": correlations[row["template"]], "outlier": row["tract"] in wrong.get(row["template"], ())}
        for row in rows
    ]
    return Placement(protocols, best, doubt(best, transform is not None), problems, {"templates": rows})


def _protocols(dti: DTI, rois: Bundles | PathLike) -> tuple[Protocol, ...]:
    if isinstance(rois, Bundles):
        if rois.dti is not dti:
            raise InputError("These tracts were made in another scan. Pass that scan with them.")
        protocols = [protocol for protocol in rois.protocols if len(rois[protocol.name].fibres)]
    else:
        with naming(rois):
            protocols = protocols_in(existing(rois))
    if not protocols:
        raise InputError(
            "There are no ROIs to save. Give tracts that have fibres, or a folder with masks for each tract."
        )
    return tuple(protocols)


def save_rois(dti: DTI, rois: Bundles | PathLike, folder: PathLike, *, overwrite: bool = False) -> Path:
    """Save the ROIs and rules behind a result, with the scan. `find_tracts(other, atlas=folder)` applies them.

    `rois` is a result of `track`, `pick` or `find_tracts`, or a folder with a subfolder of masks for each tract.
    """
    target = Path(folder).expanduser()
    write_reference(target, Reference.of(target.name, dti, _protocols(dti, rois)), overwrite)
    return target


def add_template(
    dti: DTI,
    rois: Bundles | PathLike,
    templates: PathLike,
    *,
    name: str,
    t1: ImageLike | None = None,
    overwrite: bool = False,
) -> Path:
    """Add a scan and its ROIs (as for `save_rois`) to a template folder, which is created if need be."""
    reference = Reference.of(name, dti, _protocols(dti, rois), image_of(t1))
    return add_to_templates(templates, reference, overwrite)


def average_templates(
    templates: PathLike,
    folder: PathLike,
    *,
    registration: str = "fa",
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[str]:
    """Build the unbiased average atlas of a template folder, for use as `templates` or `atlas`. Returns warnings."""
    work, problems, target = Work(threads, progress), list[str](), Path(folder).expanduser()
    if target.exists() and any(target.iterdir()):
        raise InputError(f"{target}: is not empty. Choose a new folder for the average atlas.")
    if not (references := list(readable(template_folders(templates, least=2), problems, work))):
        raise InputError(f"{templates}: no template could be used. {' '.join(problems)}")
    average = averaged(references, Settings(registration=registration), problems, work)
    write_reference(target, replace(average, t1=None), overwrite=False)
    return problems
