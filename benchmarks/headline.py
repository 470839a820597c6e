"""The README's speeds, as the range of repeated runs in turn with their peers."""

import statistics
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np

import harness
from figures import cost, documented, speed, stated
from harness import SCRATCH, Cost
from peers import SEEDS_PER_VOXEL, points_in, tracking_arguments
from priors import mrtrix_distributions
from support.data import gradient_files, scan, scan_path

ROUNDS = 3
EARLIER = "3ed8274"  # version 0.2.0


def _each_round(*jobs: Callable[[], Cost], rounds: int = ROUNDS) -> list[list[Cost]]:
    """The costs of each job. They take turns, so that a change in the machine's speed meets all alike."""
    return [list(costs) for costs in zip(*([job() for job in jobs] for _ in range(rounds)), strict=True)]


def _shares(ours: list[Cost], theirs: list[Cost]) -> list[float]:
    return [own.seconds / other.seconds for own, other in zip(ours, theirs, strict=True)]


def named_tracts() -> None:
    job = partial(harness.autovoi, "tracts", scan_path("siemens"), "-o", "whole", repeats=1)
    job()
    ours, theirs = _each_round(job, mrtrix_distributions)
    seconds, megabytes, shares = (
        [run.seconds for run in ours],
        max(run.megabytes for run in ours),
        _shares(ours, theirs),
    )
    stated("the report | {} to {} s, in {} GB", *map(cost, (min(seconds), max(seconds), megabytes / 1024)))
    stated("`dwi2fod csd` alone | {} to {}", cost(min(shares)), cost(max(shares)))
    size = sum(file.stat().st_size for file in (SCRATCH / "whole").rglob("*"))
    stated("The size of those results | {} MB", cost(size / 1e6))


def _earlier_release() -> Path:
    root, folder = Path(__file__).parents[1], SCRATCH / "earlier"
    archive = subprocess.run(["git", "archive", EARLIER, "AutoVOISeeding"], cwd=root, capture_output=True, check=True)
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder / "AutoVOISeeding"


def beside_the_earlier_release() -> None:
    sources, rows = (Path(__file__).parents[1] / "AutoVOISeeding", _earlier_release()), []

    def run(source: Path, *arguments: str) -> Cost:
        command = (*harness.AUTOVOI, *arguments, scan_path("siemens"), "-o", arguments[0], "--threads", harness.THREADS)
        return harness.process(*command, "--overwrite", repeats=1, PYTHONPATH=source, NUMBA_CACHE_DIR=SCRATCH / "own")

    for title, arguments, rounds in (
        ("`tracts`, the first run, compiling", ["tracts"], 1),
        ("`tracts`", ["tracts"], ROUNDS),
        ("`tracts --only CST`", ["tracts", "--only=CST"], ROUNDS),
        ("`maps`", ["maps"], ROUNDS),
        ("`run`", ["run"], ROUNDS),  # the median leaves out the round that compiles
    ):
        ours, theirs = _each_round(*(partial(run, source, *arguments) for source in sources), rounds=rounds)
        seconds = statistics.median(own.seconds for own in ours)
        rows.append((title, cost(seconds), cost(statistics.median(_shares(ours, theirs)))))
    documented(("Command", "Seconds", "Share of the time of version 0.2.0"), rows)


def tensor_tracking() -> None:
    def rate(program: Callable[..., Cost], *arguments: object, repeats: int = ROUNDS) -> float:
        seconds = program(*arguments, repeats=repeats).seconds
        return points_in("t.tck") / seconds

    rows = []
    for name in ("siemens", "sample"):
        dti, dwi = scan(name), scan_path(name)
        for file, image in (
            ("seeds.nii", dti.fa > 0.4),
            ("brain.nii", dti.mask),
            ("v1.nii", dti.v1 * dti.fa[..., None]),
        ):
            nib.save(nib.Nifti1Image(image.astype(np.float32), dti.affine), SCRATCH / file)
        ours, theirs = tracking_arguments(dwi, "brain.nii", SEEDS_PER_VOXEL)
        own, tckgen = rate(harness.autovoi, *ours), (harness.mrtrix, "tckgen", "-algorithm")
        tensors = rate(*tckgen, "Tensor_Det", dwi, "-fslgrad", *gradient_files(name), *theirs, repeats=1)
        rows.append((name, speed(own / tensors), speed(own / rate(*tckgen, "FACT", "v1.nii", *theirs))))
    documented(("Scan", "Times `Tensor_Det`'s points a second", "Times `FACT`'s"), rows)


def main() -> None:
    named_tracts()
    beside_the_earlier_release()
    tensor_tracking()
