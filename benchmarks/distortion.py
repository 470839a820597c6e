"""Susceptibility distortion: a real pair with its T1, known fields, and the time that a correction adds."""

import time
from collections.abc import Callable
from dataclasses import replace

import nibabel as nib
import numpy as np
from scipy import ndimage

import autovoi
from autovoi.core.grid import Grid, transform
from autovoi.core.interpolation import interpolate
from autovoi.core.work import Work
from autovoi.planning.anatomy import AnatomicalImage
from autovoi.planning.distortion import OnAnatomy, on_anatomy
from figures import cost, documented, error, stated
from harness import SCRATCH, THREADS
from support import distortions, raw_scans
from support.data import data


def placed(analysis: autovoi.Analysis, image: tuple[np.ndarray, Grid], *, may_change: bool = True) -> OnAnatomy:
    return on_anatomy(analysis, AnatomicalImage(*image), Work(THREADS), may_change=may_change)


def apart_mm(one: OnAnatomy, other: OnAnatomy) -> np.ndarray:
    """For each voxel of white matter, the shift from back to front at which the two FA maps around it differ least."""
    dti, to_other = one.analysis.dti, np.linalg.inv(other.anatomy.from_scan) @ one.anatomy.from_scan
    points, fa, others = distortions.centres(dti.grid.shape, dti.affine), dti.fa, other.analysis.fa
    white, tried, misfits = (fa > 0.35) & ndimage.binary_erosion(dti.mask, iterations=2), np.arange(-15, 15.1, 0.25), []
    for shift in tried:  # each goes half of the way, so that interpolation blurs both alike
        step = np.array([0, shift / 2, 0])
        own = interpolate(fa, dti.grid, points - step)
        squares = (own - interpolate(others, other.analysis.grid, transform(to_other, points + step))) ** 2
        misfits.append(ndimage.gaussian_filter(squares, 5 / dti.grid.spacing)[white])
    return np.abs(tried[np.argmin(misfits, axis=0)])


def real_pair() -> None:
    folder = data("scans/xa30")
    files, t1 = [folder / "dwi.nii.gz", folder / "reverse.nii.gz"], nib.load(folder / "t1.nii.gz")
    image = t1.get_fdata(dtype=np.float32), Grid(t1.shape, t1.affine)
    plain, baselines = [autovoi.load(file) for file in files], [SCRATCH / f"baseline_{n}.nii" for n in range(2)]
    for file, baseline in zip(files, baselines, strict=True):
        nib.save(nib.load(file).slicer[..., 0], baseline)

    def reversed_by(others: list) -> list[OnAnatomy]:
        return [
            placed(autovoi.load(file, reverse=other), image) for file, other in zip(files, others[::-1], strict=True)
        ]

    ways = {
        "None: each moved rigidly on to the T1": [placed(scan, image, may_change=False) for scan in plain],
        "`--reverse` with the other run": reversed_by(files),
        "`--reverse` with its one baseline": reversed_by(baselines),
        "`--anatomy` alone": [placed(scan, image) for scan in plain],
    }
    rows = [(title, *map(error, np.percentile(apart_mm(*pair), [50, 95]))) for title, pair in ways.items()]
    documented(("Correction", "Median, mm", "95th percentile, mm"), rows)

    white, places = plain[0].grid.centres_ras(np.flatnonzero(plain[0].fa > 0.35)), []
    for found in (ways["`--reverse` with the other run"][0], ways["`--anatomy` alone"][0]):
        assert found.analysis.dti.unwarping is not None
        places.append(transform(found.anatomy.from_scan, found.analysis.dti.unwarping.corrected(white)))
    between = np.percentile(np.linalg.norm(places[0] - places[1], axis=1), [50, 95])
    stated("The two ways agree to a median of {} mm, and a 95th percentile of {} mm", *map(error, between))

    saved = nib.load(autovoi.save_dwi(ways["`--reverse` with the other run"][0].analysis, SCRATCH / "corrected.nii"))
    nib.save(nib.Nifti1Image(saved.get_fdata(dtype=np.float32), saved.affine), SCRATCH / "unmarked.nii")
    again = autovoi.load(SCRATCH / "unmarked.nii", bval=SCRATCH / "corrected.bval", bvec=SCRATCH / "corrected.bvec")
    stated("the T1 leaves the corrected scan as it is", holds=not placed(again, image).fields)


def known_fields() -> None:
    head, image, beside = distortions.oblique_with_tumour(SCRATCH)
    rows = []
    for axis in range(3):
        plain = autovoi.load(head.scanned(axis), correct="none")
        opposite = autovoi.load(head.scanned(axis), reverse=head.reverse(axis), correct="none")
        found, cells = placed(plain, image), []
        for analysis, anatomy in ((plain, None), (opposite, None), (found.analysis, found.anatomy)):
            errors = (head.errors_mm(analysis, axis, anatomy, points) for points in (head.white, beside))
            cells.append(error(*(np.percentile(each, 95) for each in errors)))
        rows.append(("ijk"[axis], *cells))
    documented(("Phase axis", "As scanned", "With a reverse baseline", "With the T1"), rows)
    still = head.saved("still", distortions.reversed_baseline(head.dwi, 0 * head.shifts_mm, 1))
    with_reverse = autovoi.load(SCRATCH / "true.nii", reverse=still, correct="none")
    is_left = with_reverse.dti.unwarping is None and not placed(head.true, image).fields
    stated("With no field, neither way moves anything", holds=is_left)


def times() -> None:
    head = distortions.Head(raw_scans.raw("siemens"), SCRATCH, spacing=1)
    files = []
    for sign in (1, -1):
        run = distortions.scanned(head.dwi, sign * head.shifts_mm, 1)
        files.append(replace(run, signal=run.signal.astype(np.int16)).save(SCRATCH, f"run{sign}", ".nii.gz"))
    baseline, scan = head.reverse(), autovoi.load(files[0])

    def cpu_seconds(job: Callable[[], object]) -> float:
        taken = []
        for _ in range(2):
            start = time.process_time()
            job()
            taken.append(time.process_time() - start)
        return min(taken)

    plain, one, whole = (
        cpu_seconds(lambda other=other: autovoi.load(files[0], reverse=other, threads=THREADS))
        for other in (None, baseline, files[1])
    )
    rigid, bent = (cpu_seconds(lambda may=may: placed(scan, head.t1, may_change=may)) for may in (False, True))
    stated(
        "a reverse baseline adds {} CPU seconds, a whole reverse run {}, and the correction from a 1 mm T1 {}",
        *map(cost, (one - plain, whole - plain, bent - rigid)),
    )


def main() -> None:
    real_pair()
    known_fields()
    times()
