"""Speed beside MRtrix and DIPY on the siemens scan: whole processes, two threads, the same seeds and step."""

import csv
import json
import re
import sys
from pathlib import Path

import nibabel as nib
import numpy as np

from figures import about, cost, documented, peer, speed, stated
from harness import SCRATCH, Cost, autovoi, mrtrix, process
from support.data import gradient_files, scan_path

STEP_MM = 0.5
SEEDS_PER_VOXEL = 10
DIPY = (sys.executable, Path(__file__).with_name("dipy_peer.py"))


def points_in(name: str) -> int:
    """The points in a .tck file, which is then removed: each takes 12 bytes, as does the end of each fibre."""
    path = SCRATCH / name
    with path.open("rb") as stream:
        header = stream.read(4096).decode("latin1")
    size = path.stat().st_size
    path.unlink()
    return (
        (size - int(re.search(r"file: \. (\d+)", header)[1])) // 12 - int(re.search(r"\ncount: *(\d+)", header)[1]) - 1
    )


def _inner(run: Cost) -> float:
    return float(re.search(r"inner (\S+)", run.output)[1])


def fit(dwi: Path, gradients: tuple[object, ...]) -> None:
    autovoi("maps", dwi, "-o", "maps", repeats=1)
    ours = autovoi("maps", dwi, "--mask", "maps/mask.nii.gz", "-o", "fitted")
    inner = json.loads((SCRATCH / "fitted" / "run.json").read_text())["seconds"]["Fitting tensors"]
    theirs = mrtrix("dwi2tensor", dwi, *gradients, "-mask", "maps/mask.nii.gz", "tensor.nii.gz")
    metrics = mrtrix("tensor2metric", "tensor.nii.gz", "-fa", "fa.nii.gz", "-vector", "v1.nii.gz")
    dipy = process(*DIPY, "fit", dwi, *gradients[1:], "maps/mask.nii.gz")
    rows = [
        ("`autovoi maps`, writing tensors, FA, directions and two masks", cost(ours.seconds), cost(inner)),
        ("MRtrix `dwi2tensor`, writing tensors", peer(theirs.seconds), ""),
        ("the same and `tensor2metric`", peer(theirs.seconds + metrics.seconds), ""),
        ("DIPY, ordinary least squares", peer(dipy.seconds), peer(_inner(dipy))),
    ]
    documented(("Program", "Seconds", "Of which the fit"), rows)


def tracking_arguments(dwi: Path, mask: str, seeds: int) -> tuple[tuple[object, ...], tuple[object, ...]]:
    """Ours and those of MRtrix's tckgen, for the same job from seeds.nii to t.tck."""
    ours = ("track", dwi, "--seed-mask", "seeds.nii", "--seeds", seeds, "--step", STEP_MM, "-o", "t.tck")
    theirs = ("t.tck", "-seed_random_per_voxel", "seeds.nii", seeds, "-step", STEP_MM, "-cutoff", 0.2, "-angle", 45)
    return ours, (*theirs, "-mask", mask, "-minlength", 0, "-maxlength", 300, "-select", 0)


def track(dwi: Path) -> None:
    fa = nib.load(SCRATCH / "maps" / "fa.nii.gz")
    nib.save(nib.Nifti1Image((fa.get_fdata() > 0.4).astype(np.uint8), fa.affine), SCRATCH / "seeds.nii")
    ours, _ = tracking_arguments(dwi, "maps/mask.nii.gz", SEEDS_PER_VOXEL)
    runs = {
        "`autovoi track`": lambda: autovoi(*ours),
        "the same, `--tracker deflection`": lambda: autovoi(*ours, "--tracker", "deflection"),
        "DIPY EuDX": lambda: process(
            *DIPY,
            "track",
            "dipy_fa.nii.gz",
            "dipy_v1.nii.gz",
            "seeds.nii",
            SEEDS_PER_VOXEL,
            STEP_MM,
            "t.tck",
            repeats=1,
        ),
    }
    measured = [(name, run().seconds, points_in("t.tck") / 1e6) for name, run in runs.items()]
    rate = measured[0][2] / measured[0][1]
    rows = [(name, cost(seconds), about(points), speed(points / seconds), "") for name, seconds, points in measured[:2]]
    for name, seconds, points in measured[2:]:
        rows.append((name, *map(peer, (seconds, points, points / seconds)), speed(rate * seconds / points)))
    documented(("Program", "Seconds", "Million points", "Million points a second", "autovoi is faster by"), rows)


def whole_job(dwi: Path, gradients: tuple[object, ...]) -> None:
    ours = autovoi("run", dwi, "-o", "run")
    with (SCRATCH / "run" / "bundles.csv").open() as stream:
        seeds = sum(int(row["seeds"]) for row in csv.DictReader(stream))
    theirs = mrtrix("dwi2mask", dwi, *gradients, "mask.mif").seconds
    theirs += mrtrix("dwi2tensor", dwi, *gradients, "-mask", "mask.mif", "tensor.mif").seconds
    options = (
        "-seed_image",
        "run/vois.nii.gz",
        "-seeds",
        seeds,
        "-select",
        0,
        "-mask",
        "mask.mif",
        "-cutoff",
        0.2,
        "-step",
        1,
        "-angle",
        45,
    )
    theirs += mrtrix("tckgen", "-algorithm", "Tensor_Det", dwi, *gradients, "t.tck", *options).seconds
    stated(
        "takes {} of the time of MRtrix's mask, fit and `Tensor_Det` for the same {} seeds",
        cost(ours.seconds / theirs),
        about(seeds),
    )


def main() -> None:
    dwi, gradients = scan_path("siemens"), ("-fslgrad", *gradient_files("siemens"))
    fit(dwi, gradients)
    track(dwi)
    whole_job(dwi, gradients)
