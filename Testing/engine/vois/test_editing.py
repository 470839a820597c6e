import numpy as np
import pytest

import autovoi
from autovoi import InputError, Region, Rule
from autovoi.core.parameters import Settings
from autovoi.vois.collection import Vois
from support.phantoms import analysis_of, field_dti, same_fibres


@pytest.fixture(scope="module")
def vois():
    """Two overlapping blocks in a field that runs left to right."""
    dti = field_dti(lambda _: [1.0, 0, 0], shape=(20, 12, 12))
    first, second = np.zeros((2, 20, 12, 12), bool)
    first[2:12, 2:6, 2:6] = second[8:18, 2:6, 2:6] = True
    return Vois(dti.dti, (), Settings(method="paper", planes=100, seeds=2)).create(first).create(second, name="second")


def bundle(vois, key=1):
    return autovoi.reconstruct(analysis_of(vois.dti), vois)[key]


def test_boolean_edits_equal_those_of_the_masks_and_leave_the_original(vois):
    a, b = vois.mask(1), vois.mask("second")
    assert np.array_equal(vois.union(1, 2).mask(1), a | b)
    assert [voi.id for voi in vois.union(1, 2)] == [1]
    assert np.array_equal(vois.intersection(1, 2).mask(1), a & b)
    assert np.array_equal(vois.difference(1, "second").mask(1), a & ~b)
    assert np.array_equal(vois.mask(1), a)


def test_voxels_can_be_given_as_indices_or_a_region(vois):
    assert vois.add_voxels(1, np.array([[0, 0, 0]])).labels[0, 0, 0] == 1
    assert vois.remove_voxels(1, Region.box((-12, 0, 0), size_mm=(8, 50, 50))).mask(1).sum() == 6 * 16


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda v: v.rename(1, "second"), "already taken"),
        (lambda v: v.rename(1, "  "), "empty"),
        (lambda v: v.delete(9), "no VOI 9"),
        (lambda v: v.difference(1, 1), "no voxels"),
        (lambda v: v.difference(1, 2).intersection(1, 2), "shares no voxels"),
        (lambda v: v.add_voxels(1, np.array([[99, 0, 0]])), "inside that grid"),
        (lambda v: v.with_seeding(1, planes=0), "planes must be"),
    ],
)
def test_impossible_edits_are_refused(vois, edit, message):
    with pytest.raises(InputError, match=message):
        edit(vois)


def test_one_vois_seeding_does_not_touch_the_others(vois):
    edited = vois.with_seeding(1, planes=30, seeds=5)
    assert bundle(edited).statistics["seeds"] == 3 * 16 * 5
    assert same_fibres(bundle(edited, 2).fibres, bundle(vois, 2).fibres)


def test_a_moved_reception_plane_selects_other_fibres(vois):
    first, second = vois.planes(1).reception
    moved = bundle(vois.with_reception(1, [first.moved((0, 4, 0)), second]))
    assert len(moved.fibres) == moved.rejections["missed_reception"] == 160
    assert moved.fibres.points_ras[:, 1].min() > -4


def test_and_or_and_not_rules(vois):
    low, high, back = (
        Region.plane(c, (1, 0, 0), size_mm=s, x_axis_ras=(0, 1, 0))
        for c, s in [((15, -4, -7), (8, 2)), ((15, -4, -1), (8, 2)), ((15, -7, -4), (2, 8))]
    )
    assert bundle(vois.with_rules(1, [Rule("and", low)])).rejections == {"missed_and": 240}
    assert bundle(vois.with_rules(1, [Rule("or", low), Rule("or", high)])).rejections == {"missed_or": 160}
    assert bundle(vois.with_rules(1, [Rule("and", low), Rule("not", back)])).rejections == {
        "missed_and": 240,
        "met_not": 20,
    }


def test_an_empty_bundle_stays_with_its_reason_and_blank_measures(vois):
    empty = bundle(vois.with_rules(1, [Rule("not", Region.box((0, 0, 0), size_mm=99))]))
    assert (empty.status, empty.statistics["fa"], empty.statistics["fibres"]) == ("no_fibres", None, 0)
    assert empty.reason == "Of 320 seeds, 320 met a NOT region."
    short = bundle(vois.intersection(1, Region.box((-14, 0, 0), size_mm=(4, 50, 50))))
    assert short.status == "too_short"


def test_statistics_of_a_known_bundle(vois):
    found = bundle(vois).statistics
    assert (found["seeds"], found["fibres"], found["voxels"], found["volume_mm3"]) == (
        320,
        320,
        320,
        pytest.approx(2560),
    )
    assert found["length_mean_mm"] == pytest.approx(39.5, abs=0.01)
    assert [found[name] for name in ("fa", "md", "ad", "rd")] == pytest.approx(
        [0.799, 2.3e-3 / 3, 1.7e-3, 0.3e-3], rel=1e-3
    )
