import json
import threading

import numpy as np
import pytest
import slicer
import vtk

import autovoi
from autovoi import Cancelled, InputError
from autovoi.io.tractograms.fibres import read_fibres
from AutoVOISeedingLib.logic import EditsWouldBeLost
from support import phantoms, scenes
from support.data import data, scan, scan_path

QUICK = {"method": "paper", "mir": 0.4, "planes": 30, "seeds": 1}


def row(logic, number):
    return next(row for row in logic.voiTable() if row["id"] == number)


def test_one_seed_gives_the_same_fibres_in_the_logic_python_and_the_command_line(logic, cli, tmp_path):
    logic.importScan(str(scan_path("sample")))
    result = logic.run(seeds=1, random_seed=3)
    expected = autovoi.reconstruct(scan("sample"), autovoi.find_vois(scan("sample")), seeds=1, random_seed=3)
    cli("run", scan_path("sample"), "-o", tmp_path, "--seeds", 1, "--random-seed", 3)
    assert len(result.bundles) == sum(len(bundle.fibres) > 0 for bundle in expected) > 50
    for name, node in result.bundles.items():
        assert np.array_equal(scenes.points(node), expected[name].fibres.points_ras)
        assert np.array_equal(scenes.points(node), read_fibres(tmp_path / "bundles" / f"{name}.vtp").points_ras)
    assert np.array_equal(scenes.labels(result).T, expected.dti.stored.from_canonical(expected.vois.labels))


def test_results_are_coloured_named_and_in_one_folder(app, logic, sample_node):
    result = logic.run(sample_node, **QUICK)
    first, colour, hierarchy = row(logic, 1), [0.0] * 4, app.scene.GetSubjectHierarchyNode()
    result.colorTable.GetColor(1, colour)
    node = result.bundles["voi_001"]
    assert result.labelMap.GetDisplayNode().GetColorNode() is result.colorTable
    assert result.colorTable.GetColorName(1) == "voi_001"
    assert tuple(colour[:3]) == pytest.approx(first["colour"]) == node.GetDisplayNode().GetColor()
    assert np.array_equal(scenes.segment(result, 1), scenes.labels(result) == 1)
    assert node.GetPolyData().GetPointData().GetTensors() is None
    assert logic.addTensors([1]) == [node]
    assert scenes.alignment(node) < 8
    assert 0.2 <= slicer.util.arrayFromModelPointData(node, "FA").min() + 1e-3 < 1
    assert result.table.GetNumberOfRows() == len(logic.voiTable())
    inside = vtk.vtkIdList()
    hierarchy.GetItemChildren(result.folder, inside, True)
    held = {hierarchy.GetItemDataNode(inside.GetId(n)) for n in range(inside.GetNumberOfIds())}
    assert {result.labelMap, result.segmentation, result.table, *result.bundles.values()} <= held


def test_a_second_run_reuses_its_nodes_and_leaves_no_strays(app, logic, sample_node):
    first = logic.run(sample_node, **QUICK)
    nodes, items = scenes.inventory(app.scene), app.scene.GetSubjectHierarchyNode().GetNumberOfItems()
    assert len(logic.run(mir=0.5, voiCount=90).bundles) > len(first.bundles)
    again = logic.run(voiCount=None, **QUICK)
    assert (again.labelMap, again.segmentation, again.table) == (first.labelMap, first.segmentation, first.table)
    assert (scenes.inventory(app.scene), app.scene.GetSubjectHierarchyNode().GetNumberOfItems()) == (nodes, items)


@pytest.mark.parametrize("b_values", [None, (0, *[1000] * 12), (0, *[1000] * 12, *[3000] * 12)])
def test_slicers_reader_and_ours_give_the_same_world_tensors(app, logic, tmp_path, swirl, b_values):
    assert_read_alike(app, logic, phantoms.save_for_slicer(tmp_path / "scan.nhdr", *swirl, b_values))


def test_slicers_reader_and_ours_agree_on_slicers_own_files(app, logic):
    for name in ("helix-DTI.nhdr", "helix-DWI.nhdr", "multishell-DWI-451dir.nhdr", "3x3x3_13_b1000_b3000.nrrd"):
        assert_read_alike(app, logic, data(f"formats/slicer/{name}"))


