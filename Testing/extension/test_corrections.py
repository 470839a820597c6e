"""What the scene shows is the result, and no run loses the user's work. All on a small phantom."""

import csv
import json
import shutil
import zipfile

import numpy as np
import pytest
import slicer
import vtk
from PySide6 import QtCore

import autovoi
from autovoi import InputError, Streamlines
from autovoi.core.grid import translation
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.io.tractograms.polydata import to_polydata
from AutoVOISeedingLib.logic import EditsWouldBeLost
from AutoVOISeedingLib.nodes import compact
from standins import dmri
from support import fork_phantom, phantoms, scenes
from support.data import ROOT
from support.panel_user import User

UP = (0, 0, 1)
ACROSS_THE_BACK = [(-20, -10, 0), (-4, -10, 0)]


@pytest.fixture
def named(logic, fork):
    """The Logic, with VOIs, their bundles and two tracts."""
    logic.importScan(str(fork.scan), correct="none")
    logic.setLesion("none")
    logic.run(seeds=1, voiCount=3)
    logic.findTracts(**fork.where)
    return logic


def row(logic, key):
    rows = logic.tractTable() if isinstance(key, str) else logic.voiTable()
    return next((row for row in rows if key in (row["name"], row.get("id"))), None)


def node_of(logic, key):
    result = logic.result()
    return result.tracts[key] if isinstance(key, str) else result.bundles[row(logic, key)["name"]]


def ends(lines):
    return {tuple(line[[0, -1]].round(2).ravel()) for line in lines}


def drop_elsewhere(node, which):
    """As SlicerDMRI does: the points stay, and cells go."""
    polydata = vtk.vtkPolyData()
    polydata.DeepCopy(node.GetPolyData())
    polydata.BuildCells()
    for cell in which:
        polydata.DeleteCell(int(cell))
    polydata.RemoveDeletedCells()
    node.SetAndObservePolyData(polydata)


def move_elsewhere(node, shift=(0.5, 0, 0)):
    slicer.util.arrayFromModelPoints(node)[:] += shift
    slicer.util.arrayFromModelPointsModified(node)


def paint_the_corridor_away(app, logic, name, front_of):
    app.editor.setSegmentationNode(logic.showTractRois(name))
    app.editor.source, app.editor.segment = logic.result().colorFA, "roi_0"
    stroke = np.zeros(fork_phantom.SHAPE[::-1], bool)
    stroke[:, front_of:] = True
    app.editor.paint(stroke, erase=True)


def assert_all_agree(app, logic, parent):
    """The lists, the scene's nodes and the exported files have the same bundles, with the same fibres."""
    ways = [(logic.tractTable(), logic.result().tracts, logic.exportTracts)]
    if any(row["fibres"] is not None for row in logic.voiTable()):
        ways.append((logic.voiTable(), logic.result().bundles, logic.exportBundles))
    models = [node for node in app.scene.GetNodesByClass("vtkMRMLModelNode") if node.GetPolyData()]
    with_lines = {node for node in models if scenes.line_count(node)}
    assert with_lines == {*logic.result().tracts.values(), *logic.result().bundles.values()}
    for rows, nodes, export in ways:
        assert {row["name"]: row["fibres"] for row in rows if row["fibres"]} == {
            node.GetName(): scenes.line_count(node) for node in nodes.values()
        }
        if not rows:
            continue
        shown = {name: scenes.lines(node, logic.input()[0]) for name, node in nodes.items()}
        folder = parent / export.__name__
        shutil.rmtree(folder, ignore_errors=True)
        export(str(folder))
        with (folder / "bundles.csv").open() as stream:
            written = {one["name"]: one for one in csv.DictReader(stream)}
        assert {name: (int(one["fibres"]), bool(one.get("edited"))) for name, one in written.items()} == {
            row["name"]: (row["fibres"], row["edited"]) for row in rows
        }
        for name, lines in shown.items():
            saved = read_fibres(folder / written[name]["file"])
            assert np.allclose(saved.points_ras, np.concatenate(lines), atol=2e-3)
            length = np.mean([np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines])
            assert float(written[name]["length_mean_mm"]) == pytest.approx(length, rel=1e-3)


