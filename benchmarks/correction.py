"""Raw scans: what correction restores, what it costs, and how far masks and immaturity move the tracts."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

import autovoi
import harness
from autovoi.io.images.nifti import write_nifti
from figures import about, cost, documented, error, score, stated
from harness import SCRATCH
from support import raw_scans, variations
from support.data import SCANS, data, gradient_files, scan, scan_path
from support.scoring import nearness

SEEDS = (0, 1, 2)


@cache
def tracts(name: str) -> autovoi.Bundles:
    return variations.landmark_tracts(scan(name))


def fsl_table(name: str) -> tuple[object, ...]:
    return ("-fslgrad", *gradient_files(name))


def motion() -> None:
    rows = []
    for name in SCANS:
        # The still scan is the corrected one, since a raw scan has motion of its own.
        still = scan(name)
        found = []
        for seed in SEEDS:
            moved, _ = raw_scans.restless(raw_scans.raw(name), seed)
            file = raw_scans.with_dropouts(moved, seed)[0].save(SCRATCH, "moved")
            found.append(raw_scans.errors(autovoi.load(file), still))
        left = raw_scans.errors(autovoi.load(file, correct="none"), still)
        title = f"retest, {name}" if name in ("straight", "tilted") else name
        rows.append((title, *map(error, np.max(found, axis=0)), *map(about, left)))
    documented(("Scan", "Angle", "FA error", "Angle, uncorrected", "FA error, uncorrected"), rows)


def other_inputs() -> None:
    lost = []

    def agreement(file: Path, name: str, scale: float = 1.0, mask: Path | None = None) -> float:
        found = autovoi.find_tracts(autovoi.load(file, mask=mask), atlas="landmarks")
        lost.extend(b.name for b in found if b.status != "ok" and tracts(name)[b.name].status == "ok")
        return nearness(found, tracts(name), scale)

    masked = []
    for name in ("sample", "siemens", "philips"):
        files = [SCRATCH / f"mask{number}.nii" for number in range(3)]
        for voxels in (1, 2):
            write_nifti(files[voxels - 1], ndimage.binary_dilation(scan(name).mask, iterations=voxels), scan(name).grid)
        harness.mrtrix("dwi2mask", scan_path(name), *fsl_table(name), files[2], repeats=1)
        masked += [agreement(scan_path(name), name, mask=file) for file in files]
    fitted = [
        agreement(data(f"formats/tensors/{name}_{program}.nii.gz"), name)
        for name in ("straight", "tilted")
        for program in ("fsl", "ants")
    ]
    newborn = raw_scans.newborn(raw_scans.raw("sample")).save(SCRATCH, "newborn")
    rows = [
        ("The mask one or two voxels wider, or `dwi2mask`'s, on sample, siemens and philips", score(min(masked))),
        ("FSL's and ANTs' tensors of the retest scans", score(min(fitted), max(fitted))),
        (
            "The sample as a newborn's: smaller, with more water and half the anisotropy",
            score(agreement(newborn, "sample", 1 / raw_scans.NEWBORN_SIZE)),
        ),
    ]
    documented(("Input", "Agreement"), rows)
    stated("No tract that was `ok` lost that status", holds=not lost)


def _denoised(name: str) -> autovoi.Analysis:
    file = SCRATCH / f"{name}_denoised.nii"
    harness.mrtrix("dwidenoise", scan_path(name), file, repeats=1)
    bvec, bval = gradient_files(name)
    return autovoi.load(file, bval=bval, bvec=bvec)


def rescan() -> None:
    kappas, differences = [], []
    for load in (scan, _denoised):
        straight, tilted = (autovoi.find_tracts(load(name), atlas="landmarks") for name in ("straight", "tilted"))
        scores = variations.retest_agreement(straight, tilted)
        covered = [name for name in scores if "outside_scan" not in (straight[name].status, tilted[name].status)]
        fa = [[found[name].statistics["fa"] or np.nan for name in covered] for found in (straight, tilted)]
        kappas.append(np.mean([scores[name] for name in covered]))
        differences.append(np.nanmean(np.abs(np.subtract(*fa))))
    stated(
        "`--correct auto` leaves both retest scans as they are",
        holds=not any(scan(name).scan.provenance.choices["corrected"] for name in ("straight", "tilted")),
    )
    stated("A tract's FA differs between them by {} on average", error(differences[0]))
    stated("that grows to {}, while the mean kappa gains {}", about(differences[1]), score(kappas[1] - kappas[0]))


def time_and_memory() -> None:
    file, mask, response = scan_path("siemens"), SCRATCH / "brain.nii", SCRATCH / "response.txt"
    write_nifti(mask, scan("siemens").stored.from_canonical(scan("siemens").mask), scan("siemens").stored)
    moved = raw_scans.with_dropouts(raw_scans.restless(raw_scans.raw("siemens"))[0])[0].save(SCRATCH, "moved")
    masked = (*fsl_table("siemens"), "-mask", mask)
    harness.mrtrix("dwi2response", "fa", file, response, *masked, repeats=1)
    costs = {
        "`autovoi maps`": harness.autovoi("maps", file, "-o", "maps"),
        "the same, with motion put in": harness.autovoi("maps", moved, "-o", "maps"),
        "the still scan, with `--correct none`": harness.autovoi("maps", file, "--correct", "none", "-o", "maps"),
    }
    theirs = harness.mrtrix("dwi2fod", "csd", file, response, "fod.nii", *masked, repeats=1)
    rows = [(title, cost(own.seconds / theirs.seconds), cost(own.megabytes)) for title, own in costs.items()]
    documented(("Command", "Share of the time of a masked `dwi2fod csd`", "Peak MB"), rows)


def main() -> None:
    for part in (motion, other_inputs, rescan, time_and_memory):
        part()
