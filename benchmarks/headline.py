"""The README's speeds, as the range of repeated runs in turn with their peers."""

import nibabel as nib
import numpy as np

import harness
from figures import cost, speed, stated
from harness import SCRATCH
from peers import points_in, tracking_arguments
from priors import mrtrix_distributions
from support.data import gradient_files, scan, scan_path

ROUNDS = 3
SEEDS_PER_VOXEL = 3


def named_tracts() -> None:
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append(harness.autovoi("tracts", scan_path("siemens"), "-o", "whole", repeats=1))
        theirs.append(mrtrix_distributions().seconds)
    seconds, megabytes = [run.seconds for run in ours], max(run.megabytes for run in ours)
    ratios = [own / other for own, other in zip(seconds, theirs, strict=True)]
    stated("the report | {} to {} s, in {} GB", *map(cost, (min(seconds), max(seconds), megabytes / 1024)))
    stated("`dwi2fod csd` alone | {} to {}", cost(min(ratios)), cost(max(ratios)))


def tensor_tracking() -> None:
    figures = []
    for name in ("siemens", "sample"):
        dti, dwi, ratios = scan(name), scan_path(name), []
        for file, mask in (("seeds.nii", dti.fa > 0.4), ("brain.nii", dti.mask)):
            nib.save(nib.Nifti1Image(mask.astype(np.uint8), dti.affine), SCRATCH / file)
        ours, theirs = tracking_arguments(dwi, "brain.nii", SEEDS_PER_VOXEL)
        theirs = ("tckgen", "-algorithm", "Tensor_Det", dwi, "-fslgrad", *gradient_files(name), *theirs)
        for _ in range(ROUNDS):
            own = harness.autovoi(*ours, repeats=1).seconds / points_in("t.tck")
            ratios.append(harness.mrtrix(*theirs, repeats=1).seconds / points_in("t.tck") / own)
        figures += [speed(min(ratios)), speed(max(ratios))]
    stated("of `Tensor_Det` | {} to {} | | the same on the sample | {} to {}", *figures)


def main() -> None:
    named_tracts()
    tensor_tracking()
