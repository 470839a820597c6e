"""Naming MRtrix's fibres: agreement with the reference tracts, and the cost of a million streamlines."""

import itertools

import numpy as np

import autovoi
import harness
from autovoi.io.tractograms.fibres import fibre_parts, write_fibres
from figures import about, cost, documented, score
from harness import SCRATCH, mrtrix
from support.data import gradient_files, references, scan, scan_path
from support.scoring import overlap_within_3mm, sampled_voxels

TRACTS = ("CST_L", "CST_R", "CG_L", "CG_R", "IFO_L", "IFO_R")
COUNT = 40_000
SETTINGS = (("MRtrix's defaults", "fine.tck", ()), ("1 mm, FA 0.2", "coarse.tck", ("-step", 1, "-cutoff", 0.2)))


def _tensor_det(name: str, file: str, *options: object) -> None:
    dwi = (scan_path(name), "-fslgrad", *gradient_files(name))
    mrtrix("dwi2mask", *dwi, "brain.nii", repeats=1)
    seeding = ("-seed_image", "brain.nii", "-mask", "brain.nii", "-select", COUNT)
    mrtrix("tckgen", "-algorithm", "Tensor_Det", *dwi, file, *seeding, *options, repeats=1)


def agreement() -> None:
    rows = []
    for name in ("siemens", "philips"):
        masks, grid = references(name), scan(name).grid
        for title, file, options in SETTINGS:
            _tensor_det(name, f"{name}_{file}", *options)
            found = autovoi.find_tracts(scan(name), fibres=SCRATCH / f"{name}_{file}", only=TRACTS)
            sides = [(sampled_voxels(found[tract].fibres, grid), np.flatnonzero(masks[tract])) for tract in TRACTS]
            overlaps = [overlap_within_3mm(*map(grid.centres_ras, pair)) for pair in sides]
            rows.append((name, title, *map(score, overlaps[::2], overlaps[1::2])))
    documented(("Scan", "Tracked with", "CST", "CG", "IFO"), rows)


def a_million() -> None:
    """Those of siemens, 25 times over. The whole command is timed, from the raw scan to 55 tracts and the report."""
    rows = []
    for title, source, kind in (
        ("`.tck`, at MRtrix's default step of 0.2 mm", "siemens_fine.tck", "tck"),
        ("`.tck`, at 1 mm", "siemens_coarse.tck", "tck"),
        ("`.trk`", "siemens_coarse.tck", "trk"),
        ("`.vtk`", "siemens_coarse.tck", "vtk"),
    ):
        parts, file = [lines for lines, _ in fibre_parts(SCRATCH / source)], SCRATCH / f"million.{kind}"
        write_fibres(file, itertools.chain(*[parts] * (1_000_000 // COUNT)), scan("siemens").stored)
        run = harness.autovoi("tracts", scan_path("siemens"), "--fibres", file, "-o", "named", repeats=1)
        rows.append((title, about(file.stat().st_size / 1e9), cost(run.seconds), cost(run.megabytes)))
        file.unlink()
    documented(("File", "GB", "Seconds", "Peak MB"), rows)


def main() -> None:
    agreement()
    a_million()
