"""VOIs that overlap, those that the atlas does not explain, and tracts that the user makes of them."""

import json
import shutil

import numpy as np
import pytest
import slicer
from PySide6 import QtCore

from autovoi import InputError
from AutoVOISeedingLib.logic import EditsWouldBeLost
from support import fork_phantom, scenes
from support.panel_user import User

LEFT, RIGHT, THIRD, UP = (-12, -6, -5), (12, -6, -5), fork_phantom.IN_THE_THIRD, (0, 0, 1)


@pytest.fixture
def found(logic, fork):
    """The Logic, with a VOI for each of the phantom's three bundles."""
    logic.importScan(str(fork.scan), correct="none")
    logic.setLesion("none")
    logic.run(seeds=1, voiCount=3)
    return logic


def tract(logic, name):
    return next((row for row in logic.tractTable() if row["name"] == name), None)


def points(node):
    return np.concatenate(scenes.lines(node))


def test_the_list_and_the_views_show_what_the_atlas_did_not_explain(app, found, fork, tmp_path):
    user = User(app)
    logic, review, third = user.logic, user.panel.review, found.voiAt(THIRD)
    assert list(user.listed(review)) == [""]
    logic.findTracts(**fork.where)
    for step in (
        lambda: None,
        lambda: logic.run(mir=0.6, voiCount=3),
        lambda: scenes.reload(app.scene, tmp_path / "a.mrb"),
    ):
        step()
        app.settle()
        listed, third = user.listed(review), logic.voiAt(THIRD)
        assert list(listed) == ["Named by the atlas", "Not explained"] and f"voi_{third:03d}" in listed["Not explained"]
        assert f"stem_R_{logic.voiAt(RIGHT):03d}" in listed["Named by the atlas"]
    logic.showWay("vois")
    review.ui.table.topLevelItem(0).setCheckState(0, QtCore.Qt.Unchecked)
    app.settle()
    shown = [name for name, node in logic.result().bundles.items() if node.GetDisplayNode().GetVisibility()]
    assert shown == listed["Not explained"] == [row["name"] for row in logic.voiTable() if row["visible"]]


def test_a_tract_is_made_in_one_step_with_no_atlas(app, found):
    user = User(app)
    logic, review, left = user.logic, user.panel.review, found.voiAt(LEFT)
    user.choose(review, left)
    user.press(review.ui.makeTract, 0)  # Cancel
    assert not logic.tractTable()
    user.press(review.ui.makeTract, 1)
    result = logic.result()
    assert np.array_equal(points(result.tracts["CST_L"]), points(result.bundles[f"voi_{left:03d}"]))
    assert user.cell("CST_L", "Status").lower().endswith("yours") and logic.displayOptions()["way"] == "tracts"
    assert logic.plotProfile("CST_L").GetNumberOfPlotSeriesNodes() == 1
    logic.undo()
    app.settle()
    assert not logic.tractTable() and logic.displayOptions()["way"] == "vois"
    user.choose(review, left, logic.voiAt(RIGHT))
    user.press(review.ui.makeTract, "both stems")
    assert user.panel.tracts.rows.chosen() == ["both stems"]
    assert tract(logic, "both stems")["fibres"] == user.fibres(left) + user.fibres(logic.voiAt(RIGHT))
    with pytest.raises(InputError, match="patient's left"):
        logic.tractFromVois("CST_R", left)


def test_its_edits_and_boxes_can_be_taken_back_after_its_voi_is_gone_and_the_scene_reopened(app, found, tmp_path):
    logic = found
    whole = points(logic.tractFromVois("first", logic.voiAt(RIGHT)).tracts["first"])
    logic.delete(logic.voiAt(RIGHT))
    logic.result().tracts["first"].SetName("mine")
    count = tract(logic, "mine")["fibres"]
    logic.eraseFibres("mine", [(8, -10, 0), (16, -10, 0)], UP)
    erased = tract(logic, "mine")["fibres"]
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    logic.restore()
    logic.createTractRule("mine", "not", "box").SetCenter(16, 0, 0)
    logic.takeTractMoves()
    assert tract(logic, "mine")["fibres"] < erased < count
    logic.removeTractRule("mine", 0)
    assert np.allclose(points(logic.resetFibres("mine").tracts["mine"]), whole, atol=1e-3)
    assert tract(logic, "mine")["made_from"] and not tract(logic, "mine")["edited"]
    with pytest.raises(InputError, match="not made from ROIs"):
        logic.showTractRois("mine")
    logic.exportTracts(str(tmp_path / "out"))
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert "named by hand: mine is the bundle of VOI" in report and "defined by regions" not in report


