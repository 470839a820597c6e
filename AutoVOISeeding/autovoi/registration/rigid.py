"""Rigid registration of a scan to an anatomical image of the same head, and the judgement of it."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy import ndimage

from autovoi.core.grid import Grid, transform, translation
from autovoi.core.interpolation import with_slopes
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.registration.local_fit import Fit, LocalFit
from autovoi.registration.pose_search import PoseSearch, turns_between
from autovoi.registration.warp import Image, turn_degrees, upright_grid

SURE_FIT = 0.7  # even for a symmetric phantom, which fits its mirror image as well
CREDIBLE_FIT = 0.24
_LEAST_FIT = 0.12
_LEAST_COVERED = 0.15
_NEARLY_AS_GOOD = 0.7
_ASYMMETRY = 1.3
"""A head fits its own image this many times better than its mirror image does. Another head fits both alike."""
_NEAR_DEGREES, _MOST_DEGREES = 50, 70


class Match(StrEnum):
    """How far a rigid registration can be trusted."""

    GOOD = "good"
    POOR = "poor"
    TURNED = "turned"
    """It fits, but after a turn that no head makes in a scanner."""
    MIRRORED = "mirrored"
    """The scan's mirror image fits much better than the scan."""
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Rigid:
    """`to_image` takes a point of the scan's world to the image's. It never mirrors or scales."""

    to_image: np.ndarray
    match: Match
    fit: float
    """From 0 to 1: the share of the image's local variance that the scan's FA and MD explain."""
    covered: float
    """The share of the brain that lies inside the image."""


def is_rigid(matrix: np.ndarray) -> bool:
    return bool(np.allclose(matrix[:3, :3].T @ matrix[:3, :3], np.eye(3), atol=1e-3) and np.linalg.det(matrix) > 0)


