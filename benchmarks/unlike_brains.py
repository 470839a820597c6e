"""The main tracts of brains that are unlike the atlas's, against those of the unchanged scan."""

from dataclasses import replace

import numpy as np

import autovoi
from figures import documented, score, stated
from harness import SCRATCH
from support import patients, phantoms
from support.data import data

_MAIN = ("CST", "AF", "IFO", "CG")
_SIDES = {"siemens": "R", "philips": "L", "xa30": "R"}
# How each is made, and whether its own side's main tracts are spared.
_CASES = {
    "A hemisphere removed": (patients.Head.hemispherectomy, False),
    "An old infarct of the middle cerebral artery": (lambda head: head.infarct(old=True), False),
    "A new one": (lambda head: head.infarct(old=False), False),
    "The midline shifted by 12 mm": (patients.Head.shifted_midline, True),
    "General atrophy": (patients.Head.atrophy, True),
    "No corpus callosum": (patients.Head.no_callosum, True),
}


def main() -> None:
    lowest: dict[str, list[float]] = {title: [] for title in _CASES}
    not_ok: dict[str, list[str]] = {title: [] for title in _CASES}
    wrongly_ok = []
    for name, side in _SIDES.items():
        dwi = phantoms.Dwi.read(*(data(f"scans/{name}/dwi.{end}") for end in ("nii.gz", "bvec", "bval")))
        dwi = replace(dwi, signal=dwi.signal.astype(np.float32))
        healthy = autovoi.find_tracts(autovoi.load(dwi.save(SCRATCH)), only=[*_MAIN, "CC_body"])
        for title, (make, is_spared) in _CASES.items():
            patient = make(patients.Head(dwi, healthy, 1 if side == "R" else -1))
            found = autovoi.find_tracts(autovoi.load(patient.dwi.save(SCRATCH)), only=[*_MAIN, "CC_body"])
            scores = {bundle.name: patient.agreement(bundle, healthy) for bundle in found}
            print(name, title, *(f"{b.name} {b.status} {scores[b.name]:.2f};" for b in found), found.lesion, flush=True)
            spared = [f"{tract}_{letter}" for tract in _MAIN for letter in "LR" if is_spared or letter != side]
            lowest[title].append(min(scores[tract] for tract in spared))
            not_ok[title] += [f"{tract} of {name}" for tract in spared if found[tract].status != "ok"]
            wrongly_ok += [tract for tract, value in scores.items() if value < 0.5 and found[tract].status == "ok"]
    rows = [(title, *map(score, lowest[title]), ", ".join(not_ok[title]) or "none") for title in _CASES]
    documented(("Change", *_SIDES, "Spared, and not `ok`"), rows)
    stated("No damaged tract that agreed under 0.5 was `ok`", holds=not wrongly_ok)
