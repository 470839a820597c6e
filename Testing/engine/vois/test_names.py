"""A VOI is named after a tract only if its fibres run as that tract does."""

from dataclasses import replace

import numpy as np
import pytest

import autovoi
from autovoi import Status, Streamlines
from autovoi.bundles.bundle import Tracked
from autovoi.core.work import Work
from autovoi.tracts.voi_names import named_after
from support import fork_phantom


@pytest.fixture(scope="module")
def tracts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fork")
    scan = autovoi.load(fork_phantom.write_scan(folder), correct="none")
    vois = autovoi.find_vois(scan, count=3)
    return autovoi.find_tracts(scan, vois=vois, lesion="none", **fork_phantom.write_atlas(folder, scan))


def lines(*corners):
    """Thirty fibres through some points."""
    line = Streamlines.of([np.array(corners)]).resampled(50)[0]
    return Streamlines.of(line + np.random.default_rng(0).normal(0, 0.2, (30, 1, 3)))


def name_for(tracts, fibres):
    voi = named_after(tracts.vois, {1: fibres}, tracts, Work(1))[1]
    assert voi.name == f"{voi.runs_as or 'voi'}_001"
    return voi.runs_as


@pytest.mark.parametrize(
    ("corners", "name"),
    [
        ([(-12, -6, -24), (-12, -6, 24)], "stem_L"),
        ([(12, -6, 24), (12, -6, -24)], "stem_R"),
        ([(-12, -6, -24), (-12, -6, 10)], "stem_L"),  # most of the way
        ([(-12, -6, -24), (-12, -6, -10)], ""),  # a short piece
        ([(-12, -18, 0), (-12, 18, 0)], ""),  # across it
        ([(-14, -6, 20), (-12, -6, 0), (-10, -6, 20)], ""),  # a U within it
        ([(-12, -6, -24), (-12, -6, 14), (-12, 18, 20)], ""),  # along it, to another end
    ],
)
def test_the_course_and_the_ends_decide(tracts, corners, name):
    assert name_for(tracts, lines(*corners)) == name


def test_a_left_voi_never_takes_the_name_of_a_right_tract_that_lies_beside_it(tracts):
    medial = replace(tracts["stem_R"], tracked=Tracked.given(lines((1, -6, -24), (1, -6, 24))))
    alone = replace(tracts, items=(medial,))
    assert name_for(alone, lines((3, -6, -24), (3, -6, 24))) == "stem_R"
    assert name_for(alone, lines((-1, -6, -24), (-1, -6, 24))) == ""


def test_a_tract_whose_place_is_in_doubt_names_nothing(tracts):
    doubted = replace(tracts, items=(replace(tracts["stem_L"], status=Status.DOUBTFUL_REGISTRATION),))
    assert name_for(doubted, tracts["stem_L"].fibres) == ""


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_vois_that_overlap_are_each_named_by_their_own_fibres(tracts, tmp_path, method):
    scan = tracts.analysis
    vois = autovoi.find_vois(scan, method=method)
    vois = vois.delete(*vois).create(fork_phantom.stem(-1)).create(fork_phantom.stem(1), name="mine")
    vois = vois.create(autovoi.Region.box((0, 0, -14), size_mm=(7, 36, 7))).create(1)
    assert 1 not in vois.labels
    named = autovoi.find_tracts(scan, vois=vois, lesion="none", **fork_phantom.write_atlas(tmp_path, scan)).vois
    assert [(voi.name, voi.runs_as) for voi in named] == [
        ("stem_L_001", "stem_L"),
        ("mine", "stem_R"),
        ("voi_003", ""),
        ("stem_L_004", "stem_L"),
    ]
