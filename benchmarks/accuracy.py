"""Agreement with the reference tracts, and with a scan's own tracts after known changes."""

import nibabel as nib
import numpy as np

import autovoi
from harness import table
from support import variations
from support.data import references, scan
from support.scoring import PAPER_TRACTS, named_scores, paper_mean, unnamed_scores
from support.variations import MIRROR, agreement_by_tract, reloaded, tracts, turn

SCANS = ("sample", "siemens", "philips")


def with_mean(title: str, values: list[float]) -> tuple[object, ...]:
    return title, *values, float(np.mean(values))


def methods() -> None:
    rows = []
    for title, finding, seeding in (
        ("`run --method paper --mir 0.5 --planes 100`", {"method": "paper"}, {"planes": 100}),
        ("`run`", {}, {}),
    ):
        found = [autovoi.reconstruct(scan(name), autovoi.find_vois(scan(name), **finding), **seeding) for name in SCANS]
        rows.append(
            with_mean(
                title, [paper_mean(unnamed_scores(b, references(name))) for b, name in zip(found, SCANS, strict=True)]
            )
        )
        rows.append(("VOIs", *map(len, found), ""))
    scores = [named_scores(tracts(name), references(name)) for name in SCANS]
    rows.append(with_mean("`tracts`", list(map(paper_mean, scores))))
    table("Methods", ("Command", *SCANS, "Mean"), rows)
    table(
        "Each tract", ("Tract", *SCANS), [(tract, *(score.get(tract, "") for score in scores)) for tract in scores[0]]
    )
    table(
        "One click",
        ("Place", *SCANS),
        [(place, *(variations.click_agreement(name, place) for name in SCANS)) for place in variations.CLICKS],
    )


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
        f"Head turned 25° about {a}, resampled": (variations.turned_in_the_slab("siemens", turn(a)), turn(a).T, str)
        for a in "xyz"
    }
    for title, (dti, back, rename) in trials.items():
        scores = agreement_by_tract(
            autovoi.find_tracts(dti, atlas="landmarks"), own, nib.affines.from_matvec(back), rename
        )
        rows.append((title, paper_mean(scores), float(np.mean(list(scores.values()))), min(scores.values())))
    scores = variations.retest_agreement()
    covered = {
        name: value
        for name, value in scores.items()
        if "outside_scan" not in (tracts("straight")[name].status, tracts("tilted")[name].status)
    }
    for title, kept in (
        ("Retest, tracts that both scans cover", covered),
        ("Retest, counting the others as 0", scores),
    ):
        rows.append(
            (
                title,
                float(np.mean([kept[name] for name in PAPER_TRACTS if name in kept])),
                float(np.mean(list(kept.values()))),
                min(kept.values()),
            )
        )
    table("The same head, changed", ("Change", "The paper's tracts", "All tracts", "Lowest"), rows)


def main() -> None:
    methods()
    changes()
