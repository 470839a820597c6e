"""Lesions of known shape and push, grown in a real scan."""

from functools import cache

import numpy as np
import pytest

import autovoi
from autovoi.core.work import Work
from autovoi.jobs.requests import TractsRequest
from autovoi.models.dti import DTI
from autovoi.planning.lesions.detection import abnormal_region
from autovoi.tracts.atlas.folders import built_in_template
from autovoi.tracts.placement import detected_lesion, place_atlas
from support import lesions, raw_scans
from support.data import scan

NEAR = ["CST_R", "SLF_III_R", "STR_R"]


@cache
def healthy():
    return autovoi.find_tracts(scan("sample"), only=[*NEAR, "CST_L"])


def grown(made, folder):
    brain = autovoi.Region.mask(scan("sample").mask, scan("sample").affine)
    dwi, lesion, with_oedema = lesions.with_lesion(raw_scans.raw("sample"), made, brain)
    dti = autovoi.load(dwi.save(folder), correct="none")
    return dti, lesion.on(dti.grid), with_oedema.on(dti.grid), lesions.pushed_voxels(healthy(), made, dti.grid)


@pytest.fixture(scope="module")
def lobed(tmp_path_factory):
    made = lesions.lobed_tumour(lesions.place_on(healthy()["CST_R"], 0.7, outward_mm=10))
    return grown(made, tmp_path_factory.mktemp("lobed"))


def scores(found, expected):
    return [lesions.agreement(bundle, expected[bundle.name], found.dti.grid) for bundle in found]


def share_of_points(bundle, mask, grid):
    return mask.ravel()[grid.voxels_at(bundle.fibres.points_ras)].mean()


def test_pushed_tracts_are_followed_through_oedema_and_not_into_the_tumour(lobed):
    dti, lesion, with_oedema, expected = lobed
    found = autovoi.find_tracts(dti, only=[*NEAR, "CST_L"], lesion=lesion)
    assert found.lesion.given and found.lesion.push > 0.3
    assert np.mean(scores(found, expected)) > 0.75 and min(scores(found, expected)) > 0.6
    assert lesions.agreement(found["CST_R"], expected["CST_R"], dti.grid) > 0.75
    near, far = found["CST_R"].row(), found["CST_L"].row()
    assert near["lesion_distance_mm"] < 2 and far["lesion_distance_mm"] > 10
    assert near["oedema_share"] > 0.1 and far["oedema_share"] < 0.01
    assert share_of_points(found["CST_R"], lesion, dti.grid) < 0.01
    assert found.lesion.oedema[with_oedema & ~lesion].mean() > 0.5
    assert with_oedema[found.lesion.oedema].mean() > 0.8


@pytest.mark.long
def test_with_no_mask_the_region_is_noticed_and_called_no_diagnosis(lobed):
    dti, lesion, with_oedema, expected = lobed
    found = autovoi.find_tracts(dti, only=NEAR)
    assert not found.lesion.given
    assert found.lesion.mask[lesion].mean() > 0.9 and with_oedema[found.lesion.mask].mean() > 0.9
    assert any("no diagnosis" in warning and found.lesion.in_words() in warning for warning in found.warnings)
    assert np.mean(scores(found, expected)) > 0.7
    assert place_atlas(dti.dti, TractsRequest(only="CST_R", lesion="none"), Work()).lesion is None


def test_a_mass_at_the_surface_is_noticed_though_a_registration_could_bend_around_it():
    model = scan("sample").dti
    centre = lesions.place_on(healthy()["SLF_III_R"], 0.2, outward_mm=10)
    inside = np.linalg.norm(model.grid.centres_ras(model.voxels) - centre, axis=1) < 24
    tensors = model.brain_tensors.copy()
    tensors[inside] = 1.2e-3 * np.array([1, 0, 0, 1, 0, 1])
    changed = DTI.build(model.stored, model.mask, tensors, [], Work())
    found = abnormal_region(changed, built_in_template(), built_in_template(), Work())[model.mask]
    assert found[inside].mean() > 0.85 and inside[found].mean() > 0.85


@pytest.mark.long
def test_a_cavity_pushes_nothing_and_what_it_cuts_is_not_ok(tmp_path):
    made = lesions.cavity(lesions.place_on(healthy()["SLF_III_R"], 0.5))
    dti, lesion, _, expected = grown(made, tmp_path)
    found = autovoi.find_tracts(dti, only=["SLF_III_R", "CST_L"], lesion=lesion)
    assert found.lesion.push == 0
    assert found["SLF_III_R"].status != "ok"
    assert found["CST_L"].status == "ok" and lesions.agreement(found["CST_L"], expected["CST_L"], dti.grid) > 0.93


def test_a_small_patch_is_no_abnormal_region_on_a_scan_with_a_ghost(monkeypatch):
    model = scan("sample").dti
    centre = lesions.place_on(healthy()["CST_L"], 0.7)
    for radius, noticed in ((12, False), (20, True)):
        ball = model.volume(np.linalg.norm(model.grid.centres_ras(model.voxels) - centre, axis=1) < radius)
        monkeypatch.setattr("autovoi.tracts.placement.abnormal_region", lambda *_, ball=ball: ball)
        assert detected_lesion(model, built_in_template(), False, Work()) is not None
        assert (detected_lesion(model, built_in_template(), True, Work()) is not None) == noticed


def test_a_healthy_scan_has_no_abnormal_region():
    assert healthy().lesion is None and "lesion_distance_mm" not in healthy()["CST_L"].row()


def test_masks_that_cannot_be_a_lesion_are_refused():
    dti = scan("sample")
    with pytest.raises(autovoi.InputError, match="may be a brain mask"):
        autovoi.find_tracts(dti, lesion=dti.mask)
    with pytest.raises(autovoi.InputError, match="misses the brain"):
        autovoi.find_tracts(dti, lesion=~dti.mask)


def test_a_lesion_of_one_voxel_is_measured_and_moves_nothing():
    dti = scan("sample")
    mask = dti.grid.mask_of(dti.grid.voxels_at(lesions.place_on(healthy()["CST_L"], 0.6)[None]))
    found = autovoi.find_tracts(dti, only="CST_L", lesion=mask)
    assert found.lesion.push == 0 and found["CST_L"].row()["lesion_distance_mm"] == 0
    assert scores(found, lesions.pushed_voxels(healthy(), lesions.Made(()), dti.grid))[0] > 0.93
