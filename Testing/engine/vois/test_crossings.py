"""The refined method on fibre populations."""

import json

import numpy as np
import pytest

import autovoi
from autovoi import Region
from support import crossings, phantoms, unnamed
from support.data import at_hand, data, scan


def run(dti, **parameters):
    return autovoi.reconstruct(dti, autovoi.find_vois(dti, **parameters))


def spans_mm(fibres):
    """From each fibre's first point to its last."""
    return fibres.points_ras[fibres.offsets[1:] - 1] - fibres.points_ras[fibres.offsets[:-1]]


@pytest.fixture(scope="module", params=[90, 60])
def crossed(request, tmp_path_factory):
    """The two bundles, with the one along x first, and their true axes."""
    dti = crossings.loaded(crossings.crossing_dwi(request.param), tmp_path_factory.mktemp("crossed"))
    found = run(dti, count=2)
    in_order = sorted(found, key=lambda bundle: np.abs(spans_mm(bundle.fibres)[:, 1]).mean())
    return found, in_order, (crossings.ALONG_X, crossings.second_axis(request.param))


def test_two_bundles_share_their_crossing_and_neither_turns_there(crossed):
    found, bundles, axes = crossed
    centre = found.dti.grid.voxels_at(np.zeros((1, 3)))[0]
    assert found.vois.method == "populations"
    for bundle, axis in zip(bundles, axes, strict=True):
        assert centre in found.vois[bundle.voi_id].voxels
        assert phantoms.angles(spans_mm(bundle.fibres), axis).max() < 25
        assert np.median(np.abs(spans_mm(bundle.fibres) @ axis)) > 60  # of some 70 mm


def test_the_reception_planes_lie_across_the_vois_own_population(crossed):
    found, bundles, axes = crossed
    for bundle, axis in zip(bundles, axes, strict=True):
        one, other = found.vois.planes(bundle.voi_id).reception
        assert max(phantoms.angles(plane.normal_ras, axis) for plane in (one, other)) < 8
        assert abs((one.centre_ras - other.centre_ras) @ axis) > 40


def test_joined_vois_keep_both_courses(crossed):
    found, _, axes = crossed
    for vois in (found.vois.union(1, 2), autovoi.find_vois(found.analysis, count=1)):
        spans = spans_mm(autovoi.reconstruct(found.analysis, vois)[1].fibres)
        follows = [phantoms.angles(spans, axis) < 25 for axis in axes]
        assert np.all(follows[0] | follows[1])
        assert min(map(np.mean, follows)) > 0.3


def test_taking_voxels_from_one_voi_narrows_its_bundle_and_leaves_the_other(crossed):
    found, (along_x, other), _ = crossed
    edited = found.vois.remove_voxels(along_x.voi_id, Region.box((0, 50, 0), size_mm=(200, 104, 200)))
    again = autovoi.reconstruct(found.analysis, edited)
    assert along_x.fibres.points_ras[:, 1].max() > 7
    assert again[along_x.voi_id].fibres.points_ras[:, 1].max() < 4
    assert phantoms.same_fibres(again[other.voi_id].fibres, other.fibres)


def test_threads_change_nothing(tmp_path):
    dwi = crossings.crossing_dwi(70)
    found = []
    for threads in (1, 3):
        dti = crossings.loaded(dwi, tmp_path)
        found.append(autovoi.reconstruct(dti, autovoi.find_vois(dti, threads=threads), threads=threads))
    assert np.array_equal(found[0].vois.labels, found[1].vois.labels)
    assert phantoms.same_bundles(*found)


def test_tensors_get_the_voxelwise_method(crossed):
    dti = crossed[0].analysis
    voxelwise = run(dti, method="voxelwise")
    for parameters in ({"model": "tensor"}, {"tracker": "euler"}):
        assert phantoms.same_bundles(run(dti, **parameters), voxelwise)


def test_a_record_repeats_its_method_and_so_does_one_of_version_2(tmp_path, cli):
    def method_and_table(folder):
        record = json.loads((tmp_path / folder / "run.json").read_text())
        return record["chosen"]["model"], (tmp_path / folder / "bundles.csv").read_text()

    crossings.loaded(crossings.crossing_dwi(90), tmp_path)
    given = (tmp_path / "dwi.nii", "--mask", tmp_path / "mask.nii", "--correct", "none")
    cli("run", *given, "-o", tmp_path / "new")
    cli("run", *given, "-o", tmp_path / "voxelwise", "--method", "voxelwise")
    record = json.loads((tmp_path / "new" / "run.json").read_text())
    (tmp_path / "old.json").write_text(json.dumps(record | {"format_version": 2}))
    cli("run", "--settings", tmp_path / "new" / "run.json", "-o", tmp_path / "again")
    cli("run", "--settings", tmp_path / "old.json", "-o", tmp_path / "old")
    assert method_and_table("again") == method_and_table("new")
    assert method_and_table("old") == method_and_table("voxelwise")
    assert (method_and_table("new")[0], method_and_table("old")[0]) == ("crossing", "tensor")


def test_the_fibercup_phantom_gives_all_seven_bundles():
    found, valid = unnamed.fibercup_score(run(unnamed.fibercup()))
    assert found == 7
    assert valid >= 0.5


@pytest.mark.long
def test_bundles_match_a_population_atlas_without_having_seen_one():
    data("anatomy")
    names = at_hand("sample", "siemens", "philips")
    assert np.mean([unnamed.anatomy_scores(run(scan(name)), name)[0] for name in names]) >= 0.73
