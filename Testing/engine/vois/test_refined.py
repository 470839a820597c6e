import numpy as np
import pytest

import autovoi
from autovoi import Region, Rule
from autovoi.bundles.occupancy import meets
from support import phantoms
from support.data import at_hand, scan, uncorrected
from support.reference_tracts import reference_tracts
from support.scoring import paper_mean, unnamed_scores
from support.variations import reloaded


@pytest.fixture(scope="module")
def bundles():
    return autovoi.reconstruct(scan("sample"), autovoi.find_vois(scan("sample")))


def test_the_voxelwise_method_beats_the_paper():
    scores = []
    for name in ("sample", *at_hand("siemens", "philips")):
        vois = autovoi.find_vois(uncorrected(name), method="voxelwise")
        assert len(vois) <= 150
        scores.append(paper_mean(unnamed_scores(autovoi.reconstruct(uncorrected(name), vois), reference_tracts(name))))
    assert np.mean(scores) >= 0.60


def test_no_voi_holds_both_internal_capsules(bundles):
    grid = bundles.dti.grid
    capsules = []
    for side in (-1, 1):
        voxels = grid.voxels_at(np.array([[side * x, -17.0, z] for x in (19, 22) for z in (0, 4, 8)]))
        capsules.append({voi.id for voi in bundles.vois if np.isin(voxels, voi.voxels).any()})
    assert all(capsules)
    assert not capsules[0] & capsules[1]


def test_one_bundle_runs_from_the_brainstem_to_the_motor_cortex_on_each_side(bundles):
    for side in (-1, 1):
        stops = [Region.box((side * x, -25, z), size_mm=(width, 30, 6)) for x, z, width in ((8, -25, 16), (25, 55, 40))]
        shares = [np.mean(meets(b.fibres, stops[0]) & meets(b.fibres, stops[1])) for b in bundles if len(b.fibres)]
        assert max(shares) > 0.7


def test_padding_storage_order_and_threads_change_no_voxelwise_bundle():
    dti = reloaded("sample", lambda dwi: dwi.padded((9, 2, 0), (4, 11, 30)).reordered((1, 2, 0), (1, -1, -1)))
    found = autovoi.reconstruct(dti, autovoi.find_vois(dti, method="voxelwise", threads=1), threads=1)
    expected = autovoi.reconstruct(scan("sample"), autovoi.find_vois(scan("sample"), method="voxelwise"))
    assert found.vois.chosen == expected.vois.chosen
    assert phantoms.same_bundles(found, expected, 1e-3)


def test_the_values_chosen_are_shown_and_repeat_the_result_when_given(bundles):
    assert np.array_equal(autovoi.find_vois(bundles.analysis, **bundles.vois.chosen).labels, bundles.vois.labels)
    voi = bundles.vois[8]
    alone = bundles.vois.delete(*(other for other in bundles.vois if other is not voi))
    given = autovoi.reconstruct(
        bundles.analysis, alone, seeds=bundles[8].details["seeds_per_voxel"], planes=bundles.chosen["planes"]
    )
    assert given[8].statistics == pytest.approx(bundles[8].statistics, rel=1e-6)


def test_reception_planes_lie_across_the_vois_own_axis():
    axis = np.array([2, 2, 1]) / 3
    dti = phantoms.field_dti(lambda p: axis * (np.linalg.norm(np.cross(p, axis), axis=-1, keepdims=True) < 8))
    vois = autovoi.find_vois(dti, count=1)
    assert (vois.labels > 0).sum() > 0.8 * (dti.fa > 0.5).sum()
    assert all(phantoms.angles(plane.normal_ras, axis) < 1 for plane in vois.planes(1).reception)


def test_a_rule_only_takes_fibres_away(bundles):
    vois = bundles.vois.delete(*list(bundles.vois)[1:])
    middle = np.median(bundles[1].fibres.points_ras, axis=0)
    found = autovoi.reconstruct(bundles.analysis, vois.with_rules(1, [Rule("not", Region.box(middle, size_mm=20))]))[1]
    assert found.rejections["met_not"] > 0
    assert len(found.fibres) + found.rejections["met_not"] == len(bundles[1].fibres)


def test_a_scan_with_no_white_matter_says_so(tmp_path):
    dti = phantoms.field_dti(lambda _: [0.0, 0, 0], shape=(8, 8, 8))
    for method in ("refined", "paper"):
        result = autovoi.reconstruct(dti, autovoi.find_vois(dti, method=method))
        assert "No region is anisotropic enough" in result.warnings[0]
        assert (result.save(tmp_path / method) / "bundles.csv").read_text().startswith("name,")