@pytest.mark.parametrize("key", ["stem_L", 1])
def test_fibres_that_another_module_erased_are_the_result(app, named, fork, tmp_path, key):
    whole, node = row(named, key)["fibres"], node_of(named, key)
    drop_elsewhere(node, range(30))
    polydata = node.GetPolyData()
    assert (row(named, key)["fibres"], row(named, key)["edited"]) == (whole - 30, True)
    named.eraseFibres("stem_R", [(12, -6, 0)], UP)
    assert node.GetPolyData() is polydata
    assert_all_agree(app, named, tmp_path / "out")
    named.undo()
    named.undo()
    assert (scenes.line_count(node), row(named, key)["edited"]) == (whole, False)

    drop_elsewhere(node, range(20))
    left = ends(scenes.lines(node))
    named.tractTable()
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    named.findTracts(**fork.where)  # the same fibres come again, so the same can be erased
    assert (ends(scenes.lines(node_of(named, key))), row(named, key)["edited"]) == (left, True)
    with pytest.raises(EditsWouldBeLost, match="cannot be carried over"):
        named.findTracts(random_seed=9, **fork.where) if key == "stem_L" else named.reconstruct(random_seed=9)
    assert ends(scenes.lines(node_of(named, key))) == left


def test_slicerdmris_selection_is_adopted_and_undone(app, logic, fork):
    with dmri.installed(app.scene):
        node = logic.findTracts(logic.importScan(str(fork.scan), correct="none"), **fork.where).tracts["stem_L"]
        node.selection = to_polydata(Streamlines.of(scenes.lines(node)[::2]))
        node.Modified()
        assert row(logic, "stem_L")["fibres"] == node.selection.GetNumberOfLines()
        logic.undo()
        assert (node.selection, row(logic, "stem_L")["fibres"]) == (None, scenes.line_count(node))


def test_slicerdmris_selection_is_saved_as_the_nodes_fibres(app, logic, fork, tmp_path):
    with dmri.installed(app.scene):
        nodes = logic.findTracts(logic.importScan(str(fork.scan), correct="none"), **fork.where).tracts
        nodes["stem_L"].selection = to_polydata(Streamlines.of(scenes.lines(nodes["stem_L"])[::2]))
        nodes["stem_R"].was_saved_selecting = True
        nodes["stem_L"].Modified()
        before = [(row["fibres"], row["edited"]) for row in logic.tractTable()]
        assert [edited for _fibres, edited in before] == [True, False]
        assert app.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    app.scene.Clear()
    assert app.scene.ReadFromMRB(str(tmp_path / "scene.mrb"), True)
    logic.restore()
    assert [(row["fibres"], row["edited"]) for row in logic.tractTable()] == before


def test_an_edit_that_was_made_with_no_module_to_see_it_is_adopted_on_opening(app, named, tmp_path):
    nodes, whole = named.result().tracts, row(named, "stem_L")["fibres"]
    named.release()
    drop_elsewhere(nodes["stem_L"], range(40))
    move_elsewhere(nodes["stem_R"])
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    logic = type(named)()
    logic.restore()
    assert [row["edited"] for row in logic.tractTable()] == [True, True]
    assert row(logic, "stem_L")["fibres"] == whole - 40
    assert_all_agree(app, logic, tmp_path / "out")


def test_an_edit_during_a_step_is_not_overwritten(named):
    node, job = node_of(named, "stem_L"), named.eraseFibres("stem_L", ACROSS_THE_BACK, UP, wait=False)
    while job.stage != "Editing":
        assert not job.poll(0)
    whole = scenes.line_count(node)
    drop_elsewhere(node, range(5))
    with pytest.raises(InputError, match="edited while this step ran"):
        job.result()
    assert row(named, "stem_L")["fibres"] == scenes.line_count(node) == whole - 5


