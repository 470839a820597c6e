import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autovoi import Region
from autovoi.bundles.agreement import landis_koch, overlap
from autovoi.bundles.occupancy import meets, visits
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from support import oracles
from support.phantoms import affine_of

GRID = Grid((6, 7, 5), affine_of((6, 7, 5), (2, 1.5, 3), (10, 20, 30)))


@given(st.integers(0, 10**6))
def test_visited_voxels_and_mask_crossings_equal_dense_sampling(seed):
    random = np.random.default_rng(seed)
    lines = Streamlines.of(random.uniform(-11, 11, (6, 4, 3)))
    found, mask = visits(lines, GRID), random.random(GRID.shape) > 0.95
    met = meets(lines, Region.mask(mask, GRID.affine))
    for index, line in enumerate(lines):
        voxels, expected = found.voxels[found.fibres == index].tolist(), oracles.voxels_of_line(line, GRID)
        assert len(set(voxels)) == len(voxels)
        assert expected <= set(voxels)
        assert len(voxels) <= len(expected) + 1  # sampling may miss a clipped corner
        assert met[index] == mask.ravel()[voxels].any()


def test_a_long_segment_cannot_skip_a_thin_region():
    lines = Streamlines.of([[[-50, 0, 0], [50, 0, 0]], [[-50, 6, 0], [50, 6, 0]], [[-50, 0, 0], [-1, 0, 0]]])
    for region in (Region.plane((0, 0, 0), (1, 0.2, 0), size_mm=10), Region.box((0, 0, 0), size_mm=(0.01, 10, 10))):
        assert meets(lines, region).tolist() == [True, False, False]


def test_resampling_spaces_points_evenly():
    lines = Streamlines.of([[[0, 0, 0], [1, 0, 0], [1, 0, 0], [1, 3, 0]], [[5, 5, 5]]])
    assert np.allclose(lines.resampled(5)[0], [[0, 0, 0], [1, 0, 0], [1, 1, 0], [1, 2, 0], [1, 3, 0]])
    assert np.allclose(lines.resampled(5)[1], 5)


def test_kappa_and_dice_of_a_textbook_table():
    """20 in both, 5 and 10 in one only, 15 in neither: observed 0.7, chance 0.5."""
    found = overlap(np.arange(25), np.arange(5, 35), 50)
    assert (found.kappa, found.dice, found.kappa_class) == (pytest.approx(0.4), pytest.approx(40 / 55), "fair")


def test_two_empty_bundles_have_no_agreement_rather_than_zero():
    found = overlap(np.arange(0), np.arange(0), 50)
    assert (found.kappa, found.dice) == (None, None)


def test_landis_koch_classes():
    found = [landis_koch(kappa) for kappa in (-0.1, 0.2, 0.21, 0.6, 0.61, 0.81)]
    assert found == ["poor", "slight", "fair", "moderate", "substantial", "almost perfect"]
