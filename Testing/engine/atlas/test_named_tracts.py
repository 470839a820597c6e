import csv
import json
import re
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi import InputError, Region, Rule
from autovoi.bundles.streamlines import Streamlines
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.tracts.atlas.folders import BUILT_IN
from support import phantoms, variations
from support.data import at_hand, scan, scan_path, uncorrected
from support.reference_tracts import reference_tracts
from support.scoring import PAPER_TRACTS, kappa, named_scores, paper_mean, sampled_voxels
from support.variations import MIRROR, agreement_by_tract, landmark_tracts, reloaded, tracts

SIDED = ["CST", "CG", "IFO", "SLF", "AF", "ILF", "UF", "ATR", "STR", "OR", "FX"]


def test_every_tract_is_found_on_its_own_side():
    found = tracts("sample")
    assert {b.name for b in found} == {
        "CC",
        "CC_genu",
        "CC_body",
        "CC_splenium",
        "MCP",
        *(t + s for t in SIDED for s in ("_L", "_R")),
    }
    assert {b.status for b in found} == {"ok"}
    for tract in SIDED:
        assert found[f"{tract}_L"].fibres.points_ras[:, 0].mean() < -3
        assert found[f"{tract}_R"].fibres.points_ras[:, 0].mean() > 3


@pytest.mark.long
def test_agreement_with_the_references():
    scores = [named_scores(tracts(name), reference_tracts(name)) for name in ("sample", *at_hand("siemens", "philips"))]
    assert min(score[tract] for score in scores for tract in PAPER_TRACTS) > 0.4
    assert min(map(paper_mean, scores)) >= 0.68


@pytest.mark.long
def test_a_mirrored_scan_gives_mirrored_tracts_with_the_other_names():
    found = landmark_tracts(reloaded("sample", lambda dwi: dwi.moved(MIRROR)), only=PAPER_TRACTS)
    assert (
        min(
            agreement_by_tract(found, tracts("sample"), nib.affines.from_matvec(MIRROR), variations.other_side).values()
        )
        > 0.75
    )


@pytest.mark.long
def test_a_head_turned_in_the_slab_keeps_its_sides():
    turn = variations.turn("z") @ variations.turn("y", 10)
    found = landmark_tracts(variations.turned_in_the_slab("sample", turn), only=PAPER_TRACTS)
    assert min(agreement_by_tract(found, tracts("sample"), nib.affines.from_matvec(turn.T)).values()) > 0.6


def test_a_head_back_to_front_is_named_by_its_anatomy_and_flagged(request):
    tracts("sample")  # made finely, for the other tests too
    request.getfixturevalue("coarse_registration")
    turn = variations.turn("z", 180)
    found = landmark_tracts(reloaded("sample", lambda dwi: dwi.moved(turn)), only="CST_L")
    assert agreement_by_tract(found, tracts("sample"), nib.affines.from_matvec(turn.T))["CST_L"] > 0.75
    assert found["CST_L"].status == "doubtful_registration"
    assert "left and right may be exchanged" in found.warnings[0]


@pytest.mark.long
def test_padding_changes_no_tract():
    found = landmark_tracts(reloaded("sample", lambda dwi: dwi.padded((7, 12, 3), (10, 0, 21))), only=PAPER_TRACTS)
    assert min(agreement_by_tract(found, tracts("sample")).values()) > 0.95


@pytest.mark.long
def test_the_two_siemens_scans_of_one_head_agree():
    scores = variations.retest_agreement()
    assert np.mean([scores[name] for name in PAPER_TRACTS if name != "MCP"]) >= 0.70
    assert tracts("straight")["MCP"].status == "outside_scan"


@pytest.mark.long
def test_a_tract_outside_the_slab_says_so():
    def without_the_lowest_slices(dwi):
        above = phantoms.world_points(dwi.signal.shape[:3], dwi.affine)[..., 2] > -22
        return replace(dwi, signal=dwi.signal * above[..., None])

    found = landmark_tracts(reloaded("sample", without_the_lowest_slices), only="MCP,CG_L")
    assert agreement_by_tract(found, tracts("sample"))["CG_L"] > 0.7
    missing = found["MCP"]
    assert (missing.status, missing.statistics["fa"]) == ("outside_scan", None)
    assert "does not show that the tract is absent" in missing.reason


def test_what_is_not_a_brain_gets_no_named_tract(swirl, coarse_registration):
    found = landmark_tracts(phantoms.dti_of(*swirl), only="CST,CC")
    assert {(bundle.status, len(bundle.fibres)) for bundle in found} == {("registration_failed", 0)}
    assert "says nothing about the patient's tracts" in found.warnings[0]


def test_vois_are_named_after_their_tracts():
    found = tracts("sample")
    named = [voi for voi in found.vois if re.fullmatch(r"[A-Z]+_[LR]_\d+", voi.name)]
    assert len(named) > 10
    assert all((found.dti.grid.centres_ras(voi.voxels)[:, 0].mean() < 0) == ("_L_" in voi.name) for voi in named)