def test_naming_tracts_again_carries_boxes_painting_strokes_and_own_tracts_over(app, named, fork, tmp_path):
    whole = row(named, "stem_R")["fibres"]
    box = named.createTractRule("stem_L", "not", "box")
    box.SetCenter(-12, 8, 0)
    box.SetSize(20, 20, 20)
    named.takeTractMoves()
    named.eraseFibres("stem_L", ACROSS_THE_BACK, UP, depthMm=2)
    named.addFibres("stem_L", fork_phantom.IN_THE_BRANCH)
    named.pickBundle(fork_phantom.IN_THE_THIRD)
    left = ends(scenes.lines(node_of(named, "stem_L")))
    paint_the_corridor_away(app, named, "stem_R", 8)  # and not tracked yet
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    named.restore()
    named.setLesion(scenes.label_map(named.result().colorFA, np.s_[2:5, 16:19, 24:27]))
    named.findTracts(**fork.where)
    assert {row["name"]: row["edited"] for row in named.tractTable()} == {
        "stem_L": True,
        "stem_R": True,
        "picked_1": False,
    }
    assert all(row["lesion_distance_mm"] > 0 for row in named.tractTable())
    points = scenes.points(node_of(named, "stem_L"))
    assert points[:, 0].min() < -19 and len(named.tractRules("stem_L")) == 1 and len(left) > 20
    assert not (np.abs(points - (-12, 8, 0)) < 10).all(axis=1).any()
    assert 0 < row(named, "stem_R")["fibres"] < 0.7 * whole
    named.setLesion("none")
    named.findTracts(only="stem_R", **fork.where)
    assert ends(scenes.lines(node_of(named, "stem_L"))) and "lesion_distance_mm" not in row(named, "stem_L")
    named.resetFibres("stem_R")
    assert (row(named, "stem_R")["fibres"], row(named, "stem_R")["edited"]) == (whole, False)


def test_what_cannot_be_carried_over_is_asked_about_and_all_else_stays(app, named, fork):
    named.rename(1, "mine")
    named.eraseFibres("stem_R", [(12, -6, 0)], UP)
    whole, erased = scenes.points(node_of(named, "stem_L")), row(named, "stem_R")["fibres"]
    move_elsewhere(node_of(named, "stem_L"))
    for run in (lambda: named.findTracts(**fork.where), lambda: named.retrackTract("stem_L")):
        with pytest.raises(EditsWouldBeLost, match="stem_L"):
            run()
    assert np.allclose(scenes.points(node_of(named, "stem_L")) - whole, (0.5, 0, 0), atol=1e-4)
    named.findTracts(discardEdits=True, **fork.where)
    assert np.array_equal(scenes.points(node_of(named, "stem_L")), whole)
    assert (row(named, "stem_R")["fibres"], row(named, 1)["name"]) == (erased, "mine")
    named.setInput(named.input()[0], scenes.label_map(named.result().colorFA, np.s_[1:-1, 1:-1, 1:-1]))
    with pytest.raises(EditsWouldBeLost):
        named.findTracts(**fork.where)


def test_a_scene_holds_every_point_as_geometry_that_any_reader_sees(app, named, tmp_path):
    result = named.result()
    assert app.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    for name, node in (result.bundles | result.tracts).items():
        reader = vtk.vtkPolyDataReader()
        reader.SetFileName(zipfile.ZipFile(tmp_path / "scene.mrb").extract(f"scene/Data/{name}.vtk", tmp_path))
        reader.Update()
        assert reader.GetOutput().GetNumberOfLines() == scenes.line_count(node)
        assert np.array_equal(np.array(reader.GetOutput().GetPoints().GetData()), scenes.points(node))


