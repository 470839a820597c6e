"""An editor and help() teach the API."""

import inspect
import re
import typing

import pytest
import SimpleITK as sitk

import autovoi
from autovoi.core import keywords
from autovoi.core.columns import COLUMNS
from autovoi.core.findings import Subject, restored, stored
from autovoi.core.parameters import MEASURES, PARAMETERS, names

FUNCTIONS = [name for name in autovoi.__all__ if inspect.isfunction(getattr(autovoi, name))]
MEMBERS = {
    "Analysis": "affine mask fa v1 tensors measure free findings notes warnings",
    "Vois": "labels mask planes create union intersection difference add_voxels remove_voxels delete rename "
    "with_seeding with_reception with_rules findings notes warnings",
    "Bundles": "table profiles save findings notes warnings",
    "Bundle": "fibres stops rejections",
    "Streamlines": "lengths_mm take",
    "Region": "plane box mask moved",
}
PUBLIC = {name: getattr(autovoi, name) for name in FUNCTIONS} | {
    f"{kind}.{member}": getattr(getattr(autovoi, kind), member) for kind in MEMBERS for member in MEMBERS[kind].split()
}


@pytest.fixture(scope="module")
def scan(swirl_dwi, tmp_path_factory):
    return autovoi.load(swirl_dwi.save(tmp_path_factory.mktemp("scan")))


@pytest.mark.parametrize("name", PUBLIC)
def test_help_describes_each_parameter(name):
    member = PUBLIC[name]
    text = inspect.getdoc(member)
    assert text
    expected = set(inspect.signature(member).parameters) - {"self"} if callable(member) else set()
    if "parameters" in expected:
        (typed,) = typing.get_args(member.__annotations__["parameters"])
        expected = expected - {"parameters"} | set(typed.__annotations__)
    assert set(re.findall(r"^    (\w+): \S", text, re.MULTILINE)) == expected


def test_help_gives_the_job_s_own_defaults():
    def entry(function, name):
        return " ".join(re.search(rf"^    {name}: .*?(?=^    \w|\Z)", function.__doc__, re.M | re.S)[0].split())

    assert entry(autovoi.propagate, "tracker").endswith("Default: rk2.")
    assert entry(autovoi.reconstruct, "tracker").endswith("Default: euler; deflection with the paper's method.")
    assert entry(autovoi.track, "seeds").endswith("From 1 to 10000. Default: 3.")


def test_the_typed_keywords_are_those_of_the_parameter_table():
    hints = typing.get_type_hints(keywords.AllKeywords)
    assert set(hints) == set(PARAMETERS) - set(names("scan"))
    assert set(keywords.TrackingKeywords.__annotations__) == set(names("tracking", "measures"))
    for name in hints:
        parameter = PARAMETERS[name]
        assert (str if parameter.choices else parameter.kind) in (hints[name], *typing.get_args(hints[name]))


def test_results_are_of_the_public_classes_and_support_in(scan):
    vois = autovoi.find_vois(scan)
    bundles = autovoi.reconstruct(scan, vois, seeds=1)
    found = (scan, vois, vois[1], vois.planes(1), bundles, bundles[1], bundles[1].fibres, bundles[1].status)
    classes = ["Analysis", "Vois", "Voi", "Planes", "Bundles", "Bundle", "Streamlines", "Status"]
    assert [type(item) for item in found] == [getattr(autovoi, name) for name in classes]
    for collection in (vois, bundles):
        assert all(key in collection for key in (1, "voi_001", collection[1]))
        assert not any(key in collection for key in (999, "CST_L", None))


def idle(result):
    about = [str(finding) for finding in result.findings if finding.subject == Subject.PARAMETERS]
    assert set(about) <= set(result.notes)
    return [text.split()[2] for text in about]


def test_a_parameter_without_effect_gets_a_note(scan, swirl_dwi, tmp_path):
    seed = autovoi.Region.box((0, 0, 0), size_mm=20)
    assert idle(autovoi.track(scan, seed, tracker="rave", noise=0.3, step_mm=0.7)) == []
    assert idle(autovoi.track(scan, seed, tracker="fact", step_mm=0.7)) == ["step_mm"]
    assert idle(autovoi.track(scan, seed, placement="fixed", random_seed=3)) == ["random_seed"]

    atlas = autovoi.save_rois(scan, autovoi.track(scan, seed), tmp_path / "atlas")
    sitk.WriteTransform(sitk.AffineTransform(3), str(tmp_path / "same.tfm"))
    parameters = {"planes": 5, "noise": 3, "power": 9, "fusion": "single", "mir": 0.2, "seeds": 1}
    tracts = autovoi.find_tracts(scan, atlas=atlas, transform=tmp_path / "same.tfm", **parameters)
    assert idle(tracts) == ["mir", "planes", "noise", "power", "fusion"]

    vois = autovoi.find_vois(scan, count=4, seeds=1)
    assert idle(vois) == ["seeds"]
    assert idle(autovoi.reconstruct(scan, vois)) == []
    assert idle(autovoi.load(swirl_dwi.save(tmp_path), tensor_unit="m2/s", series=3)) == ["tensor_unit", "series"]


def test_the_command_line_prints_that_note(cli, swirl_dwi, tmp_path):
    printed = cli("track", swirl_dwi.save(tmp_path), "--whole-brain", "--power", 3, "-o", tmp_path / "a.tck")
    assert "Note: The parameter power has no effect here: the euler tracker does not use it." in printed.err


def test_findings_come_back_from_their_stored_form_and_from_the_first_release_s_sentences(scan):
    findings = autovoi.find_vois(scan, count=5000, seeds=1).findings
    assert [finding.severity for finding in findings] == ["warning", "note"]
    assert restored({"findings": stored(findings)}) == findings
    old = restored({"notes": ["Read."], "warnings": ["Apply the correction with --fix-gradients."]})
    assert [(f.severity, f.subject) for f in old] == [("note", "other"), ("warning", "orientation")]


def test_every_status_and_measure_is_explained():
    assert all(status.meaning.endswith(".") for status in autovoi.Status)
    assert {name for name in MEASURES if COLUMNS[name].unit == "mm2/s"} == {"md", "ad", "rd", "trace", "md_t"}
