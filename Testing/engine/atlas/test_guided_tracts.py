"""The built-in atlas of corridors and priors, on a real scan."""

import csv
import json
import re
from dataclasses import replace
from functools import cache

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi.core.colours import colour_of
from autovoi.core.tract_names import TractName
from autovoi.core.work import Work
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.tractometry.deviations import assessed
from autovoi.tracts.atlas.folders import BUILT_IN, read_atlas
from autovoi.tracts.atlas.names import built_in_names, colour_of_name, dicom_code_of, group_of
from autovoi.tracts.job import dissect_all
from autovoi.tracts.placement import Placement
from autovoi.tracts.protocols import Role, mask_of
from support import phantoms, variations
from support.capsule import Capsule, tensors_alone
from support.data import ROOT, scan, scan_path
from support.scoring import nearness

SOME = "CST,AF_L,CC_genu"


@cache
def healthy():
    return autovoi.find_tracts(scan("sample"), only=SOME)


def again(analysis, names=("CST_L", "CST_R"), threads=None, **parameters):
    """The healthy scan's placed protocols on a changed scan, which spares a registration."""
    protocols = tuple(protocol for protocol in healthy().protocols if protocol.name in names)
    settings = healthy().settings.changed(parameters)
    return dissect_all(Placement(protocols), analysis, None, settings, Work(threads))


def test_the_atlas_is_small_and_has_every_name():
    protocols = read_atlas(None).protocols
    assert sum(file.stat().st_size for file in BUILT_IN.iterdir()) < 5e6
    assert [(p.name, p.title, p.group, p.by_default) for p in protocols] == built_in_names()
    by_default = {protocol.name for protocol in protocols if protocol.by_default}
    assert len(protocols) >= 81 and len(by_default) >= 50
    assert by_default >= {p.name for p in read_atlas("landmarks").protocols} | {"FAT_L", "VOF_R", "SLF_III_L", "CA"}
    for protocol in protocols:
        assert [roi.role for roi in protocol.rois] == [Role.CORRIDOR, Role.START, Role.END]
        assert protocol.prior.orientation.vectors.any() and protocol.prior.core.cells.any()


def test_no_code_names_a_tract():
    """So a new one needs only the atlas's data. Texts for users may give one as an example."""
    names = {name for tract in built_in_names() for name in (tract.name, TractName.parse(tract.name).base)}
    names -= {"OR", "CA"}  # also a rule's operator, and a measure
    for file in (file for kind in ("py", "js") for file in ROOT.glob(f"AutoVOISeeding/**/*.{kind}")):
        code = re.sub(r'(?s)""".*?"""', "", file.read_text("utf-8"))
        assert names & set(re.findall(r'"(\w+)"', code)) == set(), file


def test_a_name_has_its_colour_group_and_code_in_any_atlas():
    assert colour_of_name("cst_l") == colour_of_name("CST_R") == colour_of(2) != colour_of_name("mine_L")
    assert [group_of(name) for name in ("af_r", "CST_hand_L", "mine")] == ["Association", "Projection", ""]
    assert dicom_code_of("CC_3") == dicom_code_of("CC") == ["88442005", "SCT", "corpus callosum"]
    assert dicom_code_of("SLF_II_L")[0] == "110704" and dicom_code_of("mine") is None


def test_the_two_sides_of_the_atlas_are_mirror_images():
    protocols = {protocol.name: protocol for protocol in read_atlas(None).protocols}
    for name in (name for name in protocols if name.endswith("_L")):
        left, right = protocols[name].prior, protocols[variations.other_side(name)].prior
        assert left.centre_line_ras[:, 0].mean() < 0
        assert left.seeds_per_ml == right.seeds_per_ml
        mirrored = right.orientation.at(right.centre_line_ras + 0.01) @ variations.MIRROR
        assert np.array_equal(left.orientation.at((right.centre_line_ras + 0.01) @ variations.MIRROR), mirrored)


def test_the_list_needs_no_scan(cli):
    lines = cli("tracts", "--list").out.splitlines()
    assert any(line.split() == ["CST_L", "Corticospinal", "tract,", "left"] for line in lines)
    assert sum(line.startswith("+") for line in lines) == sum(not tract.by_default for tract in built_in_names())
    assert "27 of 27" in cli("tracts", "--list", "--atlas", "landmarks").out
    assert "-o/--output" in cli("tracts", "scan.nii", status=2).err


