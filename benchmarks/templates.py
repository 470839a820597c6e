"""Registration under a known warp; templates, leaving one scan out; and Autotract."""

import numpy as np

import autovoi
from autovoi.bundles.agreement import agreement
from figures import documented, error, score, stated
from harness import SCRATCH
from support import variations
from support.data import references, uncorrected
from support.scoring import PAPER_TRACTS, named_scores, paper_mean
from support.variations import agreement_by_tract, tracts

SCANS = ("sample", "siemens", "philips")


def leave_one_out() -> None:
    for name in SCANS:
        for folder in (name + "-own", *(other for other in SCANS if other != name)):
            autovoi.add_template(uncorrected(name), tracts(name), SCRATCH / folder, name=name)
    identity = {name: SCRATCH / f"{name}-own" for name in SCANS}
    own = {name: autovoi.find_tracts(uncorrected(name), templates=identity[name], only=PAPER_TRACTS) for name in SCANS}
    rows = []
    for registration in ("fa", "tensor"):
        for fusion in ("single", "average", "consensus"):
            kappas, errors = [], []
            for name in SCANS:
                sources = [other for other in SCANS if other != name] if fusion == "single" else [None]
                options = {
                    "templates": SCRATCH / name,
                    "only": PAPER_TRACTS,
                    "fusion": fusion,
                    "registration": registration,
                }
                found = [autovoi.find_tracts(uncorrected(name), template=source, **options) for source in sources]
                kappas.append(float(np.mean([paper_mean(named_scores(result, references(name))) for result in found])))
                errors += [
                    agreement(b.fibres, own[name][b.name].fibres, uncorrected(name).grid, distance=False).density_rms
                    for result in found
                    for b in result
                ]
            figures = *map(score, kappas), score(np.mean(kappas)), error(np.mean(errors))
            rows.append((f"`{fusion}`", f"`{registration}`", *figures))
    documented(("Fusion", "Registration", *SCANS, "Mean", "Density RMS"), rows)


def one_wrong_template() -> None:
    variations.five_templates(SCRATCH / "five")
    found = [
        autovoi.find_tracts(uncorrected("sample"), templates=SCRATCH / "five", template=name)
        for name in (None, *(f"copy{n}" for n in range(1, 6)))
    ]
    consensus, *singles = (
        float(np.mean(list(agreement_by_tract(result, tracts("sample")).values()))) for result in found
    )
    marked = sorted({row["template"] for row in found[0].tables["templates"] if row["outlier"]})
    stated("The consensus scores {} and marks the fifth", score(consensus), holds=marked == ["copy5"])
    stated("Single templates average {}, and the four right ones {}", *map(score, map(np.mean, (singles, singles[:4]))))


def known_warp() -> None:
    rows = [(f"`{name}`", *map(error, variations.warp_recovery("siemens", name))) for name in ("fa", "t1", "tensor")]
    documented(("Registration", "Mean error (voxels)", "95th percentile", "Median angle after reorientation"), rows)


def autotract() -> None:
    kappas = []
    for name in ("siemens", "philips"):
        carried = autovoi.propagate(uncorrected(name), uncorrected("sample"), tracts("sample"), only=PAPER_TRACTS)
        kappas.append(score(paper_mean(named_scores(carried, references(name)))))
    stated("named tracts scores {} on siemens and {} on philips", *kappas)


def main() -> None:
    for part in (known_warp, leave_one_out, one_wrong_template, autotract):
        part()
