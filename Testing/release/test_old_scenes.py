"""Scenes that earlier releases saved: of a DWI node, of a DTI node that importScan made, and of a plan."""

import zipfile

import pytest

from release.pins import (
    FIRST,
    MADE_IN,
    SECOND,
    differences,
    fibres_in,
    lines_of,
    only,
    planning_facts,
    read_json,
    rows,
    scene_facts,
    share_repeated,
    summary_of,
)


@pytest.fixture(params=["scene-dwi", "scene-imported"])
def saved(request, app, logic, pinned):
    """Opens the scene, and gives what it showed when it was saved."""
    assert app.scene.ReadFromMRB(str(pinned / f"{request.param}.mrb"), True)
    assert logic.needsRestoring()
    logic.restore()
    return read_json(pinned / f"{request.param}.json")


def test_it_opens_whole_and_tracking_again_gives_its_fibres(logic, saved):
    assert differences(scene_facts(logic), saved) == []
    logic.reconstruct(random_seed=5)
    assert differences(scene_facts(logic)["bundles"], saved["bundles"]) != []
    logic.reconstruct(random_seed=4)
    for name in saved["tracts"]:
        logic.retrackTract(name)
    assert differences(scene_facts(logic), saved) == []


def test_work_goes_on_and_is_saved_again(release, app, logic, saved, pinned):
    logic.removeRule(1, 0)
    assert logic.rules(1) == []
    gained = logic.voiTable()[0]["fibres"] - saved["vois"][0]["fibres"]
    assert gained > 0 if release is FIRST else gained == 0  # the later scenes' box meets no fibre
    logic.undo()
    assert app.scene.WriteToMRB(str(pinned / "again.mrb"))
    app.scene.Clear()
    assert app.scene.ReadFromMRB(str(pinned / "again.mrb"), True)
    logic.restore()
    assert differences(scene_facts(logic), saved) == []
    logic.exportTracts("out")
    assert list(fibres_in(pinned / "out")) == list(saved["tracts"])


def test_an_imported_scan_still_knows_its_files(release, app, logic, pinned):
    assert app.scene.ReadFromMRB(str(pinned / "scene-imported.mrb"), True)
    logic.exportBundles("out")
    inputs = read_json(release.folder / "run" / "run.json")["inputs"]
    assert inputs["input"]["path"] == (MADE_IN / "dwi.nii.gz").as_posix()
    assert differences(read_json(pinned / "out" / "run.json")["inputs"], inputs) == []


@only(FIRST)
def test_results_go_back_to_their_own_scan_if_another_was_chosen_when_it_was_saved(app, logic, pinned):
    assert app.scene.ReadFromMRB(str(pinned / "scene-dwi.mrb"), True)
    root = app.scene.GetSingletonNode("AutoVOISeeding", "vtkMRMLScriptedModuleNode")
    own = root.GetNodeReference("Input")
    other = app.scene.AddNewNodeByClass(own.GetClassName())
    other.CopyContent(own)
    other.GetImageData().GetPointData().GetScalars().Fill(1)
    root.SetNodeReferenceID("Input", other.GetID())
    assert root.GetParameter("FormatVersion") == "1"
    assert logic.restore().bundles
    assert logic.input()[0] is own
    assert int(root.GetParameter("FormatVersion")) > 1


@pytest.fixture
def plan(app, logic, pinned):
    """Opens the scene of a plan, and gives a function that lists how it differs from when it was saved."""
    # The scene names its scan's files, which hold the signal, in hexadecimal digits.
    old, new = (folder.as_posix().encode().hex().encode() for folder in (MADE_IN, pinned))
    with zipfile.ZipFile("scene-planned.mrb") as scene, zipfile.ZipFile("here.mrb", "w") as here:
        for name in scene.namelist():
            here.writestr(name, scene.read(name).replace(old, new))
    assert app.scene.ReadFromMRB(str(pinned / "here.mrb"), True)
    logic.restore()
    # The verdict is made anew, and that release did not remark on the phantom's slices of 4 mm.
    saved = read_json(pinned / "scene-planned.json") | {"verdict": "fair"}
    assert [check.name for check in logic.verdict().checks if check.grade != "good"] == ["slice_mm"]
    return lambda: differences(scene_facts(logic) | planning_facts(logic), saved)


@only(SECOND)
def test_packed_fibres_are_whole_before_any_call(app, logic, pinned):
    assert app.scene.ReadFromMRB(str(pinned / "scene-planned.mrb"), True)
    saved = read_json(pinned / "scene-planned.json")
    for name, figures in (saved["bundles"] | saved["tracts"]).items():
        (node,) = app.scene.GetNodesByClassByName("vtkMRMLModelNode", name)
        assert differences(summary_of(lines_of(node.GetPolyData())), figures, name) == []


@only(SECOND)
def test_a_plan_opens_whole_and_its_corrections_give_its_tracts_again(logic, plan):
    assert plan() == []
    logic.reconstruct()
    assert plan() == []
    for name, node in dict(logic.result().tracts).items():
        saved = [line.copy() for line in lines_of(node.GetPolyData())]
        assert share_repeated(lines_of(logic.retrackTract(name).tracts[name].GetPolyData()), saved) > 0.9, name


@only(SECOND)
def test_a_plan_is_corrected_further_saved_again_and_exported(app, logic, plan, pinned):
    def fibres():
        return {row["name"]: row["fibres"] for row in logic.tractTable()}

    before = fibres()
    logic.removeTractRule("upright_L", 0)
    assert fibres()["upright_L"] > before["upright_L"]
    logic.undo()
    assert app.scene.WriteToMRB(str(pinned / "again.mrb"))
    app.scene.Clear()
    assert app.scene.ReadFromMRB(str(pinned / "again.mrb"), True)
    logic.restore()
    assert plan() == []

    logic.exportTracts("out")
    assert {name: len(lines) for name, lines in fibres_in(pinned / "out").items()} == before
    assert (pinned / "out/lesion.nii.gz").exists() and (pinned / "out/anatomy/masks/upright_L.nii.gz").exists()
    assert all(row["odi"] and row["lesion_distance_mm"] for row in rows(pinned / "out/bundles.csv"))
    logic.showWay("tracts")
    assert set(logic.exportDicom("t1_dicom", "dicom").statuses) == set(before)
