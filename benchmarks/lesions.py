"""Tracts around simulated lesions, against the healthy scan's tracts pushed by the same deformation."""

from typing import NamedTuple

import numpy as np

import autovoi
from figures import documented, score, stated
from harness import SCRATCH
from support import lesions, raw_scans
from support.data import SCANS, scan

_LEAST_IN_LESION = 0.2


def cases_in(healthy: autovoi.Bundles) -> dict[str, lesions.Made]:
    central = lesions.place_on(healthy["CST_L"], 0.72, outward_mm=10)
    return {
        "Round, central": lesions.round_tumour(central),
        "Round, frontal": lesions.round_tumour(lesions.place_on(healthy["SLF_II_R"], 0.8)),
        "Round, temporal": lesions.round_tumour(lesions.place_on(healthy["OR_L"], 0.5, outward_mm=4)),
        "Lobed": lesions.lobed_tumour(lesions.place_on(healthy["CST_R"], 0.7, outward_mm=10)),
        "Cavity": lesions.cavity(lesions.place_on(healthy["CST_L"], 0.75, outward_mm=22)),
    }


class _Outcome(NamedTuple):
    agreement: float
    worse_cst: float
    wrongly_ok: int
    push: float | None
    """None if no lesion was noticed."""


def _outcomes(made: lesions.Made, name: str, healthy: autovoi.Bundles) -> list[_Outcome]:
    """With the mask, and with none."""
    brain = autovoi.Region.mask(scan(name).mask, scan(name).affine)
    dwi, lesion, with_oedema = lesions.with_lesion(raw_scans.raw(name), made, brain)
    dti = autovoi.load(dwi.save(SCRATCH, "lesion"))
    expected, affected = lesions.pushed_voxels(healthy, made, dti.grid), with_oedema.on(dti.grid).ravel()
    scored = [tract for tract, voxels in expected.items() if affected[voxels].mean() >= _LEAST_IN_LESION]
    if not made.pushes:  # what it cut is gone, so the test is that the tracts beside it stay where they were
        near = autovoi.find_tracts(scan(name), lesion=lesion).table()
        scored = [row["name"] for row in near if row["fibres"] and row["within_10mm_mm3"]]
        scored = [tract for tract in scored if affected[expected[tract]].mean() < 0.02]

    outcomes = []
    for mask in (lesion, None):
        found = autovoi.find_tracts(dti, only=[*scored, "CST"], lesion=mask)
        scores = {bundle.name: lesions.agreement(bundle, expected[bundle.name], dti.grid) for bundle in found}
        wrongly_ok = sum(value < 0.5 and found[tract].status == "ok" for tract, value in scores.items())
        mean, worse = float(np.mean([scores[tract] for tract in scored])), min(scores["CST_L"], scores["CST_R"])
        outcomes.append(_Outcome(mean, worse, wrongly_ok, None if found.lesion is None else found.lesion.push))
    return outcomes


def simulated() -> None:
    cases: dict[str, list[list[_Outcome]]] = {}
    for name in ("siemens", "philips"):
        healthy = autovoi.find_tracts(scan(name))
        for title, made in cases_in(healthy).items():
            cases.setdefault(title, []).append(_outcomes(made, name, healthy))
    rows = []
    for title, scans in cases.items():
        cells = []
        for outcomes in zip(*scans, strict=True):
            cells += [score(*(own.agreement for own in outcomes)), score(*(own.worse_cst for own in outcomes))]
        rows.append((title, *cells))
    documented(("Lesion", "With the mask", "Its worse CST", "With no mask", "Its worse CST"), rows)

    wrongly_ok = any(own.wrongly_ok for scans in cases.values() for pair in scans for own in pair)
    cavities = cases.pop("Cavity")
    pushed = any(own.push for pair in cavities for own in pair)
    stated("No tract under 0.5 was `ok`, and no cavity pushed", holds=not wrongly_ok and not pushed)
    stated(
        "With no mask every tumour was noticed, and one of the two cavities",
        holds=all(unmasked.push is not None for scans in cases.values() for _, unmasked in scans)
        and any(unmasked.push is not None for _, unmasked in cavities),
    )


def healthy_scans() -> None:
    noticed = [autovoi.find_tracts(scan(name), only="CST_L").lesion is not None for name in SCANS]
    stated("None of the five healthy scans has an abnormal region", holds=not any(noticed))


def main() -> None:
    simulated()
    healthy_scans()