def test_a_packed_scene_whose_tracts_were_moved_without_the_extension_opens_whole(tmp_path):
    with zipfile.ZipFile(ROOT / "Testing/release/pinned-0.2.0/scene-planned.mrb") as scene:
        file = scene.extract(next(name for name in scene.namelist() if name.endswith("/upright_L.vtk")), tmp_path)
    reader, turn, moved = vtk.vtkPolyDataReader(), vtk.vtkTransform(), vtk.vtkTransformPolyDataFilter()
    reader.SetFileName(file)
    turn.RotateX(6)
    moved.SetTransform(turn)
    moved.SetInputConnection(reader.GetOutputPort())
    moved.Update()
    whole, turned = (np.array(compact.expanded(one.GetOutput()).GetPoints().GetData()) for one in (reader, moved))
    assert len(whole) > 5 * reader.GetOutput().GetNumberOfPoints()
    assert np.allclose(turned, [turn.TransformPoint(point) for point in whole], atol=1e-2)
    moved.GetOutput().GetPoints().SetPoint(0, 1, 2, 3)
    assert compact.expanded(moved.GetOutput()) is None  # an edit made elsewhere is not thrown away


def test_a_scene_that_is_passed_on_says_that_it_cannot_track_as_before(app, logic, fork, tmp_path):
    shutil.copytree(fork.scan.parent, tmp_path / "files")
    logic.importScan(str(tmp_path / "files" / fork.scan.name), correct="none")
    logic.run(seeds=1, voiCount=3, model="auto")
    logic.findTracts(**fork.where)
    shutil.rmtree(tmp_path / "files")
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    for track in (
        lambda: logic.retrackTract("stem_L"),
        lambda: logic.addFibres("stem_L", fork_phantom.IN_THE_BRANCH),
        lambda: logic.setSeeding([1], seeds=2),
    ):
        with pytest.raises(InputError, match="cannot be tracked as before"):
            track()
    logic.eraseFibres("stem_L", ACROSS_THE_BACK, UP)
    logic.pickBundle(fork_phantom.IN_THE_THIRD)

    def models(export):
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        export(str(tmp_path / "out"))
        return {one["name"]: one["model"] for one in json.loads((tmp_path / "out/run.json").read_text())["bundles"]}

    assert set(models(logic.exportBundles).values()) == {"crossing"}
    assert models(logic.exportTracts) == {"stem_L": "crossing", "stem_R": "crossing", "picked_1": "tensor"}
    assert "picked_1 followed the tensors" in (tmp_path / "out/report.html").read_text("utf-8")
    logic.run()
    logic.findTracts(**fork.where)
    assert {*models(logic.exportBundles).values(), *models(logic.exportTracts).values()} == {"tensor"}


def test_a_deleted_node_leaves_the_list_and_undo_brings_it_back(app, named, tmp_path):
    tables = named.voiTable(), named.tractTable()
    for find, listed in (
        (lambda: node_of(named, "stem_L"), (3, 1)),
        (lambda: node_of(named, 2), (2, 2)),
        (lambda: named.result().segmentation, (0, 2)),
    ):
        app.scene.RemoveNode(find())
        assert (len(named.voiTable()), len(named.tractTable())) == listed
        assert_all_agree(app, named, tmp_path / "out")
        named.undo()
        assert (named.voiTable(), named.tractTable()) == tables
    assert_all_agree(app, named, tmp_path / "out")


def test_a_new_name_and_colour_are_adopted(app, named, fork, tmp_path):
    node = node_of(named, "stem_L")
    node.SetName("motor")
    node.GetDisplayNode().SetColor(0, 1, 0)
    assert (row(named, "motor")["colour"], row(named, "stem_L"), node_of(named, "motor")) == ((0, 1, 0), None, node)
    named.findTracts(**fork.where)
    assert set(named.result().tracts) == {"motor", "stem_L", "stem_R"}
    node.SetName("stem_R")
    assert_all_agree(app, named, tmp_path / "out")
    assert node.GetName() == "motor"


