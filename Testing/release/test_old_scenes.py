"""Scenes that the first release saved: one of a DWI node, and one of a DTI node that importScan made."""

import pytest

from release.pins import MADE_IN, PINNED, differences, fibres_in, read_json, scene_facts


@pytest.fixture(params=["scene-dwi", "scene-imported"])
def saved(request, app, logic, pinned):
    """Opens the scene, and gives what it showed when it was saved."""
    assert app.scene.ReadFromMRB(str(pinned / f"{request.param}.mrb"), True)
    assert logic.needsRestoring()
    logic.restore()
    return read_json(PINNED / f"{request.param}.json")


def test_it_opens_whole_and_tracking_again_gives_its_fibres(logic, saved):
    assert differences(scene_facts(logic), saved) == []
    logic.reconstruct(random_seed=5)
    assert differences(scene_facts(logic)["bundles"], saved["bundles"]) != []
    logic.reconstruct(random_seed=4)
    for name in saved["tracts"]:
        logic.retrackTract(name)
    assert differences(scene_facts(logic), saved) == []


def test_work_goes_on_and_is_saved_again(app, logic, saved, pinned):
    logic.removeRule(1, 0)
    assert logic.voiTable()[0]["fibres"] > saved["vois"][0]["fibres"]
    logic.undo()
    assert app.scene.WriteToMRB(str(pinned / "again.mrb"))
    app.scene.Clear()
    assert app.scene.ReadFromMRB(str(pinned / "again.mrb"), True)
    logic.restore()
    assert differences(scene_facts(logic), saved) == []
    logic.exportTracts("out")
    assert list(fibres_in(pinned / "out")) == list(saved["tracts"])


def test_an_imported_scan_still_knows_its_files(app, logic, pinned):
    assert app.scene.ReadFromMRB(str(pinned / "scene-imported.mrb"), True)
    logic.exportBundles("out")
    inputs = read_json(PINNED / "run" / "run.json")["inputs"]
    assert inputs["input"]["path"] == (MADE_IN / "dwi.nii.gz").as_posix()
    assert differences(read_json(pinned / "out" / "run.json")["inputs"], inputs) == []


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
    assert (logic.input()[0], root.GetParameter("FormatVersion")) == (own, "2")
