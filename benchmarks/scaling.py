"""Growth of time and memory with ten times the voxels, the seeds or the subjects."""

import shutil

from figures import cost, documented
from harness import AUTOVOI, SCRATCH, Cost, autovoi, process, resampled_dwi
from support.data import gradient_files, scan_path


def cohort(subjects: int) -> Cost:
    root = SCRATCH / f"bids{subjects}"
    for subject in range(subjects):
        (root / f"sub-{subject}" / "dwi").mkdir(parents=True)
        shutil.copyfile(scan_path("sample"), root / f"sub-{subject}" / "dwi" / f"sub-{subject}_dwi.nii.gz")
    for file, name in zip(gradient_files("sample"), ("dwi.bvec", "dwi.bval"), strict=True):
        shutil.copyfile(file, root / name)
    # One worker, so that the largest process is the one that sees every subject.
    return process(*AUTOVOI, "batch", root, f"{root}-out", "--job", "run", "--jobs", 1, repeats=1)


def main() -> None:
    sample = scan_path("sample")
    autovoi("run", resampled_dwi("sample", (73, 87, 73)), "-o", "run", repeats=1)
    pairs = {
        "Voxels, `run`": [
            autovoi("run", resampled_dwi("sample", shape), "-o", "run", repeats=1)
            for shape in ((73, 87, 73), (157, 187, 158))
        ],
        "Seeds, `run`": [autovoi("run", sample, "-o", "run", "--seeds", seeds, repeats=1) for seeds in (3, 30)],
        "Seeds, `track` to `.tck`": [
            autovoi("track", sample, "--whole-brain", "-o", "t.tck", "--seeds", seeds) for seeds in (5, 50)
        ],
        "Subjects, `batch`": [cohort(subjects) for subjects in (2, 20)],
    }
    rows = [
        (name, cost(large.seconds / small.seconds), cost(large.megabytes / small.megabytes))
        for name, (small, large) in pairs.items()
    ]
    documented(("What grows, from the sample scan", "Time grows by", "Peak memory grows by"), rows)