def test_results_follow_their_scan_at_once_and_a_tract_that_is_moved_alone_is_edited(app, named, tmp_path):
    scan, result = named.input()[0], named.result()
    turn = scenes.transform_node(app.scene, phantoms.affine_of((9, 30, 5), (1, 1, 1), (0, 6, 0)))
    scan.SetAndObserveTransformNodeID(turn.GetID())
    assert {node.GetParentTransformNode() for node in (result.segmentation, *result.tracts.values())} == {turn}
    result.tracts["stem_L"].HardenTransform()
    result.tracts["stem_R"].SetAndObserveTransformNodeID(scenes.transform_node(app.scene, translation(UP)).GetID())
    assert [row["edited"] for row in named.tractTable()] == [False, True]
    assert_all_agree(app, named, tmp_path / "out")
    scan.HardenTransform()
    assert result.segmentation.GetParentTransformNode() is turn  # or it would jump away from the scan


@pytest.mark.parametrize("kind", ["imported", "tensors", "dwi"])
def test_directions_turn_with_a_hardened_transform(app, logic, fork, swirl, tmp_path, kind):
    if kind == "imported":
        node = logic.importScan(str(fork.scan), correct="none")
    else:
        file = phantoms.save_for_slicer(tmp_path / "scan.nhdr", *swirl, (0, *[1000] * 12) if kind == "dwi" else None)
        node = app.logics["Volumes"].AddArchetypeVolume(str(file), "scan")

    def tensors():
        logic.showStage("colour")
        dti = logic._session.state.dti
        return dti.stored.from_canonical(dti.tensors)[..., [0, 1, 2, 1, 3, 4, 2, 4, 5]].reshape(-1, 3, 3)

    logic.setInput(node)
    logic.setParameters(correct="none")
    before, move = tensors(), phantoms.affine_of((9, 9, 9), (1, 1, 1), (0, 6, 0))
    node.SetAndObserveTransformNodeID(scenes.transform_node(app.scene, move).GetID())
    node.HardenTransform()
    for _reopened in range(2):
        assert np.abs(tensors() - move[:3, :3] @ before @ move[:3, :3].T).max() < 2e-3 * before.max()
        scenes.reload(app.scene, tmp_path / "scene.mrb")


def test_the_seeds_of_the_vois_do_not_thin_named_tracts(named, fork):
    usual = row(named, "stem_L")["fibres"]
    assert named.parameters()["seeds"] == 1
    assert usual == len(autovoi.find_tracts(fork.analysis, lesion="none", **fork.where)["stem_L"].fibres)
    named.findTracts(seeds=8, **fork.where)
    assert row(named, "stem_L")["fibres"] > 2 * usual


@pytest.mark.parametrize("as_segments", [True, False])
def test_any_segments_or_labels_make_the_lesion(app, named, fork, as_segments):
    user = User(app)
    node = scenes.label_map(
        named.result().colorFA, np.s_[2:4, 16:18, 2:4], np.s_[2:4, 16:18, 4:7], np.s_[2:4, 16:18, 7:11]
    )
    if as_segments:
        labels, node = node, app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
        app.logics["Segmentations"].ImportLabelmapToSegmentationNode(labels, node)
    ui = user.panel.lesion.ui
    ui.lesion.setCurrentNode(node)
    for voxels in (36, 24):
        app.settle()
        user.logic.findTracts(**fork.where)
        assert (user.logic.lesion()["used"].mask.sum(), ui.segments.count) == (voxels, 3)
        ui.segments.item(1).setCheckState(QtCore.Qt.Unchecked)