def test_no_run_replaces_it_without_asking(found, fork, tmp_path):
    logic = found
    logic.findVois(voiCount=2)  # which leaves VOIs without bundles
    logic.tractFromVois("stem_R", logic.voiAt(RIGHT))
    mine = tract(logic, "stem_R")
    logic.run(voiCount=3, seeds=2)
    logic.findTracts(min_length_mm=250, **fork.where)  # so that the atlas finds nothing
    assert not tract(logic, "stem_L")["fibres"] and tract(logic, "stem_R") == mine
    assert "stem_R" not in " ".join(logic.result().warnings)
    logic.findTracts(only="stem_L", min_length_mm=None, **fork.where)
    for replacing in (
        lambda: logic.findTracts(**fork.where),
        lambda: logic.tractFromVois("stem_R", logic.voiAt(RIGHT)),
    ):
        with pytest.raises(EditsWouldBeLost, match="stem_R was made"):
            replacing()
    logic.exportTracts(str(tmp_path / "out"))
    accounts = json.loads((tmp_path / "out/run.json").read_text())["bundles"]
    assert {one["name"]: one.get("made_from") for one in accounts} == {"stem_L": None, "stem_R": mine["made_from"]}
    logic.findTracts(discardEdits=True, **fork.where)
    assert "made_from" not in tract(logic, "stem_R") and logic.retrackTract("stem_R")
    assert "made_from" not in tract(logic, "stem_R")
    logic.tractFromVois("stem_R", logic.voiAt(RIGHT))  # the atlas's own gives way, until Undo
    logic.undo()
    assert "made_from" not in tract(logic, "stem_R")


def test_painting_takes_nothing_from_other_vois_and_clicks_reach_each_in_turn(app, found, tmp_path):
    user = User(app)
    logic, review, right = user.logic, user.panel.review, found.voiAt(RIGHT)
    numbers = [row["id"] for row in logic.voiTable()]
    expected = {number: scenes.segment(logic.result(), number) for number in numbers}
    for number in set(numbers) - {right}:
        user.choose(review, number)
        user.press(review.ui.paint)
        app.editor.paint(expected[right])
        expected[number] = expected[number] | expected[right]
        logic.takeEdits()
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    logic.restore()
    app.settle()
    assert all(np.array_equal(scenes.segment(logic.result(), number), expected[number]) for number in numbers)
    assert {row["id"]: row["voxels"] for row in logic.voiTable()} == {key: one.sum() for key, one in expected.items()}

    def clicks(count):
        reached = []
        for _click in range(count):
            review.chooseAt(RIGHT)
            reached += review.rows.chosen()
        return reached

    user.choose(review)
    there = logic.voisAt(RIGHT)
    assert clicks(4) == [*there, right] and sorted(there) == numbers and "1 of 3" in user.message
    logic.setVoiVisible(there[1], False)
    assert clicks(2) == [there[2], right]


def test_among_many_overlapping_vois_the_slices_have_one_label_map_and_the_chosen_segment(app, found, monkeypatch):
    monkeypatch.setattr("AutoVOISeedingLib.nodes.overlaps._MOST_VOIS", 1)
    monkeypatch.setattr("AutoVOISeedingLib.nodes.overlaps._MOST_LAYERS", 1)
    user = User(app)
    logic, review, result = user.logic, user.panel.review, found.result()
    left, right, third = map(logic.voiAt, (LEFT, RIGHT, THIRD))
    display, in_right = result.segmentation.GetDisplayNode(), scenes.segment(result, right)

    def in_slices():
        """The label map's numbers in the right stem, and the VOIs that are drawn as segments."""
        node = app.scene.GetNodeByID(
            app.scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode").GetLabelVolumeID() or ""
        )
        drawn = {number for number in (left, right, third) if display.GetSegmentVisibility2DFill(f"voi_{number:03d}")}
        return node and set(slicer.util.arrayFromVolume(node)[in_right]), drawn

    assert in_slices() == (None, {left, right, third})
    user.choose(review, left)
    user.press(review.ui.paint)
    app.editor.paint(in_right)
    logic.takeEdits()
    assert in_slices() == ({right}, {left})
    app.editor.mrmlSegmentEditorNode().SetSelectedSegmentID(f"voi_{third:03d}")
    assert third in in_slices()[1]
    logic.setVoiVisible(right, False)
    assert in_slices() == ({left}, {left})
    for leave in (lambda: logic.showWay("tracts"), lambda: logic.showStage("colour")):
        leave()
        assert in_slices()[0] is None
        logic.showWay("vois")
    logic.showStage("merged")
    assert in_slices()[0] == {left}
    logic.showOnly([right])
    assert in_slices() == (None, {left, right, third})


def test_a_scene_without_its_signal_still_makes_and_names_tracts(app, logic, fork, tmp_path):
    logic.importScan(str(fork_phantom.write_scan(tmp_path / "scan")), correct="none")
    logic.setLesion("none")
    logic.run(seeds=1, voiCount=3, model="crossing")
    logic.rename(logic.voiAt(THIRD), "third")
    shutil.rmtree(tmp_path / "scan")
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    logic.restore()
    logic.tractFromVois("mine", "third")
    assert set(logic.findTracts(model=None, **fork.where).tracts) == {"mine", "stem_L", "stem_R"}
    assert f"stem_R_{logic.voiAt(RIGHT):03d}" in logic.result().bundles
