"""Leave-one-out evaluation of a template folder (Suarez et al. 2012, section 2.6)."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypedDict, Unpack

import numpy as np

from autovoi.bundles.agreement import agreement, cramer_test, density_map
from autovoi.bundles.bundle import Bundle
from autovoi.core.columns import Row, Table
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Severity, sentences
from autovoi.core.grid import Grid
from autovoi.core.keywords import AllKeywords, describing, settings_from
from autovoi.core.parameters import Settings
from autovoi.core.unused_parameters import because, idle_notes, unread_by_tracker
from autovoi.core.work import Progress, Work
from autovoi.io.files import PathLike
from autovoi.io.record import record_head, write_record
from autovoi.io.staging import check_free, staged_folder
from autovoi.io.tables import write_table
from autovoi.jobs.analysis import Analysis
from autovoi.models.scan import Provenance, Scan
from autovoi.tracts.job import dissect_all
from autovoi.tracts.placement import Placement
from autovoi.tracts.projector import Projector
from autovoi.tracts.protocols import Protocol, chosen_names
from autovoi.tracts.references import Reference, align
from autovoi.tracts.templates.folders import template_folders
from autovoi.tracts.templates.job import averaged, driver_for, fused, in_words, readable
from autovoi.vois.method import vois_for

_COMMAND = "templates evaluate"
_SCORES = ("kappa", "jaccard", "density_rms")


class Evaluation(TypedDict):
    summary: list[Row]
    notes: list[str]
    warnings: list[str]


class _Trial(NamedTuple):
    method: str
    templates: Sequence[str]
    protocols: Sequence[Protocol]


def _mid_density(bundle: Bundle, grid: Grid) -> int:
    """The paper's statistic: voxels with 20 to 50 % of the bundle's greatest density."""
    density = density_map(bundle.fibres, grid)
    return int(np.sum((density > 0) & (density >= 0.2 * density.max()) & (density < 0.5 * density.max())))


def _trials(
    target: Reference,
    others: Sequence[Reference],
    names: list[str],
    settings: Settings,
    problems: list[Finding],
    work: Work,
) -> Iterator[_Trial]:
    """Each other template alone, growing consensuses, and the average."""
    assert target.dti is not None
    dti = target.dti

    def placed(reference: Reference) -> list[Protocol]:
        driver = settings.registration if reference.t1 is not None else driver_for(settings)
        projector = Projector(dti, align(target, reference, driver, None, work).warp, reference.fa)
        return [projector.place(protocol) for protocol in reference.protocols if protocol.name in names]

    projections = {other.name: placed(other) for other in others}
    for name, protocols in projections.items():
        yield _Trial("single", [name], protocols)
    for count in range(2, len(others) + 1):
        some = dict(itertools.islice(projections.items(), count))
        yield _Trial("consensus", list(some), fused(some, names, dti, work)[0])
    if len(others) > 1:
        yield _Trial("average", list(projections), placed(averaged(others, settings, problems, work)))


def _scores_on(
    target: Reference,
    others: Sequence[Reference],
    names: list[str],
    settings: Settings,
    problems: list[Finding],
    work: Work,
) -> Iterator[Row]:
    """One row for each trial and tract, against the tract that the target's own ROIs give."""
    assert target.dti is not None
    grid = target.dti.grid
    # An analysis of its own, so that what is derived from one target is freed before the next.
    analysis = Analysis(Scan(stored=target.dti.stored, provenance=Provenance()), target.dti)
    vois = None
    if any(protocol.needs_vois for reference in (target, *others) for protocol in reference.protocols):
        vois = vois_for(analysis, settings, work)
    own = Placement(tuple(protocol for protocol in target.protocols if protocol.name in names))
    truth = {bundle.name: bundle for bundle in dissect_all(own, analysis, vois, settings, work) if len(bundle.fibres)}
    for trial in _trials(target, others, list(truth), settings, problems, work):
        for bundle in dissect_all(Placement(tuple(trial.protocols)), analysis, vois, settings, work):
            scores = agreement(bundle.fibres, truth[bundle.name].fibres, grid, distance=False)
            yield {
                "target": target.name,
                "method": trial.method,
                "templates": len(trial.templates),
                "sources": " ".join(trial.templates),
                "tract": bundle.name,
                **{name: getattr(scores, name) for name in _SCORES},
                "mid_density": _mid_density(bundle, grid),
                "own_mid_density": _mid_density(truth[bundle.name], grid),
            }