def furthest_apart_mm(dti: DTI, first: np.ndarray, second: np.ndarray) -> float:
    """The most by which two matrices differ on a point of the brain."""
    points = dti.grid.centres_ras(dti.voxels[:: 1 + len(dti.voxels) // 5000])
    return float(np.linalg.norm(transform(first, points) - transform(second, points), axis=1).max())


def tissue_maps(dti: DTI) -> Image:
    """Maps that mix into any contrast: of fluid, of white matter, and FA."""
    fa, md = dti.brain_fa / dti.anisotropy_scale, dti.brain_eigenvalues.mean(axis=1)
    fluid = np.clip(md / max(float(np.median(md)), 1e-12), 0.8, 3.5) / 2.7
    maps = np.column_stack([fluid, np.clip((fa - 0.1) / 0.25, 0, 1), fa])
    return Image(dti.volume(maps.astype(np.float32)), dti.tissue, dti.grid)


def _coarser(values: np.ndarray, grid: Grid, from_mm: np.ndarray | float, to_mm: float) -> tuple[np.ndarray, Grid]:
    """An image that is as sharp as voxels of `from_mm` made as sharp as those of `to_mm`, with fewer voxels."""
    sigmas = 0.45 * np.sqrt(np.maximum(to_mm**2 - np.maximum(from_mm, grid.spacing) ** 2, 0)) / grid.spacing
    strides = np.maximum(0.7 * to_mm / grid.spacing, 1).astype(int)
    for axis in range(3):
        if sigmas[axis] > 0.1:
            values = ndimage.gaussian_filter1d(values, sigmas[axis], axis, mode="nearest", truncate=3)
        values = np.take(values, np.arange(0, values.shape[axis], strides[axis]), axis)
    return values, Grid(values.shape, grid.affine @ np.diag([*strides, 1]))


def _tamed(values: np.ndarray) -> np.ndarray:
    """From 0 to 1, without the few very bright voxels of fat or vessels."""
    some = values.ravel()[:: 1 + values.size // 200_000]
    low = float(np.quantile(some, 0.01))
    high = float(np.quantile(some[some >= some.mean(dtype=float)], 0.99))
    return np.clip((values.astype(np.float32) - low) / max(high - low, 1e-30), 0, 1)


def _at(maps: Image, spacing_mm: float, erode: bool = False) -> Image:
    coarse = maps.on(upright_grid(maps.mask, maps.grid, spacing_mm, margin=1))
    if erode:  # the outermost voxels of the image are blurred with the skull
        return Image(coarse.values, ndimage.binary_erosion(coarse.mask), coarse.grid)
    return coarse


class RigidRegistration:
    """One scan and one image, prepared at three resolutions."""

    def __init__(self, dti: DTI, values: np.ndarray, grid: Grid) -> None:
        maps = tissue_maps(dti)
        self._centre, size = maps.centre_and_size()
        finest = max(size / 45, 1e-3)  # 2.5 mm for an adult's brain

        self._finest = finest
        sharpest = max(finest, float(np.cbrt(dti.grid.voxel_mm3)))
        self.image = _coarser(_tamed(values), grid, grid.spacing, sharpest)
        """From 0 to 1 and about as sharp as the scan, with its grid."""
        middle = _coarser(*self.image, sharpest, 1.7 * finest)
        coarse = _coarser(*middle, 1.7 * finest, 2.8 * finest)
        coarse_maps = _at(maps, 2.8 * finest)
        self._search = PoseSearch(coarse_maps, *coarse)
        self._coarse = LocalFit(coarse_maps, with_slopes(*coarse), coarse[1], edge=7)
        self._middle = LocalFit(_at(maps, 1.7 * finest, erode=True), with_slopes(*middle), middle[1], edge=9)
        self._sloped = with_slopes(*self.image)
        self._fine = self._finely(maps)

    def _finely(self, maps: Image) -> LocalFit:
        return LocalFit(_at(maps, self._finest, erode=True), self._sloped, self.image[1], edge=12)

    def fit_for(self, dti: DTI, to_image: np.ndarray) -> float:
        """The `Rigid.fit` of the scan after a change to it."""
        return self._finely(tissue_maps(dti)).at(to_image).explained

    def fit_of(self, to_image: np.ndarray) -> float:
        """The `Rigid.fit` of a given matrix."""
        return self._fine.at(to_image).explained

    def adjusted(self, found: Rigid, to_image: np.ndarray) -> Rigid:
        """A user's own matrix in the place of one that was `found`. It is poor if it fits much worse."""
        fit = self._fine.at(to_image)
        match = found.match if fit.explained > _NEARLY_AS_GOOD * found.fit else Match.POOR
        return Rigid(to_image, match, fit.explained, fit.covered)

    def _best(self, turns: np.ndarray, starts: list[np.ndarray], tries: int, work: Work) -> Fit:
        """The best fit from `starts`, and from the `tries` most promising of `turns`."""
        found = sorted(work.map(self._search.best_for, list(turns), counted=False), key=lambda pose: -pose[0])
        starts = starts + [matrix for _score, matrix in found[:tries]]
        fits = work.map(lambda start: self._coarse.refined(start, 20), starts, counted=False)
        best = max(fits, key=lambda fit: fit.merit)
        work.report()
        return self._fine.refined(self._middle.refined(best.to_image, 15).to_image, 12)

    def _with_mirror(self, turns: np.ndarray, starts: list[np.ndarray], tries: int, work: Work) -> tuple[Fit, Fit]:
        """The best fit of the scan, and that of its mirror image near there."""
        fit = self._best(turns, starts, tries, work)
        mirror = translation(self._centre) @ np.diag([-1.0, 1, 1, 1]) @ translation(-self._centre)
        flipped = fit.to_image @ mirror
        return fit, self._best(turns_between(0, _NEAR_DEGREES) @ flipped[:3, :3], [flipped], 3, work)

    def find(self, expected: np.ndarray, work: Work, *, near_only: bool = False) -> Rigid:
        """`expected` is where the headers put the scan. It is one start among many. `near_only` tries no large turn."""
        near = turns_between(0, _NEAR_DEGREES) @ expected[:3, :3]
        fit, mirrored = self._with_mirror(near, [expected], 5, work)
        if not near_only and _judged(fit, mirrored) in (Match.POOR, Match.FAILED):
            far = self._with_mirror(turns_between(_NEAR_DEGREES, 181) @ expected[:3, :3], [], 10, work)
            if max(far[0].merit, far[1].merit) > 1.15 * max(fit.merit, mirrored.merit):
                fit, mirrored = far
        return Rigid(fit.to_image, _judged(fit, mirrored), fit.explained, fit.covered)


def _judged(fit: Fit, mirrored: Fit) -> Match:
    if mirrored.explained > CREDIBLE_FIT and mirrored.merit > _ASYMMETRY * fit.merit:
        return Match.MIRRORED
    if fit.explained < _LEAST_FIT or fit.covered < _LEAST_COVERED:
        return Match.FAILED
    stands_out = fit.explained > CREDIBLE_FIT and fit.merit > _ASYMMETRY * mirrored.merit
    if not stands_out and fit.explained < SURE_FIT:
        return Match.POOR
    if turn_degrees(fit.to_image) > _MOST_DEGREES:
        return Match.TURNED
    return Match.GOOD
