"""Whole tracts: their extent against a population atlas, their repeatability, a lesion, and speed beside MRtrix."""

import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np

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
from figures import about, cost, documented, error, peer, score, speed, stated
from harness import SCRATCH, THREADS, mrtrix
from support import unnamed
from support.capsule import Capsule, tensors_alone
from support.crossings import spiral
from support.data import gradient_files, scan, scan_path
from support.deconvolution_peer import main_peak_angles
from support.variations import retest_agreement


@cache
def whole_tracts(name: str) -> autovoi.Bundles:
    return autovoi.find_tracts(scan(name), only=list(unnamed.POPULATION))


def _cpu_seconds(function: Callable[[], object]) -> float:
    start = time.process_time()
    function()
    return time.process_time() - start


def _extents(found: autovoi.Bundles, name: str) -> dict[str, tuple[float, float, float]]:
    return {
        tract: unnamed.extent(*unnamed.footprint(found[tract].fibres, found.dti.grid), labels)
        for tract, labels in unnamed.population_labels(name).items()
    }


def extent() -> None:
    landmarks, rows = {protocol.name for protocol in read_atlas("landmarks").protocols}, []
    for name in ("siemens", "philips"):
        crossing = whole_tracts(name)
        placed = Placement(crossing.protocols)
        tensor = dissect_all(placed, tensors_alone(scan(name)), None, Settings(), Work())
        for model, found in (("the DWI", crossing), ("tensors alone", tensor)):
            scores = _extents(found, name)
            every = np.mean([both for *_, both in scores.values()])
            first = np.mean([both for tract, (*_, both) in scores.items() if tract in landmarks])
            doubts = ", ".join(f"{bundle.name} {bundle.status}" for bundle in found if bundle.status != "ok")
            print(f"Not ok on {name}, from {model}: {doubts or 'none'}")
            rows.append((name, model, score(every), score(first), score(scores["CST_L"][0], scores["CST_R"][0])))
    documented(("Scan", "From", "Score, all 38", "The 20 that the landmarks have", "CST complete: left, right"), rows)


def retest() -> None:
    scores = retest_agreement(*(autovoi.find_tracts(scan(n), only="CC,CG,IFO,SLF") for n in ("straight", "tilted")))
    kappas = list(scores.values())
    stated("both scans cover | A mean of {}, from {} to {}", *map(score, (np.mean(kappas), min(kappas), max(kappas))))


def capsule() -> None:
    healthy, statuses = whole_tracts("siemens"), set()
    for snr in (None, 20):
        left, right = autovoi.find_tracts(Capsule(healthy).in_dwi("siemens", SCRATCH, snr), only="CST")
        statuses.add((left.status, right.status))
    stated("CST_L is `not_found`, and CST_R `ok`", holds=statuses == {("not_found", "ok")})
    left, _ = autovoi.find_tracts(Capsule(healthy, partly=True).in_dwi("siemens", SCRATCH), only="CST")
    shares = [(left.details[key] or 0) / healthy["CST_L"].details[key] for key in ("yield", "dense_volume_mm3")]
    stated(
        "CST_L keeps {} of its yield and {} of its dense volume, and **is still `ok`**",
        *map(about, shares),
        holds=left.status == "ok",
    )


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


def _times_as_fast_as_ifod2(white: Path) -> float:
    """Both from the same mask, with no prior. MRtrix's time includes its start and its files."""
    dti, options = scan("siemens"), {"model": "crossing", "tracker": "probabilistic", "threads": THREADS}
    autovoi.track(dti, white, seeds=1, **options)  # fits the distributions, which MRtrix is given
    made: list[autovoi.Bundle] = []
    ours = _cpu_seconds(lambda: made.extend(autovoi.track(dti, white, seeds=3, **options)))
    theirs = mrtrix("tckgen", "fod.nii", "t.tck", "-seed_image", white, "-seeds", 3000, "-select", 0, repeats=1)
    our_mm, their_mm = float(made[0].fibres.lengths_mm.sum()), float(read_fibres(SCRATCH / "t.tck").lengths_mm.sum())
    return (our_mm / ours) / (their_mm / theirs.cpu_seconds)


def beside_mrtrix() -> None:
    theirs, dti, found = mrtrix_distributions(), scan("siemens"), whole_tracts("siemens")
    white = np.flatnonzero(dti.fa > 0.4)[::10]
    nib.save(nib.Nifti1Image(dti.grid.mask_of(white).astype(np.uint8), dti.affine), SCRATCH / "some.nii")
    mrtrix("sh2peaks", "fod.nii", "peaks.nii", "-num", 1, "-mask", "some.nii", repeats=1)
    raw = autovoi.load(scan_path("siemens"), mask=SCRATCH / "brain.nii", correct="none")  # the signal that MRtrix had
    angle = float(np.median(main_peak_angles(raw, SCRATCH / "peaks.nii", white)))
    supported = _supported_share(Streamlines.joined([bundle.fibres for bundle in found]))
    stated("where FA is above 0.4 | A median of {}°", error(angle))
    stated("of the raw scan is above 0.1 | {} %", score(100 * supported))

    fit = _cpu_seconds(lambda: deconvolve(dti.scan, dti.dti, Work(THREADS)))
    rows = [
        ("Deconvolution, against `dwi2fod`", cost(fit), peer(theirs.cpu_seconds), speed(theirs.cpu_seconds / fit)),
        (
            "Probabilistic tracking, by millimetres a second, against `iFOD2`",
            "",
            "",
            speed(_times_as_fast_as_ifod2(SCRATCH / "white.nii")),
        ),
    ]
    documented(("Step", "autovoi", "MRtrix", "autovoi is faster by"), rows)


def redone() -> None:
    found, seconds = whole_tracts("siemens"), []
    settings = found.settings.changed({"random_seed": 1})  # or the fibres would be remembered
    protocols = {protocol.name: protocol for protocol in found.protocols}
    for name in ("CST_L", "AF_L", "CC"):
        arguments = (Placement((protocols[name],)), found.analysis, None, settings, Work(THREADS))
        seconds.append(_cpu_seconds(lambda arguments=arguments: dissect_all(*arguments)))
    stated("again takes {} for CST, {} for AF and {} for CC", *map(cost, seconds))


def main() -> None:
    for part in (extent, redone, retest, capsule, beside_mrtrix):
        part()
