"""Tracts around simulated lesions, against the healthy scan's tracts pushed by the same deformation."""

import numpy as np

import autovoi
from harness import SCRATCH, table
from support import lesions, raw_scans
from support.data import SCANS, scan

_LEAST_IN_LESION = 0.2


def _cases(healthy: autovoi.Bundles) -> dict[str, lesions.Made]:
    central = lesions.place_on(healthy["CST_L"], 0.72, outward_mm=10)
    return {
        "Round, central": lesions.round_tumour(central),
        "Round, frontal": lesions.round_tumour(lesions.place_on(healthy["SLF_II_R"], 0.8)),
        "Round, temporal": lesions.round_tumour(lesions.place_on(healthy["OR_L"], 0.5, outward_mm=4)),
        "Lobed": lesions.lobed_tumour(lesions.place_on(healthy["CST_R"], 0.7, outward_mm=10)),
        "Cavity": lesions.cavity(lesions.place_on(healthy["CST_L"], 0.75, outward_mm=22)),
    }


def _scores(made: lesions.Made, name: str, healthy: autovoi.Bundles) -> list[object]:
    brain = autovoi.Region.mask(scan(name).mask, scan(name).affine)
    dwi, lesion, with_oedema = lesions.with_lesion(raw_scans.raw(name), made, brain)
    dti = autovoi.load(dwi.save(SCRATCH, "lesion"))
    expected, affected = lesions.pushed_voxels(healthy, made, dti.grid), with_oedema.on(dti.grid).ravel()
    scored = [tract for tract, voxels in expected.items() if affected[voxels].mean() >= _LEAST_IN_LESION]
    if not made.pushes:  # what it cut is gone, so the test is that the tracts beside it stay where they were
        near = autovoi.find_tracts(scan(name), lesion=lesion).table()
        scored = [row["name"] for row in near if row["fibres"] and row["within_10mm_mm3"]]
        scored = [tract for tract in scored if affected[expected[tract]].mean() < 0.02]

    row: list[object] = [len(scored)]
    for mask in (lesion, None):
        found = autovoi.find_tracts(dti, only=[*scored, "CST"], lesion=mask)
        scores = {bundle.name: lesions.agreement(bundle, expected[bundle.name], dti.grid) for bundle in found}
        wrongly_ok = sum(score < 0.5 and found[tract].status == "ok" for tract, score in scores.items())
        push = "not noticed" if found.lesion is None else found.lesion.push
        row += [float(np.mean([scores[tract] for tract in scored])), min(scores["CST_L"], scores["CST_R"])]
        row += [push, wrongly_ok]
    return row


def main() -> None:
    rows = []
    for name in ("siemens", "philips"):
        healthy = autovoi.find_tracts(scan(name))
        rows += [(name, title, *_scores(made, name, healthy)) for title, made in _cases(healthy).items()]
    each = ("Worse CST", "Push", "Ok under 0.5")
    table("Simulated lesions", ("Scan", "Lesion", "Tracts", "With the mask", *each, "Without", *each), rows)
    noticed = [(name, str(autovoi.find_tracts(scan(name), only="CST_L").lesion)) for name in SCANS]
    table("Healthy scans", ("Scan", "Abnormal region"), noticed)
