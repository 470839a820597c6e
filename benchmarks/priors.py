"""Whole tracts: their extent against a population atlas, their repeatability, a lesion, and speed beside MRtrix."""

import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

import autovoi
import harness
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.models.deconvolution import deconvolve
from autovoi.tracts.atlas.folders import read_atlas
from autovoi.tracts.job import dissect_all
from autovoi.tracts.placement import Placement
from harness import SCRATCH, THREADS, mrtrix, table
from support.capsule import Capsule, tensors_alone
from support.crossings import spiral
from support.data import DATA, gradient_files, scan, scan_path
from support.deconvolution_peer import main_peak_angles
from support.scoring import sampled_voxels
from support.variations import retest_agreement

POPULATION = {file.name.split(".")[0]: file for file in sorted((DATA / "anatomy").glob("*.nii.gz"))}
"""In MNI152 space: 2 is a tract's core, and 1 the envelope that it may spread into."""


@cache
def whole_tracts(name: str) -> autovoi.Bundles:
    return autovoi.find_tracts(scan(name), only=list(POPULATION))


def _clocked(function: Callable[[], object]) -> tuple[float, float]:
    """Wall and CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    function()
    return time.perf_counter() - wall, time.process_time() - cpu


def _extents(found: autovoi.Bundles, name: str) -> dict[str, tuple[float, float, float]]:
    """Completeness, containment and their harmonic mean. to_mni has each brain voxel's place, in quarter mm."""
    grid, scores = found.dti.grid, {}
    to_mni = nib.as_closest_canonical(nib.load(scan_path(name).with_name("to_mni.nii.gz")))
    places = np.asarray(to_mni.dataobj).reshape(-1, 3) / 4
    brain = np.flatnonzero(places.any(axis=1))
    for bundle in found:
        image, labels = nib.load(POPULATION[bundle.name]), np.zeros(grid.size, int)
        indices = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), places[brain])).astype(int)
        labels[brain] = np.asarray(image.dataobj)[tuple(np.clip(indices, 0, np.array(image.shape) - 1).T)]
        core, voxels = np.flatnonzero(labels == 2), sampled_voxels(bundle.fibres, grid)
        if len(core) < 30:  # the scan does not cover it
            continue
        scores[bundle.name] = (0.0, 0.0, 0.0)
        if len(voxels):
            distances = KDTree(grid.centres_ras(voxels)).query(grid.centres_ras(core))[0]
            complete, contained = float(np.mean(distances <= 3.01)), float(np.mean(labels[voxels] > 0))
            scores[bundle.name] = (complete, contained, 2 * complete * contained / max(complete + contained, 1e-9))
    return scores


def extent() -> None:
    landmarks, rows = {protocol.name for protocol in read_atlas("landmarks").protocols}, []
    for name in ("siemens", "philips"):
        crossing = whole_tracts(name)
        placed = Placement(crossing.protocols)
        tensor = dissect_all(placed, tensors_alone(scan(name)), None, Settings(), Work())
        for model, found in (("crossing", crossing), ("tensor", tensor)):
            scores = _extents(found, name)
            every = np.mean([score for *_, score in scores.values()])
            first = np.mean([score for tract, (*_, score) in scores.items() if tract in landmarks])
            doubts = ", ".join(f"{bundle.name} {bundle.status}" for bundle in found if bundle.status != "ok")
            rows.append((name, model, every, first, scores["CST_L"][0], scores["CST_R"][0], doubts))
    table("Extent", ("Scan", "Model", "All", "Landmarks' 20", "CST_L complete", "CST_R complete", "Not ok"), rows)


def retest() -> None:
    scores = retest_agreement(*(autovoi.find_tracts(scan(n), only="CC,CG,IFO,SLF") for n in ("straight", "tilted")))
    table("Retest kappa", (*scores, "Mean"), [(*scores.values(), float(np.mean(list(scores.values()))))])


def capsule() -> None:
    healthy, rows = whole_tracts("siemens"), []
    for title, partly, snr in (("isotropic", False, None), ("isotropic, SNR 20", False, 20), ("half", True, None)):
        lesion = Capsule(healthy, partly)
        left, right = autovoi.find_tracts(lesion.in_dwi("siemens", SCRATCH, snr), only="CST")
        inside = int(lesion.holds(left.fibres.points_ras, half_height_mm=1).sum())
        shares = [(left.details[key] or 0) / healthy["CST_L"].details[key] for key in ("yield", "dense_volume_mm3")]
        rows.append((title, inside, left.status, right.status, *shares))
    table("A changed capsule", ("Lesion", "Points in it", "CST_L", "CST_R", "Yield left", "Dense volume left"), rows)


def mrtrix_distributions() -> harness.Cost:
    """Of the raw scan, inside our mask. The response is not timed."""
    dti = scan("siemens")
    for name, mask in (("brain", dti.mask), ("white", dti.fa > 0.4), ("single", dti.fa > 0.7)):
        nib.save(nib.Nifti1Image(mask.astype(np.uint8), dti.affine), SCRATCH / f"{name}.nii")
    for command in (
        ("mrconvert", scan_path("siemens"), "-fslgrad", *gradient_files("siemens"), "dwi.mif"),
        ("dwi2tensor", "dwi.mif", "-mask", "single.nii", "tensor.mif"),
        ("tensor2metric", "tensor.mif", "-vector", "v1.mif"),
        ("amp2response", "dwi.mif", "single.nii", "v1.mif", "response.txt", "-shells", 1000),
    ):
        mrtrix(*command, repeats=1)
    return mrtrix("dwi2fod", "csd", "dwi.mif", "response.txt", "fod.nii", "-mask", "brain.nii", repeats=1)


