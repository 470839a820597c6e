"""Rigid registration to anatomical images made from real scans: its error, and what it says of wrong images."""

import itertools
import time

import numpy as np
from scipy import ndimage

from autovoi.core.grid import Grid
from autovoi.core.work import Work
from autovoi.registration.rigid import Rigid, RigidRegistration, furthest_apart_mm
from figures import Figure, about, cost, documented, error, stated
from support import anatomies
from support.data import scan

NAMES = ("sample", "siemens", "philips", "straight")
CASES = {
    "T1": ("t1", {}),
    "T2, 5 mm slices": ("t2", {"spacing": (1, 1, 5)}),
    "FLAIR with a 60 mm lesion": ("flair", {"lesion_mm": 60}),
    "T1, a noisy 40 mm slab through that lesion": ("t1", {"lesion_mm": 60, "slab_mm": 40, "noise": 0.1}),
    "The scan's own baseline": ("b0", {}),
}
MIRROR = np.diag([-1.0, 1, 1, 1])


def registered(name: str, values: np.ndarray, grid: Grid) -> Rigid:
    return RigidRegistration(scan(name).dti, values, grid).find(np.eye(4), Work())


def row(title: str, found: list[Rigid], errors: list[float]) -> tuple[Figure | str, ...]:
    fits, matches = [rigid.fit for rigid in found], sorted({f"`{rigid.match.value}`" for rigid in found})
    extremes = fits if len(fits) == 1 else (min(fits), max(fits))
    return title, str(len(found)), error(max(errors)) if errors else "", about(*extremes), ", ".join(matches)


def bent(values: np.ndarray, grid: Grid) -> np.ndarray:
    """As if the scan were distorted by 6 mm at the frontal pole, and less and less over the next 40 mm."""
    voxels = np.indices(grid.shape, np.float32)
    pole = np.array(ndimage.center_of_mass(values)) + np.array([0, 75, 10]) / grid.spacing
    away_mm = np.linalg.norm((np.moveaxis(voxels, 0, -1) - pole) * grid.spacing, axis=-1)
    voxels[1] += 6 / grid.spacing[1] * np.exp(-((away_mm / 40) ** 2))
    return ndimage.map_coordinates(values, voxels, order=1)


def main() -> None:
    random, rows, seconds = np.random.default_rng(0), [], []
    for title, (contrast, options) in CASES.items():
        found, errors = [], []
        for name in NAMES:
            move = anatomies.move(random.uniform(-30, 30, 3), random.uniform(-100, 100, 3))
            image = anatomies.image(scan(name), contrast, move, **options)
            start = time.process_time()
            found.append(registered(name, *image))
            seconds.append(time.process_time() - start)
            errors.append(furthest_apart_mm(scan(name).dti, found[-1].to_image, move))
        rows.append(row(title, found, errors))
    images = {name: anatomies.image(scan(name)) for name in NAMES}
    found = [registered(name, bent(*image), image[1]) for name, image in images.items()]
    errors = [furthest_apart_mm(scan(n).dti, r.to_image, np.eye(4)) for n, r in zip(NAMES, found, strict=True)]
    rows.append(row("T1, 6 mm of frontal distortion", found, errors))
    rows.append(row("The baseline of a rescan", [registered("straight", *anatomies.image(scan("tilted"), "b0"))], []))
    rows.append(
        row("T1, mirrored", [registered(name, *anatomies.image(scan(name), "t1", MIRROR)) for name in NAMES], [])
    )
    # siemens and straight match as one head does. Their true move is unknown, but there and back must agree.
    there = registered("straight", *anatomies.image(scan("siemens"), "b0"))
    back = registered("siemens", *anatomies.image(scan("straight"), "b0"))
    left_mm = furthest_apart_mm(scan("straight").dti, back.to_image @ there.to_image, np.eye(4))
    rows.append(row("The baseline of another session, there and back", [there, back], [left_mm]))
    pairs = [pair for pair in itertools.combinations(NAMES, 2) if pair != ("siemens", "straight")]
    others = [registered(name, *images[other]) for name, other in pairs]
    rows.append(row("T1 of another head", others, []))
    documented(("Image", "Cases", "Worst error, mm", "Fit", "Match"), rows)
    stated("A registration takes about {} CPU seconds", cost(np.median(seconds)))
