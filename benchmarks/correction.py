"""Raw scans: what correction restores, what it costs, and how far masks and immaturity move the tracts."""

import numpy as np
from scipy import ndimage

import autovoi
import harness
from autovoi.io.images.nifti import write_nifti
from harness import SCRATCH, THREADS, table
from support import raw_scans, variations
from support.data import SCANS, data, gradient_files, scan, scan_path
from support.scoring import nearness
from support.variations import tracts

SEEDS = (0, 1, 2)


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
        rows.append((name, *map(float, np.max(found, axis=0)), *left, len(still.warnings)))
    headings = ("Scan", "Worst angle", "Worst FA error", "Angle, uncorrected", "FA error, uncorrected", "Own warnings")
    table("Motion, eddy currents and spoilt slices", headings, rows)


def _agreement(dti: autovoi.Analysis, name: str, scale: float = 1.0) -> str:
    found = autovoi.find_tracts(dti, atlas="landmarks")
    flagged = [bundle.name for bundle in found if bundle.status != "ok" and tracts(name)[bundle.name].status == "ok"]
    return f"{nearness(found, tracts(name), scale):.2f}" + "".join(f", {found[n].status} {n}" for n in flagged)


def masks() -> None:
    rows = []
    for name in ("sample", "siemens", "philips"):
        files = [SCRATCH / f"mask{number}.nii" for number in range(3)]
        for voxels in (1, 2):
            write_nifti(files[voxels - 1], ndimage.binary_dilation(scan(name).mask, iterations=voxels), scan(name).grid)
        harness.mrtrix("dwi2mask", scan_path(name), *fsl_table(name), files[2], repeats=1)
        rows.append((name, *(_agreement(autovoi.load(scan_path(name), mask=file), name) for file in files)))
    table("Other masks", ("Scan", "One voxel wider", "Two voxels wider", "dwi2mask"), rows)
    rows = []
    for name in ("straight", "tilted"):
        files = [data(f"formats/tensors/{name}_{program}.nii.gz") for program in ("fsl", "ants")]
        rows.append((name, *(_agreement(autovoi.load(file), name) for file in files)))
    table("Other programs' tensors", ("Scan", "FSL", "ANTs"), rows)


def newborn() -> None:
    dti = autovoi.load(raw_scans.newborn(raw_scans.raw("sample")).save(SCRATCH, "newborn"))
    row = (_agreement(dti, "sample", 1 / raw_scans.NEWBORN_SIZE), len(dti.warnings))
    table("A newborn-like sample", ("Against the adult's tracts", "Warnings"), [row])


def _denoised(name: str) -> autovoi.Analysis:
    file = SCRATCH / f"{name}_denoised.nii"
    harness.mrtrix("dwidenoise", scan_path(name), file, repeats=1)
    bvec, bval = gradient_files(name)
    return autovoi.load(file, bval=bval, bvec=bvec)


def rescan() -> None:
    rows = []
    for title, load in (
        ("`--correct none`", lambda name: autovoi.load(scan_path(name), correct="none")),
        ("`--correct auto`", scan),
        ("`dwidenoise`, then `--correct auto`", _denoised),
    ):
        straight, tilted = (autovoi.find_tracts(load(name), atlas="landmarks") for name in ("straight", "tilted"))
        scores = variations.retest_agreement(straight, tilted)
        covered = [name for name in scores if "outside_scan" not in (straight[name].status, tilted[name].status)]
        fa = [[found[name].statistics["fa"] or np.nan for name in covered] for found in (straight, tilted)]
        corrected = sum(found.analysis.scan.provenance.choices["corrected"] for found in (straight, tilted))
        kappa = float(np.mean([scores[name] for name in covered]))
        rows.append((title, corrected, kappa, float(np.nanmean(np.abs(np.subtract(*fa))))))
    table("Rescan", ("Input", "Scans corrected", "Mean kappa", "Mean difference in a tract's FA"), rows)


def cost() -> None:
    file, mask, response = scan_path("siemens"), SCRATCH / "brain.nii", SCRATCH / "response.txt"
    write_nifti(mask, scan("siemens").stored.from_canonical(scan("siemens").mask), scan("siemens").stored)
    moved = raw_scans.with_dropouts(raw_scans.restless(raw_scans.raw("siemens"))[0])[0].save(SCRATCH, "moved")
    masked = (*fsl_table("siemens"), "-mask", mask)
    harness.mrtrix("dwi2response", "fa", file, response, *masked, repeats=1)
    costs = {
        "`maps --correct none`": harness.autovoi("maps", file, "--correct", "none", "-o", "maps"),
        "`maps`": harness.autovoi("maps", file, "-o", "maps"),
        "`maps`, with motion put in": harness.autovoi("maps", moved, "-o", "maps"),
        "`dwi2fod csd`": harness.mrtrix("dwi2fod", "csd", file, response, "fod.nii", *masked, repeats=1),
    }
    rows = [(title, each.seconds, each.cpu_seconds, each.megabytes) for title, each in costs.items()]
    table(f"The siemens scan, whole processes on {THREADS} threads", ("Command", "Seconds", "CPU seconds", "MB"), rows)


def main() -> None:
    for part in (motion, masks, newborn, rescan, cost):
        part()