def test_a_box_only_ever_takes_fibres_away_even_from_a_tract_that_is_topped_up(app, named):
    rois = app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    app.logics["Segmentations"].ImportLabelmapToSegmentationNode(
        scenes.label_map(named.result().colorFA, np.s_[5:6, 5:11, 18:24]), rois
    )
    rois.GetSegmentation().GetNthSegment(0).SetName("include")
    whole = ends(scenes.lines(named.tractFromRois("landmark", rois).tracts["landmark"]))
    box = named.createTractRule("landmark", "not", "box")
    box.SetSize(20, 20, 20)
    for side in (20, 23, 26):
        box.SetCenter(side, -6, 0)
        assert set() < ends(scenes.lines(named.takeTractMoves().tracts["landmark"])) < whole


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.long)])
def test_after_each_of_many_random_steps_the_list_the_nodes_and_the_export_agree(app, named, fork, tmp_path, seed):
    random, logic = np.random.default_rng(seed), named

    def any_of(things):
        if not (things := list(things)):
            raise InputError("There is none.")
        return things[random.integers(len(things))]

    def key():
        keys = [row["name"] for row in logic.tractTable() if row["fibres"]]
        return any_of(keys + [row["id"] for row in logic.voiTable() if row["fibres"]])

    def draw(tool, size):
        chosen = key()
        place = any_of(any_of(scenes.lines(node_of(logic, chosen), None)))
        tool(chosen, place + size * np.array([(-1, -1, 0), (1, -1, 0), (0, 1, 0)]), UP, depthMm=any_of([2, None]))

    def drop():
        node = node_of(logic, key())
        drop_elsewhere(node, np.flatnonzero(random.random(scenes.line_count(node)) < 0.2))

    def box():
        logic.createTractRule(any_of(logic.result().tracts), "not", "box").SetCenter(*random.normal(0, 15, 3))
        logic.takeTractMoves(discardEdits=True)

    def paint():
        paint_the_corridor_away(app, logic, any_of(logic.result().tracts), random.integers(8, 11))
        logic.closeTractRois(discardEdits=True)

    def reopen():
        scenes.reload(app.scene, tmp_path / "scene.mrb")
        logic.restore()

    def turn():
        move = phantoms.affine_of((9, 9, 9), (1, 1, 1), random.uniform(-20, 20, 3))
        logic.input()[0].SetAndObserveTransformNodeID(scenes.transform_node(app.scene, move).GetID())

    def lists():
        return [(row["name"], row["fibres"], row["edited"]) for row in logic.voiTable() + logic.tractTable()]

    one_step_each = {
        "erase": lambda: draw(logic.eraseFibres, 0.5),
        "keep": lambda: draw(logic.keepFibres, 8),
        "drop elsewhere": drop,
        "move elsewhere": lambda: move_elsewhere(node_of(logic, key())),
        "delete": lambda: app.scene.RemoveNode(node_of(logic, key())),
        "rename": lambda: node_of(logic, key()).SetName(f"name{random.integers(1e6)}"),
        "make a tract": lambda: logic.tractFromVois(any_of(["stem_L", "mine"]), any_of(logic.voiTable())["id"]),
        "name tracts": lambda: logic.findTracts(random_seed=int(any_of([0, 1])), **fork.where),
    }
    others = {
        "add": lambda: logic.addFibres(any_of(logic.result().tracts), fork_phantom.IN_THE_BRANCH),
        "reset": lambda: logic.resetFibres(key()),
        "name tracts regardless": lambda: logic.findTracts(discardEdits=True, **fork.where),
        "run": lambda: logic.run(voiCount=int(any_of([2, 3])), discardEdits=bool(random.integers(2))),
        "undo": logic.undo,
        "box": box,
        "paint": paint,
        "reopen": reopen,
        "turn": turn,
    }
    steps, done = one_step_each | others, set()
    for name in random.permutation(list(steps) * (2 if seed == 0 else 5)):
        print(name)
        before = lists()
        try:
            steps[name]()
            done.add(name)
        except InputError as error:  # a refusal, or a question that is not answered
            print("   ", error)
            assert name in ("box", "paint") or lists() == before
        if name in ("reopen", "turn"):
            assert lists() == before
        if name in one_step_each and lists() != before and random.random() < 0.4:
            logic.undo()
            assert lists() == before
        if any(row["fibres"] is None for row in logic.voiTable()):
            logic.reconstruct()
        assert_all_agree(app, logic, tmp_path / "out")
    assert len(done) >= 12
