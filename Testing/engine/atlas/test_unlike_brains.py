"""Brains and slabs that are unlike the atlas's, made from the sample so that the right tracts are known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import autovoi
from autovoi.bundles.coverage import Coverage
from autovoi.core.grid import translation
from autovoi.models.dti import DTI
from autovoi.registration.midline import midline_of
from autovoi.registration.warp import Warp, points_of
from support import patients, raw_scans, variations
from support.data import scan

MAIN = ["CST", "AF", "IFO", "CG"]


@cache
def healthy():
    return autovoi.find_tracts(scan("sample"), only=[*MAIN, "STR_L", "CC_body"])


def head(side=1):
    return patients.Head(raw_scans.raw("sample"), healthy(), side)


def tracts_of(patient, folder, only, **options):
    dti = autovoi.load(patient.dwi.save(folder), correct="none")
    return autovoi.find_tracts(dti, only=only, **options)


def as_they_were(found, patient, names, least=0.85):
    assert {name: found[name].status for name in names} == dict.fromkeys(names, "ok")
    scores = {name: patient.agreement(found[name], healthy()) for name in names}
    assert min(scores.values()) > least, scores


def on(side):
    return [f"{tract}_{side}" for tract in MAIN]


def test_after_a_hemispherectomy_the_other_side_is_as_it_was(tmp_path):
    patient = head().hemispherectomy()
    found = tracts_of(patient, tmp_path, MAIN)
    as_they_were(found, patient, on("L"))
    assert not any(len(found[name].fibres) for name in on("R"))
    assert "usual place is fluid" in found["AF_R"].reason
    assert found.lesion.push == 0 and found.lesion.mask[found.dti.stored.to_canonical(patient.lesion)].mean() > 0.9


@pytest.mark.long
@pytest.mark.parametrize("how", ["with its mask", "with lesion none", "with no signal there"])
def test_and_so_it_is_however_the_lost_side_is_given(how, tmp_path):
    patient, lesion = head(-1).hemispherectomy(), None
    if how == "with no signal there":
        patient.dwi.signal[patient.lesion] = 0
    else:
        lesion = "none" if how == "with lesion none" else autovoi.Region.mask(patient.lesion, patient.dwi.affine)
    found = tracts_of(patient, tmp_path, MAIN, lesion=lesion)
    as_they_were(found, patient, on("R"))
    assert not any(len(found[name].fibres) for name in ("AF_L", "IFO_L", "CG_L"))
    stump = found["CST_L"]  # the brainstem is still there
    assert stump.status != "ok" and np.sum(stump.fibres.points_ras[:, 0]) <= 0


@pytest.mark.long
def test_wide_ventricles_are_called_so_and_are_no_lesion(tmp_path):
    patient = head().wide_ventricles()
    found = tracts_of(patient, tmp_path, ["CST", "CG"])
    assert found.lesion is None and "lateral ventricles are wide" in " ".join(found.notes)
    as_they_were(found, patient, ["CST_L", "CST_R", "CG_L", "CG_R"])


def test_healthy_ventricles_get_no_remark():
    assert "ventricles" not in " ".join(healthy().notes)


@pytest.mark.long
def test_tracts_follow_a_shifted_midline(tmp_path):
    patient = head().shifted_midline()
    as_they_were(tracts_of(patient, tmp_path, ["CST", "CG"]), patient, ["CST_L", "CST_R", "CG_L", "CG_R"])


@pytest.mark.long
def test_an_old_infarct_pushes_nothing(tmp_path):
    patient = head(-1).infarct(old=True)
    found = tracts_of(patient, tmp_path, MAIN)
    assert found.lesion.push == 0 and found["AF_L"].status != "ok"
    as_they_were(found, patient, [*on("R"), "CG_L"])


def test_tracts_that_end_at_the_slab_s_edge_say_so_and_have_no_nodes_beyond_it(tmp_path):
    patient = head().cut_off()
    found = tracts_of(patient, tmp_path, ["CST_L", "STR_L", "CC_body", "IFO_L"])
    assert [found[name].status for name in ("CST_L", "STR_L", "CC_body")] == ["partly_covered"] * 3
    assert "limit of tractography" not in found["CST_L"].reason
    as_they_were(found, patient, ["IFO_L"])

    def places(result):
        rows = [row for row in result.profiles() if row["name"] == "CST_L"]
        return np.array([[row[f"{axis}_mm"] for axis in "ras"] for row in rows], float)

    apart = np.linalg.norm(places(found) - places(healthy()), axis=1)
    assert np.isnan(apart[-5:]).all() and np.isfinite(apart[10:65]).all()
    assert np.nanmax(apart) < 5


def test_a_slab_that_ends_in_the_lower_brainstem_cuts_nothing_off_even_with_a_hole_in_its_mask():
    dti, tract = scan("sample").dti, healthy()["CST_L"]
    points, line = dti.grid.centres_ras(dti.voxels), tract.course.line_ras
    for lowest, is_cut in ((8, False), (25, True)):
        kept = (points[:, 2] > line[lowest, 2]) & (np.linalg.norm(points - line[35], axis=1) > 3)
        slab = DTI(
            dti.stored, dti.volume(kept), dti.brain_tensors[kept], dti.brain_eigenvalues[kept], dti.brain_v1[kept]
        )
        assert bool(Coverage.of(tract.fibres, tract.course, slab).beyond_mm) == is_cut


def test_a_tract_in_a_badly_fitted_place_is_doubtful_and_the_others_are_not():
    warp = healthy().registration.warp
    is_right = np.clip(points_of(warp.grid)[..., :1] / 15, 0, 1)
    wrong = replace(warp, displacement=warp.displacement + is_right * [0, 12, -12])
    found = autovoi.find_tracts(scan("sample"), only=["CST", "IFO"], transform=wrong)
    assert found["CST_L"].status == found["IFO_L"].status == "ok"
    assert found["CST_R"].status != "ok" and found["IFO_R"].status != "ok"
    assert [protocol.name for protocol in found.protocols if protocol.misfit > 0.3] == ["CST_R", "IFO_R"]


def test_a_tract_on_the_wrong_side_of_the_midline_is_never_given():
    warp = healthy().registration.warp
    collapsed = Warp(translation([-45, 0, 0]) @ warp.affine, warp.grid, warp.displacement)
    found = autovoi.find_tracts(scan("sample"), only=on("L"), transform=collapsed)
    assert {(bundle.status, len(bundle.fibres)) for bundle in found} == {("registration_failed", 0)}
    assert "wrong side of the scan's midline" in " ".join(found.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_the_midline_is_found_from_the_cerebellum_and_brainstem_alone(seed):
    dti, warp, random = scan("sample").dti, healthy().registration.warp, np.random.default_rng(seed)
    x, y, z = warp.to_source(dti.grid.centres_ras(dti.voxels)).T
    kept = (x * random.choice([-1, 1]) > 0) | ((z < -14) & (y < -15))
    rest = DTI(dti.stored, dti.volume(kept), dti.brain_tensors[kept], dti.brain_eigenvalues[kept], dti.brain_v1[kept])
    midline = midline_of(rest, rest.mask, variations.turn("yz"[seed % 2], random.uniform(-8, 8)))
    on_it = warp.from_source(np.array([[0.0, -35, -25], [0, -10, 20]]))
    assert np.abs(midline.right_of_mm(on_it)).max() < 6 and midline.rightward[0] > 0.95