def test_every_tract_is_found_on_its_own_side():
    found = autovoi.find_tracts(scan("sample"), only="all")
    assert len(found) == len(built_in_names()) and found.chosen["model"] == "crossing"
    assert {bundle.name: bundle.status for bundle in found if bundle.status != "ok"} == {}
    for bundle in found:
        if bundle.name.endswith("_L"):
            other = found[variations.other_side(bundle.name)]
            assert bundle.fibres.points_ras[:, 0].mean() < 0 < other.fibres.points_ras[:, 0].mean()
            assert bundle.details["seeds_per_ml"] == other.details["seeds_per_ml"]
    assert phantoms.same_fibres(found["CST_L"].fibres, healthy()["CST_L"].fibres)


def test_a_mirrored_scan_gives_mirrored_tracts_with_the_other_names():
    mirrored = variations.reloaded("sample", lambda dwi: dwi.moved(variations.MIRROR))
    found = autovoi.find_tracts(mirrored, only="CST,AF_R")
    back = nib.affines.from_matvec(variations.MIRROR)
    assert min(variations.agreement_by_tract(found, healthy(), back, variations.other_side).values()) > 0.8


@pytest.mark.parametrize("snr", [None, 20])
def test_no_fibre_crosses_an_isotropic_capsule(tmp_path, snr):
    capsule = Capsule(healthy())
    lesioned = capsule.in_dwi("sample", tmp_path, snr)
    for analysis, model in ((lesioned, "crossing"), (tensors_alone(lesioned), "tensor")):
        found = again(analysis)
        assert found.chosen["model"] == model
        assert not capsule.holds(found["CST_L"].fibres.points_ras, half_height_mm=1).any()
        assert found["CST_L"].status != "ok" and found["CST_R"].status == "ok"
        assert "Most fibres stop near" in found["CST_L"].reason


def test_a_healthy_head_has_one_deviation_at_most_and_none_in_the_corticospinal_tract():
    assert sum(bool(tract.deviations) for tract in healthy()) <= 1
    assert healthy()["CST_L"].deviations == healthy()["CST_R"].deviations == ()


def test_a_partial_lesion_is_told_at_its_place_and_lowers_the_sizes_on_its_side(tmp_path):
    capsule = Capsule(healthy(), partly=True)
    found = again(capsule.in_dwi("sample", tmp_path))
    found = assessed(replace(found, usual_fa=healthy().registration.fa_at(found.dti)), Work())
    (told,) = found["CST_L"].deviations
    assert capsule.holds(np.array(told.place_ras)) and found["CST_R"].deviations == ()
    assert 9 < int(re.search(r"over (\d+) mm", told.sentence)[1]) < 18  # the slab is 12 mm high, and the tract slants
    there = np.abs(found["CST_L"].course.line_ras[:, 2] - capsule.centre[2]) < 4
    cut, whole = (tracts["CST_L"].cross_sections_mm2[there].mean() for tracts in (found, healthy()))
    assert 0.4 < cut / whole < 0.65
    for measure in ("yield", "dense_volume_mm3"):
        left, right = (found[name].details[measure] / healthy()[name].details[measure] for name in ("CST_L", "CST_R"))
        assert 0 < left < 0.85
        assert right == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("tracker", ["peaks", "probabilistic"])
def test_a_prior_never_supplies_a_direction(tracker):
    """All of this brain's fibres run from front to back, and the atlas expects them to run upward."""
    model = scan("sample").dti
    tensors = phantoms.cigars(np.array([0, 1.0, 0])) * model.mask[..., None, None]
    found = again(phantoms.dti_of(tensors, model.affine), ["CST_L"], tracker=tracker, prior_strength=2)
    assert (len(found["CST_L"].fibres), found["CST_L"].status) == (0, "not_found")


def test_strength_zero_is_the_same_as_no_orientation_and_threads_change_nothing():
    (protocol,) = (protocol for protocol in healthy().protocols if protocol.name == "CST_L")
    bare = replace(protocol, prior=replace(protocol.prior, orientation=None))
    (without,) = dissect_all(Placement((bare,)), scan("sample"), None, healthy().settings, Work(3))
    (off,) = again(scan("sample"), ["CST_L"], threads=1, prior_strength=0)
    assert phantoms.same_fibres(off.fibres, without.fibres)
    assert 0 < off.details["yield"] < healthy()["CST_L"].details["yield"]


