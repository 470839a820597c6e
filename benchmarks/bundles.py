"""The bundles of `run`, which no atlas has shaped: against anatomy, a physical phantom, tumours and a rescan."""

from functools import cache

import numpy as np

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.jobs.analysis import Analysis
from figures import Kind, about, documented, score, stated
from harness import SCRATCH
from lesions import cases_in
from support import lesions, raw_scans, unnamed
from support.data import scan

SCANS = ("sample", "siemens", "philips")
# The last digits of the deconvolution decide between close strands, which shows where few bundles are scored.
_of_few = Kind(may_be_higher=True, slack=0.05)


def _run(dti: Analysis, method: str = "refined") -> autovoi.Bundles:
    return autovoi.reconstruct(dti, autovoi.find_vois(dti, method=method))


@cache
def _bundles(name: str, method: str = "refined") -> autovoi.Bundles:
    return _run(scan(name), method)


def anatomy() -> None:
    rows = []
    for title, method in (("`run`", "refined"), ("`run --method voxelwise`", "voxelwise")):
        found = [_bundles(name, method) for name in SCANS]
        scores = np.array([unnamed.anatomy_scores(bundles, name) for bundles, name in zip(found, SCANS, strict=True)])
        three, one = scores.mean(axis=0)
        rows.append((title, *map(score, scores[:, 0]), score(three), score(one), about(*map(len, found))))
    documented(("Command", *SCANS, "Mean", "With one bundle for each tract", "VOIs"), rows)


def fibercup() -> None:
    found, valid = unnamed.fibercup_score(_run(unnamed.fibercup(), "refined"))
    stated("`run` finds {} of its seven bundles, and {} % of all fibres are valid", score(found), score(100 * valid))
    found, valid = unnamed.fibercup_score(_run(unnamed.fibercup(), "voxelwise"))
    stated("the voxelwise method finds {}, with {} %", score(found), score(100 * valid))


def rescan() -> None:
    dice = unnamed.rescan_dice(_bundles("straight"), _bundles("tilted"))
    stated(
        "a median Dice of {} from the straight scan and {} from the tilted one, and the lowest is {}",
        *(_of_few(np.median(one_way)) for one_way in dice),
        _of_few(np.min(dice)),
    )


def tumours() -> None:
    cases: dict[str, list[list[float]]] = {}
    for name in ("siemens", "philips"):
        holding = unnamed.fibres_holding(_bundles(name), name, ("CST_L", "CST_R", "AF_L", "AF_R"))
        brain = autovoi.Region.mask(scan(name).mask, scan(name).affine)
        midline = np.mean([holding[tract].points_ras[:, 0].mean() for tract in ("CST_L", "CST_R")])
        for title, made in cases_in(autovoi.find_tracts(scan(name), only=["CST", "SLF_II_R", "OR_L"])).items():
            if not made.pushes:
                continue
            dwi, _, _ = lesions.with_lesion(raw_scans.raw(name), made, brain)
            side = "L" if made.lobes[0].centre[0] < midline else "R"
            healthy = [holding[f"{tract}_{side}"] for tract in ("CST", "AF")]
            pushed = [Streamlines(made.pushed(fibres.points_ras), fibres.offsets) for fibres in healthy]
            found = _run(autovoi.load(dwi.save(SCRATCH, "lesion")))
            cases.setdefault(title, []).append(unnamed.best_agreements(found, pushed))
    rows = [(title, *(_of_few(*both) for both in zip(*scans, strict=True))) for title, scans in cases.items()]
    documented(("Tumour", "CST on its side", "AF on its side"), rows)


def main() -> None:
    for part in (anatomy, fibercup, rescan, tumours):
        part()