def _cramer(rows: list[Row]) -> tuple[float | None, float | None]:
    """One observation for each scan left out, with one dimension for each tract that all of them have."""
    cells: dict[str, dict[str, list[tuple[int, int]]]] = {}
    for row in rows:
        counts = row["mid_density"], row["own_mid_density"]
        cells.setdefault(row["target"], {}).setdefault(row["tract"], []).append(counts)
    tracts = sorted(set.intersection(*map(set, cells.values())))
    if not tracts:
        return None, None
    means = np.empty((len(cells), len(tracts), 2))
    for index, by_tract in enumerate(cells.values()):
        means[index] = [np.mean(by_tract[tract], axis=0) for tract in tracts]
    return cramer_test(means[..., 0], means[..., 1])


def _summary(rows: list[Row]) -> list[Row]:
    summary = []
    for method, count in dict.fromkeys((row["method"], row["templates"]) for row in rows):
        group = [row for row in rows if (row["method"], row["templates"]) == (method, count)]
        means = {name: float(np.mean([row[name] for row in group])) for name in _SCORES}
        statistic, p_value = _cramer(group)
        summary.append({"method": method, "templates": count, **means, "cramer": statistic, "cramer_p": p_value})
    return summary


@describing(AllKeywords, "templates")
def evaluate_templates(
    templates: PathLike,
    folder: PathLike,
    *,
    only: Sequence[str] | str | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Unpack[AllKeywords],
) -> Evaluation:
    """Score each way of combining templates on each template, against that template's own ROIs.

    Returns `summary`, the mean scores by method and number of templates, with `notes` and `warnings`.

    Args:
        templates: A folder that `add_template` wrote, with at least two templates.
        folder: Where to write the tables.
        only: The names of the tracts to score; "CST" stands for both sides.
        overwrite: Replace earlier tables there.
        threads: How many to use; by default one for each core.
        progress: Called with a stage's name and its finished share. It may raise `Cancelled`.
    """
    asked = settings_from(parameters, AllKeywords)
    work = Work(threads, progress)
    check_free(folder, overwrite, ("evaluation.csv", "summary.csv"), _COMMAND)
    problems: list[Finding] = []
    references = list(readable(template_folders(templates, least=2), problems, work))
    if len(references) < 2:
        raise InputError(f"{templates}: fewer than two templates could be used. {in_words(problems)}")
    names = chosen_names(sorted({p.name for reference in references for p in reference.protocols}), only)
    guided = any(p.is_guided and p.name in names for reference in references for p in reference.protocols)
    # As in `find_tracts`. A template holds tensors only, so that is the model which guided tracts get.
    settings = asked.with_defaults(tracker="probabilistic") if guided else asked.for_job("templates")

    rows: list[Row] = []
    for index, target in enumerate(references):
        rows += _scores_on(target, references[index + 1 :] + references[:index], names, settings, problems, work)
    unread = unread_by_tracker(settings, guided)
    unread |= because("the evaluation does not use it", ["fusion", "planes", "measures"])
    outcome: Evaluation = {
        "summary": _summary(rows),
        "notes": sentences(idle_notes(asked, unread), Severity.NOTE),
        "warnings": list(dict.fromkeys(sentences(problems, Severity.WARNING))),
    }
    with staged_folder(Path(folder), overwrite) as staged:
        write_table(staged / "evaluation.csv", Table.of(rows))
        write_table(staged / "summary.csv", Table.of(outcome["summary"]))
        record = record_head(_COMMAND)
        write_record(staged, record | {"parameters": settings.as_dict(), "seconds": work.seconds, **outcome})
    return outcome
