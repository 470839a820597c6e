import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import autovoi
from autovoi.core.colours import colour_of
from autovoi.core.work import Work
from autovoi.vois import split as split_module
from autovoi.vois.merge import merge_by_colour, prune
from autovoi.vois.split import Channels, Split
from support import oracles, phantoms
from support.data import data, scan


def random_channels(seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(2, 6, 3))
    values = (random.integers(0, 4, (*shape, 4)) * 85 * (random.random((*shape, 1)) > 0.3)).astype(np.uint8)
    return Channels(values, np.ones(shape, bool))


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_each_cut_is_the_best_of_all_cuts(seed):
    channels = random_channels(seed)
    split = Split(channels)
    whole = oracles.mutual_information(np.arange(channels.counted.size).reshape(split.shape), channels.values)
    for cuts in range(1, min(split.cuts_for(0.6, Work()), 7) + 1):
        found = oracles.mutual_information(split.leaves(cuts), channels.values)
        assert found == pytest.approx(oracles.best_split_information(split.leaves(cuts - 1), channels.values), abs=1e-6)
        assert split.mir[cuts] == pytest.approx(found / whole, abs=1e-6)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_each_merge_is_the_oracles(seed):
    random = np.random.default_rng(seed)
    blocks = np.arange(27).reshape(3, 3, 3).repeat([1, 2, 3], 0).repeat([2, 1, 1], 1)
    kept = random.random(27) > 0.25
    regions = np.where(kept, np.cumsum(kept) - 1, -1)[blocks]
    colours = random.random((27, 3))[blocks] * 200 + random.random((*blocks.shape, 3)) * 50
    hierarchy, expected = merge_by_colour(regions, colours), list(oracles.merge_sequence(regions, colours))
    assert hierarchy.fewest == len(expected[-1])
    for partition in expected:
        assert {frozenset(voxels.tolist()) for voxels in hierarchy.cut(len(partition))} == partition


def test_pruning_counts_the_background_and_drops_the_threshold_itself():
    matrices = phantoms.cigars(np.ones((6, 1, 1, 3))) * np.array([1, 1, 1, 0, 1, 1])[:, None, None, None, None]
    leaves = np.array([0, 0, 1, 1, 2, 2]).reshape(6, 1, 1)
    found = prune(leaves, np.array([0.5, 0.5, 0.75, 0.5, 0.75]), phantoms.dti_of(matrices, np.eye(4)).dti, 0.5)
    assert found.ravel().tolist() == [-1, -1, -1, -1, 0, 0]


def test_the_independent_implementations_figures_for_the_siemens_scan_are_met():
    vois = autovoi.find_vois(autovoi.load(data("scans/siemens/tensor_mrtrix.nii.gz")), method="paper", mir=0.4)
    assert vois.counts["leaves"] == pytest.approx(1705, rel=0.01)
    assert vois.counts["kept"] == pytest.approx(293, rel=0.02)
    assert len(vois) == pytest.approx(43, abs=2)


def test_a_lower_mir_needs_no_new_split_and_equals_a_fresh_one(monkeypatch, swirl):
    noisy = swirl[0] * (1 + 0.05 * np.random.default_rng(0).random((*swirl[0].shape[:3], 1, 1)))
    dti = phantoms.dti_of(noisy, swirl[1])
    fresh = autovoi.find_vois(phantoms.dti_of(noisy, swirl[1]), method="paper", mir=0.4, threads=1)
    autovoi.find_vois(dti, method="paper", mir=0.6)
    monkeypatch.setattr(split_module, "_best_cuts", None)
    assert len(fresh) > 0
    assert np.array_equal(autovoi.find_vois(dti, method="paper", mir=0.4).labels, fresh.labels)


def test_another_count_splits_one_voi_and_renumbers_none():
    coarse, fine = (autovoi.find_vois(scan("sample"), method="paper", count=count) for count in (60, 61))
    changed = coarse.labels != fine.labels
    assert set(fine.labels[changed]) == {61}
    assert len(set(coarse.labels[changed])) == 1
    assert [voi.colour for voi in coarse] == [voi.colour for voi in fine][:60]


@pytest.mark.parametrize("count", [1, 5000])
def test_a_count_out_of_reach_is_reported(count):
    vois = autovoi.find_vois(scan("sample"), method="paper", count=count)
    assert len(vois) == vois.counts["fewest" if count == 1 else "kept"]
    assert "cannot be reached" in vois.warnings[0]


def test_colours_are_distinct():
    assert len({colour_of(number) for number in range(1, 1001)}) == 1000