def _supported_share(fibres: Streamlines) -> float:
    """Of the steps, those along which MRtrix's distribution in their voxel is above 0.1."""
    grid, axes = scan("siemens").grid, spiral(300)
    steps = np.delete(np.arange(len(fibres.points_ras)), fibres.offsets[1:] - 1)[::10]
    before, after = fibres.points_ras[steps], fibres.points_ras[steps + 1]
    np.savetxt(SCRATCH / "axes.txt", axes)
    # MRtrix evaluates its own basis: here on one harmonic at a time.
    nib.save(nib.Nifti1Image(np.eye(45, dtype=np.float32)[:, None, None], np.eye(4)), SCRATCH / "units.nii")
    mrtrix("sh2amp", "units.nii", "axes.txt", "basis.nii", repeats=1)
    basis = np.asarray(nib.load(SCRATCH / "basis.nii").dataobj).reshape(45, -1)
    fod = np.asarray(nib.as_closest_canonical(nib.load(SCRATCH / "fod.nii")).dataobj).reshape(grid.size, -1)
    nearest = np.argmax(np.abs((after - before) @ axes.T.astype(np.float32)), axis=1)
    return float(np.mean((fod[grid.voxels_at((before + after) / 2)] * basis.T[nearest]).sum(axis=1) > 0.1))


def _tracking_rates(white: Path) -> list[tuple[object, ...]]:
    """Both from the same mask, with no prior. MRtrix's time includes its start and its files."""
    dti, options = scan("siemens"), {"model": "crossing", "tracker": "probabilistic", "threads": THREADS}
    autovoi.track(dti, white, seeds=1, **options)  # fits the distributions, which MRtrix is given
    made: list[autovoi.Bundle] = []
    ours = _clocked(lambda: made.extend(autovoi.track(dti, white, seeds=3, **options)))
    theirs = mrtrix("tckgen", "fod.nii", "t.tck", "-seed_image", white, "-seeds", 3000, "-select", 0, repeats=1)
    our_mm, their_mm = float(made[0].fibres.lengths_mm.sum()), float(read_fibres(SCRATCH / "t.tck").lengths_mm.sum())
    wall, cpu = (our_mm / ours[0], their_mm / theirs.seconds), (our_mm / ours[1], their_mm / theirs.cpu_seconds)
    return [("Tracking, mm a second, and iFOD2", *wall, wall[0] / wall[1], cpu[0] / cpu[1])]


def beside_mrtrix() -> None:
    theirs, dti, found = mrtrix_distributions(), scan("siemens"), whole_tracts("siemens")
    white = np.flatnonzero(dti.fa > 0.4)[::10]
    nib.save(nib.Nifti1Image(dti.grid.mask_of(white).astype(np.uint8), dti.affine), SCRATCH / "some.nii")
    mrtrix("sh2peaks", "fod.nii", "peaks.nii", "-num", 1, "-mask", "some.nii", repeats=1)
    raw = autovoi.load(scan_path("siemens"), mask=SCRATCH / "brain.nii", correct="none")  # the signal that MRtrix had
    angle = float(np.median(main_peak_angles(raw, SCRATCH / "peaks.nii", white)))
    supported = _supported_share(Streamlines.joined([bundle.fibres for bundle in found]))
    table("Against dwi2fod", ("Median angle of main peaks", "Steps that it supports"), [(angle, supported)])

    fit = _clocked(lambda: deconvolve(dti.scan, dti.dti, Work(THREADS)))
    whole = harness.autovoi("tracts", scan_path("siemens"), "-o", "whole", repeats=1)
    rows: list[tuple[object, ...]] = []
    for title, (wall, cpu) in (("Deconvolution", fit), ("`autovoi tracts`", (whole.seconds, whole.cpu_seconds))):
        speeds = theirs.seconds / wall, theirs.cpu_seconds / cpu
        rows.append((f"{title}, seconds, and dwi2fod", wall, theirs.seconds, *speeds))
    rows += _tracking_rates(SCRATCH / "white.nii")
    table("Speed", ("Step", "autovoi", "MRtrix", "Times as fast", "By CPU time"), rows)
    costs = [(whole.megabytes, whole.cpu_seconds, theirs.cpu_seconds)]
    table("The whole run", ("Peak MB", "CPU seconds", "dwi2fod's CPU seconds"), costs)


def redone() -> None:
    found, rows = whole_tracts("siemens"), []
    for protocol in found.protocols:
        if protocol.name in ("CST_L", "AF_L", "CC"):
            settings = found.settings.changed({"random_seed": 1})  # or the fibres would be remembered
            arguments = (Placement((protocol,)), found.analysis, None, settings, Work(THREADS))
            rows.append((protocol.name, *_clocked(lambda arguments=arguments: dissect_all(*arguments))))
    table("One tract redone", ("Tract", "Seconds", "CPU seconds"), rows)


def main() -> None:
    for part in (extent, redone, retest, capsule, beside_mrtrix):
        part()