def assert_read_alike(app, logic, path):
    logic.setInput(app.logics["Volumes"].AddArchetypeVolume(str(path), "scan"))
    found, expected = slicer.util.arrayFromVolume(logic.showStage("colour")), autovoi.load(path)
    assert found.max() > 50
    found, colours = found.swapaxes(0, 2).astype(int), expected.stored.from_canonical(expected.dti.colour_fa())
    both = found.any(axis=-1) & colours.any(axis=-1)  # Slicer's reader ignores a NRRD's own mask component
    assert both.sum() > 0.95 * colours.any(axis=-1).sum()
    assert np.abs(found - colours)[both].max() <= 1


@pytest.mark.parametrize("kind", ["vtk", "vtp"])
def test_slicers_storage_nodes_read_the_exported_files_at_the_right_place(app, logic, sample_node, tmp_path, kind):
    logic.run(sample_node, **QUICK)
    result = logic.rename(1, "Pyramidenbahn é")
    logic.exportBundles(str(tmp_path), format=kind)
    model = app.logics["Models"].AddModel(str(tmp_path / "bundles" / f"Pyramidenbahn_é.{kind}"))
    assert np.array_equal(scenes.points(model), scenes.points(result.bundles["Pyramidenbahn é"]))
    loaded = app.logics["Segmentations"].LoadSegmentationFromFile(str(tmp_path / "vois.seg.nrrd"))
    first = loaded.GetSegmentation().GetSegment("voi_001")
    assert (first.GetName(), first.GetColor()) == ("Pyramidenbahn é", pytest.approx(row(logic, 1)["colour"], abs=1e-5))
    assert np.array_equal(
        slicer.util.arrayFromSegmentBinaryLabelmap(loaded, "voi_001", result.labelMap) > 0, scenes.segment(result, 1)
    )


@pytest.mark.parametrize("transformed", [False, True])
def test_a_saved_scene_comes_back_whole_and_work_goes_on(app, logic, sample_node, tmp_path, transformed):
    matrix = phantoms.affine_of((9, 30, 5), (1, 1, 1), (10, 0, 35)) if transformed else np.eye(4)
    if transformed:
        sample_node.SetAndObserveTransformNodeID(scenes.transform_node(app.scene, matrix).GetID())
    logic.run(sample_node, random_seed=4, **QUICK)
    logic.union(1, 2)
    logic.rename(1, 'left "CST"; <é>')
    logic.setSeeding([3], planes=100, seeds=2)
    plane = logic.showReceptionPlanes(3)[0]
    plane.SetCenterWorld(np.add(plane.GetCenterWorld(), (1, 2, 1)))
    logic.createRule(3, "not", "box")
    before = logic.createRule(1, "and") and logic.result()
    table, parameters, labels = logic.voiTable(), logic.parameters(), scenes.labels(before)
    fibres = {name: scenes.points(node) for name, node in before.bundles.items()}
    centre = plane.GetCenterWorld()

    scenes.reload(app.scene, tmp_path / "scene.mrb")
    logic = type(logic)()
    nodes = scenes.inventory(app.scene)
    after = logic.reconstruct()
    assert scenes.inventory(app.scene) == nodes
    assert (logic.voiTable(), logic.parameters(), logic.voiSummary()["edited"], logic.canUndo()) == (
        table,
        parameters,
        True,
        False,
    )
    assert np.array_equal(scenes.labels(after), labels)
    assert all(np.array_equal(scenes.points(after.bundles[name]), points) for name, points in fibres.items())
    assert scenes.alignment(logic.addTensors([3])[0]) < 8
    assert logic.showReceptionPlanes(3)[0].GetCenterWorld() == pytest.approx(centre, abs=1e-3)
    assert [(operator, node.GetClassName()) for operator, node, _ in logic.rules(3)] == [
        ("not", "vtkMRMLMarkupsROINode")
    ]
    parents = {node.GetParentTransformNode() for node in (after.labelMap, after.segmentation, *after.bundles.values())}
    assert parents == {logic.input()[0].GetParentTransformNode()}
    voxel = np.argwhere(labels.T == 3)[0]
    assert logic.voiAt((matrix @ scenes.affine(after.labelMap) @ [*voxel, 1])[:3]) == 3

    # Tracking again from the reloaded input, VOIs, planes and rules gives the very same fibres.
    logic.reconstruct(random_seed=5)
    again = logic.reconstruct(random_seed=4)
    assert all(np.allclose(scenes.points(again.bundles[name]), points, atol=1e-3) for name, points in fibres.items())


