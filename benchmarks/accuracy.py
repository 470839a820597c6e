"""Agreement with the reference tracts, and with a scan's own tracts after known changes."""

import nibabel as nib
import numpy as np

import autovoi
from figures import Figure, about, documented, score
from support import variations
from support.data import references, uncorrected
from support.scoring import PAPER_TRACTS, named_scores, paper_mean, unnamed_scores
from support.variations import MIRROR, agreement_by_tract, reloaded, tracts, turn

SCANS = ("sample", "siemens", "philips")


def _with_mean(values: list[float]) -> list[Figure]:
    return [*map(score, values), score(np.mean(values))]


def methods() -> None:
    rows = []
    for title, finding, seeding in (
        ("`run --method paper --mir 0.5 --planes 100`", {"method": "paper"}, {"planes": 100}),
        ("`run --method voxelwise`", {"method": "voxelwise"}, {}),
        ("`run`", {}, {}),
    ):
        found = [
            autovoi.reconstruct(uncorrected(name), autovoi.find_vois(uncorrected(name), **finding), **seeding)
            for name in SCANS
        ]
        kappas = [paper_mean(unnamed_scores(b, references(name))) for b, name in zip(found, SCANS, strict=True)]
        rows.append((title, *_with_mean(kappas), about(*map(len, found))))
    kappas = [paper_mean(named_scores(tracts(name), references(name))) for name in SCANS]
    rows.append(("`tracts --atlas landmarks`", *_with_mean(kappas), ""))
    documented(("Command", *SCANS, "Mean", "VOIs"), rows)


def each_tract() -> None:
    scores, rows = [named_scores(tracts(name), references(name)) for name in SCANS], []
    for tract in ("CC", "MCP", "CST", "CG", "IFO", "SLF", "ATR", "ILF", "OR", "UF"):
        names = (tract, f"{tract}_L", f"{tract}_R")
        rows.append((tract, *(score(*(own[name] for name in names if name in own)) for own in scores)))
    documented(("Tract (left, right)", *SCANS), rows)


def clicks() -> None:
    places = {
        "splenium": ("the splenium", "CC behind its body"),
        "cingulum": ("the left cingulum", "CG_L"),
        "internal capsule": ("the left internal capsule", "CST_L"),
    }
    rows = [(*words, *(score(variations.click_agreement(n, place)) for n in SCANS)) for place, words in places.items()]
    documented(("One click on", "Against", *SCANS), rows)


def _summary(title: str, scores: dict[str, float]) -> tuple[Figure | str, ...]:
    papers = [scores[name] for name in PAPER_TRACTS if name in scores]
    return title, score(np.mean(papers)), score(np.mean(list(scores.values()))), score(min(scores.values()))


def changes() -> None:
    own, rows = tracts("siemens"), []
    trials = {
        "Field of view padded": (reloaded("siemens", lambda dwi: dwi.padded((7, 12, 3), (10, 0, 21))), np.eye(3), str),
        "Mirrored, against the other side": (
            reloaded("siemens", lambda dwi: dwi.moved(MIRROR)),
            MIRROR,
            variations.other_side,
        ),
    }
    trials |= {
        f"Turned 25° about {a}, and resampled": (variations.turned_in_the_slab("siemens", turn(a)), turn(a).T, str)
        for a in "xyz"
    }
    for title, (dti, back, rename) in trials.items():
        scores = agreement_by_tract(
            autovoi.find_tracts(dti, atlas="landmarks"), own, nib.affines.from_matvec(back), rename
        )
        rows.append(_summary(title, scores))
    scores = variations.retest_agreement()
    covered = {
        name: value
        for name, value in scores.items()
        if "outside_scan" not in (tracts("straight")[name].status, tracts("tilted")[name].status)
    }
    rows.append(_summary("Retest, where both scans cover", covered))
    rows.append(_summary("the same, with MCP, which the straight slab misses, as 0", scores))
    documented(("Change", "The paper's tracts", "All tracts", "Lowest"), rows)


def main() -> None:
    for part in (methods, each_tract, clicks, changes):
        part()
