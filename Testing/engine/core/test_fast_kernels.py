"""Kernels that stand in for a library's slower function, against that function."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

from autovoi.core.filters import smoothed
from autovoi.core.grid import Grid
from autovoi.core.interpolation import interpolate
from autovoi.core.work import Work
from autovoi.preprocess.resampling import resampled
from autovoi.registration.demons import from_itk, to_itk
from autovoi.registration.demons_steps import iterated

SHAPES = [(1, 1, 1), (2, 3, 1), (9, 14, 5), (3, 70, 61), (7, 8, 9, 6)]


@pytest.mark.parametrize("edge", ["reflect", "mirror", "nearest"])
@pytest.mark.parametrize("shape", SHAPES)
def test_smoothing_is_scipys(shape, edge):
    values, sigmas = np.random.default_rng(0).normal(size=shape), (0, 0.7, 2.6)
    for turn in range(3):
        wanted = ndimage.gaussian_filter(values, np.roll(sigmas, turn), mode=edge, axes=(0, 1, 2))
        assert np.allclose(smoothed(values, np.roll(sigmas, turn), edge), wanted, atol=1e-5)


@pytest.mark.parametrize(("extend", "mode"), [(False, "grid-constant"), (True, "nearest")])
@pytest.mark.parametrize("shape", SHAPES[:4])
def test_interpolation_is_scipys_also_around_the_edges(shape, extend, mode):
    random = np.random.default_rng(1)
    values, points = random.normal(size=shape), np.round(4 * random.uniform(-2, np.add(shape, 1), (1500, 3))) / 4
    wanted = ndimage.map_coordinates(values, points.T, order=1, mode=mode)
    assert np.allclose(interpolate(values, Grid(shape, np.eye(4)), points, extend=extend), wanted, atol=1e-5)
    assert not interpolate(values, Grid(shape, np.eye(4)), np.where(np.eye(3), np.nan, 0), extend=extend).any()


def test_the_cubic_resampling_is_scipys():
    random = np.random.default_rng(2)
    values, move = random.uniform(1, 2, (20, 17, 11)), np.eye(4)
    move[:3] += random.normal(0, [0.05, 0.05, 0.05, 1], (3, 4))
    places = np.einsum("ij,j...->i...", move[:3, :3], np.indices(values.shape)) + move[:3, 3, None, None, None]
    inside = np.clip(places, 0, np.subtract(values.shape, 1)[:, None, None, None])
    wanted = ndimage.map_coordinates(values, inside, order=3, mode="mirror")
    assert np.allclose(resampled(values, move, values.shape, 2.0), 2 * wanted, atol=1e-4)


def test_the_demons_are_itks():
    fixed = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(24, 30, 20)), 2).astype(np.float32)
    fixed /= 4 * fixed.std()
    moving, grid = ndimage.shift(fixed, (1.2, -0.8, 0.4), order=1, mode="nearest"), Grid(fixed.shape, np.eye(4))
    start = np.full((*fixed.shape, 3), 0.3)
    demons = sitk.DiffeomorphicDemonsRegistrationFilter()
    demons.SetNumberOfIterations(15)
    demons.SetMaximumRMSError(0)
    demons.SetStandardDeviations(1.3)
    demons.SetUseFirstOrderExp(True)
    wanted = from_itk(demons.Execute(*(to_itk(image, grid) for image in (fixed, moving, start))))
    assert wanted[..., 0].mean() > 0.9
    assert np.abs(iterated(fixed, moving, start, 15, Work()) - wanted).max() < 0.01