def test_a_users_own_plane_box_and_segment_are_rules_that_follow_their_nodes(app, logic, sample_node):
    sample_node.SetAndObserveTransformNodeID(
        scenes.transform_node(app.scene, phantoms.affine_of((201, 1, 1), (1, 1, 1))).GetID()
    )
    result = logic.run(sample_node, **QUICK)
    whole, middle = row(logic, 1)["fibres"], np.median(scenes.points(result.bundles["voi_001"]), axis=0)
    box = app.scene.AddNewNodeByClass("vtkMRMLMarkupsROINode")
    box.SetCenter(middle + np.array([-100, 0, 0]))
    box.SetSize(12, 12, 12)
    logic.addRule(1, "and", box)
    through = row(logic, 1)["fibres"]
    logic.removeRule(1, 0)
    logic.addRule(1, "not", box)
    assert 0 < through == whole - row(logic, 1)["fibres"]
    box.SetCenter(500, 0, 0)
    logic.takeEdits()
    assert row(logic, 1)["fibres"] == whole
    logic.undo()
    assert box.GetCenter()[0] == pytest.approx(middle[0] - 100)
    app.scene.RemoveNode(box)
    logic.takeEdits()
    assert (logic.rules(1), row(logic, 1)["fibres"]) == ([], whole)

    copy = app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    copy.SetAndObserveTransformNodeID(sample_node.GetTransformNodeID())
    copy.GetSegmentation().CopySegmentFromSegmentation(result.segmentation.GetSegmentation(), "voi_001")
    logic.addRule(1, "not", copy, segmentId="voi_001")
    assert (row(logic, 1)["status"], "voi_001" in logic.result().bundles) == ("no_fibres", False)


def test_dragging_and_painting_while_a_step_runs_are_not_lost(app, logic, sample_node):
    result = logic.run(sample_node, **QUICK)
    plane = logic.showReceptionPlanes(1)[0]
    start, stroke = np.array(plane.GetCenterWorld()), np.zeros(scenes.labels(result).shape, bool)
    stroke[36, 40:43, 36] = True
    plane.SetCenterWorld(start + 1)
    job = logic.reconstruct(seeds=10, wait=False)
    while job.stage != "Tracking":
        assert not job.poll(0.001)
    plane.SetCenterWorld(start + 2)
    app.editor.segmentation, app.editor.source, app.editor.segment = logic.paintingNodes(2)
    app.editor.paint(stroke)
    job.result()
    assert plane.GetCenterWorld() == pytest.approx(start + 2)
    assert (scenes.labels(logic.takeEdits())[stroke] == 2).all()
    logic.undo()
    assert plane.GetCenterWorld() == pytest.approx(start + 1)


def test_a_mask_node_limits_the_brain(app, logic, sample_node):
    mask = app.logics["Volumes"].CreateAndAddLabelVolume(app.scene, logic.run(sample_node, **QUICK).labelMap, "mask")
    slicer.util.arrayFromVolume(mask)[:, :, :30] = 1
    slicer.util.arrayFromVolumeModified(mask)
    found = scenes.labels(logic.run(mask=mask))
    assert found[:, :, :30].any()
    assert not found[:, :, 30:].any()


