"""The README's speeds, as the range of repeated runs in turn with their peers."""

import nibabel as nib
import numpy as np

import harness
from harness import SCRATCH, table
from peers import points_in, tracking_arguments
from priors import mrtrix_distributions
from support.data import gradient_files, scan, scan_path

ROUNDS = 3
SEEDS_PER_VOXEL = 3


def _range(values: list[float]) -> str:
    return f"{min(values):.3g} to {max(values):.3g}"


def named_tracts() -> None:
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append(harness.autovoi("tracts", scan_path("siemens"), "-o", "whole", repeats=1))
        theirs.append(mrtrix_distributions().seconds)
    seconds = [cost.seconds for cost in ours]
    ratios = [own / other for own, other in zip(seconds, theirs, strict=True)]
    row = (_range(seconds), max(cost.megabytes for cost in ours), _range(theirs), _range(ratios))
    table("The raw siemens scan to 55 tracts", ("Seconds", "Peak MB", "`dwi2fod` alone", "Ratio"), [row])


def tensor_tracking() -> None:
    rows = []
    for name in ("sample", "siemens"):
        dti, dwi, ratios = scan(name), scan_path(name), []
        for file, mask in (("seeds.nii", dti.fa > 0.4), ("brain.nii", dti.mask)):
            nib.save(nib.Nifti1Image(mask.astype(np.uint8), dti.affine), SCRATCH / file)
        ours, theirs = tracking_arguments(dwi, "brain.nii", SEEDS_PER_VOXEL)
        theirs = ("tckgen", "-algorithm", "Tensor_Det", dwi, "-fslgrad", *gradient_files(name), *theirs)
        for _ in range(ROUNDS):
            own = harness.autovoi(*ours, repeats=1).seconds / points_in("t.tck")
            ratios.append(harness.mrtrix(*theirs, repeats=1).seconds / points_in("t.tck") / own)
        rows.append((name, _range(ratios)))
    table("`autovoi track`, in points a second", ("Scan", "Times `Tensor_Det`'s"), rows)


def main() -> None:
    named_tracts()
    tensor_tracking()