def test_the_command_reports_yield_and_density_and_repeats_itself(tmp_path, cli):
    printed = cli("tracts", scan_path("sample"), "-o", tmp_path, "--only", "CST", "--threads", 1).out
    details = healthy()["CST_L"].details
    assert phantoms.same_fibres(read_fibres(tmp_path / "tracts" / "CST_L.vtp"), healthy()["CST_L"].fibres)
    expected = f"CST_L {details['cross_section_mm2']:.0f} {details['seeds_per_ml']:.0f} {details['yield']:.1%} ok"
    assert expected in " ".join(printed.split())
    assert "set by the seeding" in printed and "set by the seeding" in (tmp_path / "report.html").read_text("utf-8")
    with (tmp_path / "left_right.csv").open() as stream:
        (row,) = (row for row in csv.DictReader(stream) if row["measure"] == "yield")
    assert float(row["left"]) == pytest.approx(details["yield"], rel=1e-3)
    assert json.loads((tmp_path / "run.json").read_text())["chosen"]["model"] == "crossing"


def test_saved_rois_keep_their_priors(tmp_path):
    autovoi.save_rois(scan("sample"), healthy(), tmp_path / "rois")
    saved = {protocol.name: protocol for protocol in read_atlas(tmp_path / "rois").protocols}
    for protocol in healthy().protocols:
        read, prior, dti = saved[protocol.name], protocol.prior, healthy().dti
        assert (read.title, read.group, read.end_names) == (protocol.title, protocol.group, protocol.end_names)
        assert read.prior.seeds_per_ml == prior.seeds_per_ml
        assert np.array_equal(read.prior.core.on(dti.grid), prior.core.on(dti.grid))
        centres = dti.grid.centres_ras(dti.voxels)
        assert np.allclose(read.prior.orientation.at(centres), prior.orientation.at(centres), atol=0.01)
        assert np.allclose(read.prior.centre_line_ras[[0, -1]], prior.centre_line_ras[[0, -1]], atol=0.01)
        for role in (Role.CORRIDOR, Role.START, Role.END):
            assert np.array_equal(mask_of(read.of_role(role), dti), mask_of(protocol.of_role(role), dti))
    assert json.loads((tmp_path / "rois" / "reference.json").read_text()) == {"format_version": 2}
    autovoi.save_rois(scan("sample"), healthy(), tmp_path / "rois", overwrite=True)


@pytest.mark.long
def test_guided_tracts_make_templates_and_are_propagated(tmp_path, request):
    one = replace(healthy(), items=(healthy()["CST_L"],), protocols=again(scan("sample"), ["CST_L"]).protocols)
    request.getfixturevalue("coarse_registration")
    for name in ("first", "second"):
        autovoi.add_template(scan("sample"), one, tmp_path / "lab", name=name)
    autovoi.average_templates(tmp_path / "lab", tmp_path / "average")
    for templates in ("lab", "average"):
        found = autovoi.find_tracts(scan("sample"), templates=tmp_path / templates)
        assert found.chosen["tracker"] == "probabilistic" and found["CST_L"].status == "ok"
        assert found["CST_L"].details["yield"] == pytest.approx(one["CST_L"].details["yield"], rel=0.35)
        assert variations.agreement_by_tract(found, one)["CST_L"] > 0.75
    (row,) = autovoi.evaluate_templates(tmp_path / "lab", tmp_path / "scores")["summary"]
    assert row["kappa"] > 0.8
    assert nearness(autovoi.propagate(scan("sample"), scan("sample"), one), one) > 0.7


def test_vois_are_found_only_for_who_reads_them_or_sets_their_parameters():
    assert "Merging" not in healthy().seconds
    asked = autovoi.find_tracts(scan("sample"), only=SOME, method="voxelwise")
    assert asked.vois is asked.used_vois is not None
    assert {"CST_L", "CST_R"} <= {voi.runs_as for voi in healthy().vois}
    assert healthy().used_vois is None
