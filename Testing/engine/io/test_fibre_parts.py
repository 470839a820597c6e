"""Large tractograms are read and kept part by part."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.hoard import Hoard
from autovoi.bundles.streamlines import Streamlines
from autovoi.io.tck import tck_parts, write_tck
from support.phantoms import same_fibres


@given(st.lists(st.integers(1, 9), min_size=1, max_size=20), st.integers(11, 60))
def test_parts_of_any_size_give_the_whole_file(tmp_path_factory, counts, points_each):
    lines = Streamlines.of(np.random.default_rng(0).normal(size=(count, 3)) for count in counts)
    path = tmp_path_factory.getbasetemp() / "parts.tck"
    write_tck(path, [lines])
    parts = list(tck_parts(path, points_each))
    assert same_fibres(Streamlines.joined([part for part, _ in parts]), lines)
    assert parts[-1][1] == 1


def straight(numbers):
    """Fibres 10 mm long with points 0.1 mm apart, each at the x of its number."""
    return Tracked.given(Streamlines.of(np.linspace([x, 0, 0], [x, 10, 0], 101) for x in numbers))


@pytest.mark.parametrize(("room", "points", "stride"), [(20_000, 101, 1), (2_000, 11, 1), (500, 11, 4)])
def test_a_full_hoard_drops_close_points_first_and_then_samples_the_largest_bundle_evenly(room, points, stride):
    hoard = Hoard(2, room)
    for start in range(0, 100, 10):
        hoard.add([straight(range(start, start + 10)), straight([start])])
    large, small = hoard.bundles()
    assert [line[0, 0] for line in large.fibres] == list(range(0, 100, stride))
    assert (large.seeds, len(small.fibres)) == (100, 10)
    assert set(large.fibres.counts) == {points}
    assert large.fibres.lengths_mm == pytest.approx(10)