def test_edits_are_never_discarded_unasked(logic, sample_node):
    logic.run(sample_node, **QUICK)
    edited = scenes.labels(logic.delete(1))
    assert np.array_equal(scenes.labels(logic.run(seeds=2)), edited)
    with pytest.raises(EditsWouldBeLost):
        logic.findVois(mir=0.45)
    assert logic.parameters()["mir"] == 0.4
    assert not np.array_equal(scenes.labels(logic.findVois(mir=0.45, discardEdits=True)), edited)
    assert np.array_equal(scenes.labels(logic.undo()), edited)
    assert logic.parameters()["mir"] == 0.4


@pytest.mark.parametrize("event", ["cancel", "close", "delete"])
def test_an_interrupted_run_leaves_the_scene_as_it_was(app, logic, sample_node, event):
    labels = scenes.labels(logic.run(sample_node, **QUICK))
    threads = set()
    tag = app.scene.AddObserver(app.scene.NodeAddedEvent, lambda *_: threads.add(threading.current_thread()))
    job = logic.run(mir=0.5, seeds=30, wait=False)
    while job.stage != "Tracking":
        assert not job.poll(0.001)
    with pytest.raises(InputError, match="still running"):
        logic.delete(1)
    {"cancel": job.cancel, "close": app.scene.Clear, "delete": lambda: app.scene.RemoveNode(sample_node)}[event]()
    nodes = scenes.inventory(app.scene)
    with pytest.raises(Cancelled):
        job.result()
    app.scene.RemoveObserver(tag)
    assert scenes.inventory(app.scene) == nodes
    assert threads <= {threading.main_thread()}
    if event == "close":
        assert (logic.voiTable(), logic.result().labelMap) == ([], None)
    else:
        assert np.array_equal(scenes.labels(logic.result()), labels)
        assert logic.parameters()["seeds"] == 1


def test_errors_are_plain(app, logic, sample_node):
    with pytest.raises(InputError, match="There is no input"):
        logic.run()
    with pytest.raises(InputError, match="not a DTI or DWI volume"):
        logic.run(app.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode"))
    with pytest.raises(InputError, match="the volume is empty"):
        logic.run(app.scene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode"))
    logic.run(sample_node, **QUICK)
    sample_node.SetOrigin(0, 0, 0)
    with pytest.raises(InputError, match="changed since these results"):
        logic.delete(1)
    app.scene.GetSingletonNode("AutoVOISeeding", "vtkMRMLScriptedModuleNode").SetParameter("FormatVersion", "99")
    with pytest.raises(InputError, match="newer AutoVOISeeding"):
        logic.run()


def test_tracts_survive_a_reload_and_go_to_another_scan_by_a_transform_node(app, logic, sample_node, tmp_path):
    before = scenes.points(logic.findTracts(sample_node, only="CST").tracts["CST_L"])
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    logic = type(logic)()
    assert np.allclose(scenes.points(logic.retrackTract("CST_L").tracts["CST_L"]), before, atol=1e-3)
    assert any(row["name"].startswith("CST_L_") for row in logic.voiTable())
    logic.addTemplate(str(tmp_path / "lab"), name="first")
    logic.exportTracts(str(tmp_path / "out"))
    assert json.loads((tmp_path / "out" / "run.json").read_text())["counts"]["bundles"] == 2

    source, bundles = logic.input()[0], [slicer.vtkMRMLModelNode()]
    bundles[0].SetAndObservePolyData(logic.result().tracts["CST_L"].GetPolyData())
    bundles[0].SetName("mine")
    moved = logic.importScan(str(scan_path("sample")))
    moved.SetOrigin(np.add(moved.GetOrigin(), (30, 0, 0)))
    shift = scenes.transform_node(app.scene, phantoms.affine_of((-59, 1, 1), (1, 1, 1)))
    found = logic.findTracts(templates=str(tmp_path / "lab"), transform=shift, only="CST_L").tracts["CST_L"]
    assert scenes.points(found).mean(axis=0) == pytest.approx(before.mean(axis=0) + np.array([30, 0, 0]), abs=4)
    result = logic.propagate(source, bundles, transform=shift)
    assert list(result.tracts) == ["mine"]
    assert np.median(slicer.util.arrayFromModelPointData(result.tracts["mine"], "distance_to_source_mm")) < 1
