import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autovoi import InputError
from autovoi.tracking.planes import reception_positions, seeding_positions
from autovoi.tracking.seeds import Seeds
from support.phantoms import field_dti


@given(st.integers(1, 200), st.integers(1, 100))
def test_seeding_planes_are_distinct_even_and_include_the_middle(length, percent):
    positions = seeding_positions(length, percent)
    assert len(set(positions)) == len(positions) == max(1, int(length * percent / 100 + 0.5))
    assert length // 2 in positions
    assert len(positions) < 3 or np.ptp(np.diff(positions)) <= 1


@pytest.mark.parametrize(
    ("areas", "expected"),
    [([1, 5, 2, 9, 3, 7, 1], (1, 5)), ([4, 4, 4, 4, 4], (0, 4)), ([1, 9, 1], (0, 2)), ([3, 3], None)],
)
def test_reception_planes_are_the_largest_on_each_side_and_ties_go_outward(areas, expected):
    assert reception_positions(np.array(areas)) == expected


def test_seeds_are_uniform_in_their_voxel_and_independent_of_chunks():
    dti = field_dti(lambda _: [1.0, 0, 0], shape=(4, 4, 4))
    seeds = Seeds(np.array([21]), 4000, random_seed=1)
    points = seeds.chunk(slice(0, 4000), dti.dti)[0]
    assert np.abs(points - 1).max() < 0.5
    assert np.histogramdd(points, 2)[0].ravel() == pytest.approx([500] * 8, abs=80)
    assert np.array_equal(seeds.chunk(slice(100, 200), dti.dti)[0], points[100:200])
    assert not np.isclose(Seeds(np.array([21]), 9, random_seed=2).chunk(slice(0, 9), dti.dti)[0], points[:9]).any()


def test_too_many_seeds_are_refused():
    with pytest.raises(InputError, match="Too many seeds"):
        Seeds(np.arange(10**6), 10_000, 0)
