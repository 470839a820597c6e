"""Leave-one-out evaluation of a template folder (Suarez et al. 2012, section 2.6)."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.atlas.protocols import Projector, Protocol, chosen_names
from autovoi.atlas.references import Reference
from autovoi.bundles.agreement import agreement, cramer_test, density_map
from autovoi.bundles.bundle import Bundle
from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.core.parameters import Settings
from autovoi.core.work import Progress, Work
from autovoi.io.files import PathLike
from autovoi.io.record import record_head, write_record
from autovoi.io.references import template_folders
from autovoi.io.staging import check_free, staged_folder
from autovoi.io.tables import write_csv
from autovoi.pipeline.alignment import align
from autovoi.pipeline.method import vois_for
from autovoi.pipeline.templates import Placement, averaged, fused, readable
from autovoi.pipeline.tracts import dissect_all

Row = dict[str, Any]


def _mid_density(bundle: Bundle, grid: Grid) -> int:
    """The paper's statistic: voxels with 20 to 50 % of the bundle's greatest density."""
    density = density_map(bundle.fibres, grid)
    return int(np.sum((density > 0) & (density >= 0.2 * density.max()) & (density < 0.5 * density.max())))


def _trials(
    target: Reference,
    others: Sequence[Reference],
    names: list[str],
    settings: Settings,
    problems: list[str],
    work: Work,
) -> Iterator[tuple[str, Sequence[str], Sequence[Protocol]]]:
    """(method, templates used, protocols): each other template alone, growing consensuses, and the average."""
    assert target.dti is not None
    dti = target.dti

    def placed(reference: Reference) -> list[Protocol]:
        driver = "fa" if reference.t1 is None and settings.registration == "t1" else settings.registration
        projector = Projector(dti, align(target, reference, driver, None, work).warp, reference.fa)
        return [projector.place(protocol) for protocol in reference.protocols if protocol.name in names]

    projections = {other.name: placed(other) for other in others}
    for name, protocols in projections.items():
        yield "single", [name], protocols
    for count in range(2, len(others) + 1):
        some = dict(itertools.islice(projections.items(), count))
        yield "consensus", list(some), fused(some, names, dti, work)[0]
    if len(others) > 1:
        yield "average", list(projections), placed(averaged(others, settings, problems, work))


def _summary(rows: list[Row]) -> list[Row]:
    summary = []
    for method, count in dict.fromkeys((row["method"], row["templates"]) for row in rows):
        group = [row for row in rows if (row["method"], row["templates"]) == (method, count)]
        means = {name: float(np.mean([row[name] for row in group])) for name in ("kappa", "jaccard", "density_rms")}
        # One observation for each scan left out, with one dimension for each tract that all of them have.
        targets = list(dict.fromkeys(row["target"] for row in group))
        tracts = sorted(set.intersection(*({row["tract"] for row in group if row["target"] == t} for t in targets)))
        found, own = (
            np.array(
                [
                    [np.mean([r[key] for r in group if (r["target"], r["tract"]) == (t, tract)]) for tract in tracts]
                    for t in targets
                ]
            )
            for key in ("mid_density", "own_mid_density")
        )
        statistic, p_value = cramer_test(found, own) if tracts else (None, None)
        summary.append({"method": method, "templates": count, **means, "cramer": statistic, "cramer_p": p_value})
    return summary


def evaluate_templates(
    templates: PathLike,
    folder: PathLike,
    *,
    only: Sequence[str] | str | None = None,
    overwrite: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> dict[str, Any]:
    """Score each method on each template against that template's own ROIs, and write the tables to `folder`.

    Returns `summary`, the mean error by method and number of templates, and `warnings`.
    """
    settings, work, problems = Settings().changed(parameters).for_job("templates"), Work(threads, progress), list[str]()
    check_free(folder, overwrite, ("evaluation.csv",))
    references = list(readable(template_folders(templates, least=2), problems, work))
    if len(references) < 2:
        raise InputError(f"{templates}: fewer than two templates could be used. {' '.join(problems)}")
    names, rows = chosen_names(sorted({p.name for reference in references for p in reference.protocols}), only), []
    for index, target in enumerate(references):
        assert target.dti is not None
        dti, others = target.dti, references[index + 1 :] + references[:index]
        unseeded = any(not p.of_role("seed") for reference in references for p in reference.protocols)
        vois = vois_for(dti, settings, work) if unseeded else None
        own = dissect_all(Placement(tuple(p for p in target.protocols if p.name in names)), dti, vois, settings, work)
        truth = {bundle.name: bundle for bundle in own if len(bundle.fibres)}
        for method, used, protocols in _trials(target, others, list(truth), settings, problems, work):
            for bundle in dissect_all(Placement(tuple(protocols)), dti, vois, settings, work):
                scores = asdict(agreement(bundle.fibres, truth[bundle.name].fibres, dti.grid, distance=False))
                row = {
                    "target": target.name,
                    "method": method,
                    "templates": len(used),
                    "sources": " ".join(used),
                    "tract": bundle.name,
                }
                row |= {name: scores[name] for name in ("kappa", "jaccard", "density_rms")}
                rows.append(
                    row
                    | {
                        "mid_density": _mid_density(bundle, dti.grid),
                        "own_mid_density": _mid_density(truth[bundle.name], dti.grid),
                    }
                )
        dti.forget()
    outcome: dict[str, Any] = {"summary": _summary(rows), "warnings": list(dict.fromkeys(problems))}
    with staged_folder(Path(folder), overwrite) as staged:
        write_csv(staged / "evaluation.csv", rows)
        write_csv(staged / "summary.csv", outcome["summary"])
        record = record_head("templates evaluate")
        write_record(staged, record | {"parameters": settings.as_dict(), "seconds": work.seconds, **outcome})
    return outcome