def test_the_command_writes_tracts_profiles_and_a_report(tmp_path, cli):
    cli("tracts", scan_path("sample"), "-o", tmp_path, "--atlas", "landmarks", "--only", "cst,CC_genu", "--threads", 1)
    assert phantoms.same_fibres(read_fibres(tmp_path / "tracts" / "CST_L.vtp"), tracts("sample")["CST_L"].fibres)
    with (tmp_path / "profiles.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["name"] == "CST_R"]
    assert len(rows) == 100
    heights = [float(row["s_mm"]) for row in rows if row["s_mm"]]
    assert heights[0] < -20 < 50 < heights[-1]
    assert "CST,,fa," in (tmp_path / "left_right.csv").read_text()
    assert (rows[0]["runs_from"], rows[0]["nodes_on"]) == ("brainstem", "centre_line")
    assert "landmark regions of interest" in (tmp_path / "report.html").read_text("utf-8")
    assert json.loads((tmp_path / "run.json").read_text())["registration"]["correlation"] > 0.8
    assert "There is no tract 'XYZ'" in cli("tracts", "unread.nii", "-o", tmp_path / "b", "--only", "XYZ", status=2).err


def test_typed_names_stay_text_in_every_file(tmp_path):
    dti = scan("sample")
    vois = autovoi.find_vois(dti, method="paper", mir=0.3).rename(1, "=<script>../é")
    autovoi.reconstruct(dti, vois, seeds=1).save(tmp_path)
    assert "<script>" not in (tmp_path / "report.html").read_text("utf-8")
    assert "\n'=<script>../é," in (tmp_path / "bundles.csv").read_text("utf-8")
    assert (tmp_path / "bundles" / "script_é.vtp").exists()


def test_an_atlas_in_xtracts_layout(tmp_path):
    template = nib.load(BUILT_IN / "template.nii.gz")
    x, y, z = np.moveaxis(phantoms.world_points(template.shape, template.affine), -1, 0)
    masks = {
        "seed": (x < -3) & (x > -24) & (np.abs(y + 15) < 10) & (z == -14),
        "target1": (x < 0) & (z == 30),
        "exclude": x == 2,
        "stop": z >= 40,
    }
    (tmp_path / "cst_l").mkdir()
    for name, mask in masks.items():
        nib.save(nib.Nifti1Image(mask.astype(np.uint8), template.affine), tmp_path / "cst_l" / f"{name}.nii.gz")
    found = autovoi.find_tracts(scan("sample"), atlas=tmp_path)
    points = found["cst_l"].fibres.points_ras
    assert len(found["cst_l"].fibres) > 50
    assert points[:, 0].max() < 4
    assert 36 < points[:, 2].max() < 50
    assert any("cropped" in ends for ends in found["cst_l"].stops)
    assert "no template.nii.gz" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[roi]\n[tract.A]\ninclude=['a']", "'a', which is not defined"),
        ("[roi]\na=[{x=[0,1]}]\n[tract.A]\ninclde=['a']", "unknown key 'inclde'"),
        ("[roi]\na=[{x=[0,1]}]\n[tract.A]\nexclude=['a']", "neither a seed nor an include"),
        ("[roi]\na=[{x=[1,0]}]\n[tract]", "empty range"),
        ("format_version=3", "Update AutoVOISeeding"),
        ("[roi", "not an atlas description"),
    ],
)
def test_a_faulty_atlas_is_explained(tmp_path, text, message):
    (tmp_path / "atlas.toml").write_text(text)
    with pytest.raises(InputError, match=f"atlas.toml: .*{message}"):
        autovoi.find_tracts(scan("sample"), atlas=tmp_path)


@pytest.mark.parametrize("name", ["warped", *at_hand("siemens")])
@pytest.mark.long
def test_saved_rois_and_rules_apply_to_another_scan(tmp_path, name):
    above = [Rule("or", Region.plane((-20, y, 56), (0, 0, 1), size_mm=(40, 10))) for y in (-25, -15)]
    rules = [
        *above,
        Rule("not", Region.plane((2, 0, 0), (1, 0, 0), size_mm=300)),
        Rule("and", Region.box((-22, -17, 8), size_mm=20)),
    ]
    own = autovoi.track(
        scan("sample"), Region.box((-13, -15, -14), size_mm=(20, 20, 5)), rules=rules, name="mine", seeds=10
    )
    autovoi.save_rois(own.analysis, own, tmp_path / "set")
    if name == "warped":
        other, voxels = variations.another_brain(), sampled_voxels(own["mine"].fibres, own.dti.grid)
        expected = variations.carried_by_the_warp(own.dti.grid.mask_of(voxels), own.analysis, other)
    else:
        other, expected = uncorrected(name), reference_tracts(name)["CST_L"]
    found = autovoi.find_tracts(other, atlas=tmp_path / "set")
    assert [roi.role for roi in found.protocols[0].rois] == ["any", "any", "exclude", "include", "seed"]
    assert kappa(sampled_voxels(found["mine"].fibres, found.dti.grid), expected) > 0.5


def test_clustering_parts_two_real_tracts():
    ifo, uf = (tracts("sample")[name].fibres for name in ("IFO_L", "UF_L"))
    labels = autovoi.cluster(Streamlines.joined([ifo, uf]))
    assert abs(labels[: len(ifo)].mean() - labels[len(ifo) :].mean()) > 0.97


@pytest.mark.parametrize("place", variations.CLICKS)
@pytest.mark.long
def test_one_click_gives_the_expected_bundle(place):
    assert (
        variations.click_agreement("sample", place, reference_tracts)
        > {"splenium": 0.38, "cingulum": 0.5, "internal capsule": 0.3}[place]
    )
