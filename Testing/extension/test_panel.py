import csv
import json

import numpy as np
import pytest
import slicer
from PySide6 import QtCore, QtWidgets

from autovoi.io.tractograms.fibres import read_fibres
from standins.pythonqt import Dialogs
from support import scenes
from support.data import gradient_files, scan_path
from support.dicom import write_series
from support.panel_user import CAPSULE, User


def test_a_new_user_from_a_file_to_an_export(app, tmp_path):
    user = User(app)
    panel, logic = user.panel, user.logic
    assert not panel.vois.ui.run.enabled
    user.press(panel.input.ui.importFile, scan_path("sample"))
    user.press(panel.vois.ui.run)
    assert (
        panel.review.ui.table.topLevelItemCount == scenes.labels(logic.result()).max() == panel.vois.ui.count.value > 50
    )
    assert app.slices["Red"].sliceLogic.GetBackgroundLayer().GetVolumeNode() is logic.result().colorFA

    before = user.bundles()
    panel.vois.ui.count.value -= 1
    app.settle()
    assert len(user.changed_since(before)) == 1
    for count in (60, 55, 50):
        panel.vois.ui.count.value = count
    app.settle()
    result = logic.result()
    assert (
        scenes.labels(result).max()
        == result.segmentation.GetSegmentation().GetNumberOfSegments()
        == len(result.bundles)
        == 50
    )

    both, before = scenes.segment(result, 12) | scenes.segment(result, 7), user.bundles()
    user.choose(panel.review, 12, 7)
    user.press(panel.review.ui.union)
    assert np.array_equal(scenes.segment(result, 12), both)
    assert user.changed_since(before) == {"voi_012"}
    assert "voi_007" not in user.bundles()

    app.slices["Red"].click(CAPSULE)
    app.settle()
    (voi,) = panel.review.rows.chosen()
    name, before = f"voi_{voi:03d}", user.bundles()
    assert user.cell(voi, "Direction") == "up-down"
    user.press(panel.review.ui.paint)
    assert (app.module, app.editor.segment) == ("SegmentEditor", name)
    stroke, painted = np.zeros(both.shape, bool), scenes.segment(result, voi)
    stroke[30:33, 42:45, 46:49] = True
    assert (stroke & ~painted).any()
    app.editor.paint(stroke)
    app.selectModule("AutoVOISeeding")
    app.settle()
    assert np.array_equal(scenes.segment(result, voi), painted | stroke)
    assert user.cell(voi, "Voxels") == (painted | stroke).sum()
    assert name in user.changed_since(before)

    user.press(panel.seeding.ui.reception)
    plane, before, whole = logic.draggableNodes()[1], user.bundles(), user.fibres(voi)
    centre = np.array(plane.GetCenterWorld())
    plane.SetSize(14, 14)
    plane.SetCenterWorld(centre + np.array([0, 0, 3]))
    app.settle()
    dragged = user.fibres(voi)
    assert 0 < dragged == scenes.line_count(logic.result().bundles[name]) != whole
    assert user.changed_since(before) == {name}

    user.press(panel.seeding.ui.addPlane)
    rule = logic.rules(voi)[0][1]
    rule.SetCenterWorld(np.median(scenes.points(logic.result().bundles[name]), axis=0) + np.array([0, 8, 0]))
    app.settle()
    assert panel.seeding.ui.shapes.currentText == "NOT: fibres must avoid plane 1"
    assert user.fibres(voi) < dragged

    user.press(panel.tools.ui.undo)
    user.press(panel.tools.ui.undo)
    assert (user.fibres(voi), app.scene.IsNodePresent(rule)) == (dragged, 0)
    user.press(panel.tools.ui.undo)
    assert user.fibres(voi) == whole
    assert plane.GetCenterWorld() == pytest.approx(centre, abs=1e-3)

    panel.review.rows.item(voi).setText(0, "left CST")
    app.settle()
    user.press(panel.export.ui.exportBundles, tmp_path)
    assert np.array_equal(
        read_fibres(tmp_path / "bundles" / "left_CST.vtp").points_ras, scenes.points(logic.result().bundles["left CST"])
    )
    with (tmp_path / "bundles.csv").open() as stream:
        assert len(list(csv.DictReader(stream))) == 49
    assert json.loads((tmp_path / "run.json").read_text())["edited"]
    user.press(panel.export.ui.exportBundles, tmp_path, True)
    assert "Replace them?" in Dialogs.asked[-1]


def test_a_slider_asks_before_it_discards_edits(app, user):
    user.choose(user.panel.review, 3)
    user.press(user.panel.review.ui.remove)
    slider, count = user.panel.vois.ui.count, user.panel.vois.ui.count.value
    for answer, rows in ((False, count - 1), (True, 40)):
        Dialogs.answers.append(answer)
        slider.value = 40
        app.settle()
        assert (user.panel.review.ui.table.topLevelItemCount, slider.value) == (rows, 40 if answer else count)


def test_the_table_sorts_by_number_and_controls_the_views(app, user):
    review, result = user.panel.review, user.logic.result()
    review.ui.table.sortByColumn(2, QtCore.Qt.AscendingOrder)
    sizes = [user.cell(int(name[4:]), "Voxels") for name in user.listed(review)[""]]
    assert sizes == sorted(sizes)
    before = slicer.util.arrayFromVTKMatrix(app.slices["Red"].node.GetSliceToRAS())[:3, 3]
    user.choose(review, 8)
    origins = [slicer.util.arrayFromVTKMatrix(view.node.GetSliceToRAS())[:3, 3] for view in app.slices.values()]
    assert user.logic.voiAt([origins[2][0], origins[1][1], origins[0][2]]) == 8
    assert origins[0][:2] == pytest.approx(before[:2])  # the axial slice has moved, and not panned
    user.press(review.ui.alone)
    assert [name for name, node in result.bundles.items() if node.GetDisplayNode().GetVisibility()] == ["voi_008"]
    review.rows.item(2).setCheckState(0, QtCore.Qt.Checked)
    app.settle()
    assert list(result.segmentation.GetDisplayNode().GetVisibleSegmentIDs()) == ["voi_002", "voi_008"]
    app.slices["Red"].click(CAPSULE, drag=30)
    assert review.rows.chosen() == [8]


def test_an_error_shows_at_its_button_and_changes_nothing(app, user):
    review, labels = user.panel.review, scenes.labels(user.logic.result())
    user.choose(review, 1, 2)
    review.ui.intersection.click()
    app.settle()
    assert user.panel.status.ui.message.visible
    assert "shares no voxels" in user.message
    review.rows.item(1).setText(0, "voi_002")
    app.settle()
    assert ("already taken" in user.message, user.cell(1, "VOI")) == (True, "voi_001")
    assert np.array_equal(scenes.labels(user.logic.result()), labels)


def test_stages_plots_surfaces_and_seeds(app, user):
    panel, composite = user.panel, app.slices["Red"].sliceLogic.GetSliceCompositeNode()
    shown = {}
    for index in (1, 3, 4):
        panel.display.ui.stage.currentIndex = index
        app.settle()
        node = app.scene.GetNodeByID(composite.GetLabelVolumeID() or composite.GetBackgroundVolumeID())
        shown[node.GetName()] = np.count_nonzero(slicer.util.arrayFromVolume(node))
    assert (
        shown["split"] > shown["FA of sample"] > shown["pruned"] >= np.count_nonzero(scenes.labels(user.logic.result()))
    )
    user.press(panel.display.ui.plotGain)
    assert app.charts[-1].GetPlotSeriesNode().GetTableNode().GetNumberOfRows() > 1000
    user.press(panel.display.ui.surfaces)
    assert user.logic.result().segmentation.GetClosedSurfaceInternalRepresentation("voi_001").GetNumberOfPoints() > 100

    user.choose(panel.review, 8)
    before, panel.vois.ui.planes.value, panel.vois.ui.seeds.value = user.bundles(), 20, 4
    user.press(panel.seeding.ui.applyToChosen)
    assert user.changed_since(before) == {"voi_008"}
    assert "Planes 20 %, seeds per voxel 4" in panel.review.ui.details.text
    user.press(panel.seeding.ui.showSeeds)
    seeds = scenes.points(app.scene.GetFirstNodeByName("Seeds"))
    assert len(seeds) == 4 * np.count_nonzero(
        slicer.util.arrayFromVolume(app.scene.GetFirstNodeByName("Seeding planes"))
    )
    assert {user.logic.voiAt(seed) for seed in seeds[::40]} == {8}


def test_cancel_and_closing_the_scene_mid_run(app, user):
    panel, before = user.panel, user.bundles()
    for stop in (panel.status.ui.cancel.click, app.scene.Clear):
        panel.vois.ui.seeds.value = 40
        panel.vois.ui.applyToAll.click()
        app.settle(until=lambda: panel.status.ui.bar.format.startswith("Tracking"))
        stop()
        app.settle()
        assert not panel.status.ui.cancel.enabled
        assert user.changed_since(before) == set()
        user.expect_no_error()
    assert (panel.review.ui.table.topLevelItemCount, panel.vois.ui.run.enabled) == (0, False)


def test_the_panel_shows_a_reloaded_scene_and_follows_the_console(app, user, tmp_path):
    user.logic.rename(2, "mine")
    app.settle()
    table = [user.cell(voi, heading) for voi in (1, 2) for heading in ("VOI", "Voxels", "Fibres", "Status")]
    assert "mine" in table
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    assert [user.cell(voi, heading) for voi in (1, 2) for heading in ("VOI", "Voxels", "Fibres", "Status")] == table
    assert user.panel.vois.ui.seeds.value == 1


def test_wrong_gradients_are_shown_and_fixed_by_the_button(app, tmp_path):
    (tmp_path / "dwi.nii").write_bytes(scan_path("oblique").read_bytes())
    (tmp_path / "dwi.bval").write_bytes(gradient_files("oblique")[1].read_bytes())
    np.savetxt(tmp_path / "dwi.bvec", np.loadtxt(gradient_files("oblique")[0]) * [[1], [-1], [1]])
    user = User(app)
    importFile, ui = user.panel.input.ui.importFile, user.panel.status.ui
    user.press(importFile, tmp_path / "dwi.nii")
    assert "flip y" in ui.warnings.text
    user.press(ui.fixGradients)
    assert (ui.warnings.visible, ui.fixGradients.visible) == (False, False)
    fixed = slicer.util.arrayFromVolume(user.logic.showStage("colour")).astype(int)
    user.press(importFile, scan_path("oblique"))
    assert np.abs(slicer.util.arrayFromVolume(user.logic.showStage("colour")) - fixed).mean() < 0.05


def test_the_import_button_reads_dicom(app, tmp_path, swirl_dwi):
    write_series(tmp_path, swirl_dwi, mosaic=True)
    user = User(app)
    user.press(user.panel.input.ui.importDicom, tmp_path)
    assert not user.panel.status.ui.notes.visible
    user.press(user.panel.status.ui.showNotes)
    assert "dcm2niix" in user.panel.status.ui.notes.text
    assert user.panel.input.ui.scan.currentNode().GetImageData().GetDimensions() == swirl_dwi.signal.shape[:3]


def test_named_tracts_their_rois_and_the_toolbox(app, user, tmp_path):
    panel, logic = user.panel, user.logic
    panel.tracts.ui.atlas.currentText = "Landmarks"
    user.press(panel.tracts.ui.findTracts)
    tracts = logic.result().tracts
    assert len(tracts) == sum(map(len, user.listed(panel.tracts).values())) == len(logic.tractTable()) >= 27
    assert panel.tabs.tabText(panel.tabs.currentIndex) == "Review"
    assert scenes.visible(app.scene) == sorted(name for name in tracts if name[:-2] in ("CST", "AF", "OR", "IFO"))
    assert next(iter(user.listed(panel.tracts))) == "Main"
    user.choose(panel.tracts, "CST_L")
    user.press(panel.tracts.ui.plotProfile)
    assert [app.charts[-1].GetNthPlotSeriesNode(n).GetName() for n in (0, 1)] == ["CST_L", "CST_R"]

    before = {name: node.GetPolyData() for name, node in tracts.items()}
    user.press(panel.tracts.ui.editRois)
    rois = app.editor.segmentation.GetSegmentation()
    app.editor.setCurrentSegmentID(rois.GetSegmentIdBySegmentName("include: motor_cortex"))
    front = np.zeros(scenes.labels(logic.result()).shape, bool)
    front[:, 42:] = True
    app.editor.paint(front, erase=True)
    app.selectModule("AutoVOISeeding")
    app.settle()
    assert [name for name, node in tracts.items() if node.GetPolyData() is not before[name]] == ["CST_L"]
    assert tracts["CST_L"].GetPolyData().GetCenter()[1] < before["CST_L"].GetCenter()[1]

    panel.lab.ui.templates.text = str(tmp_path / "lab")
    user.press(panel.lab.ui.addTemplate)
    assert (tmp_path / "lab" / "sample" / "CST_L" / "include_motor_cortex.nii.gz").exists()

    user.press(panel.toolbox.ui.cluster)
    parts = [logic.result().tracts[f"CST_L_cluster_{n}"] for n in (1, 2)]
    assert sum(map(scenes.line_count, parts)) == scenes.line_count(tracts["CST_L"])
    user.press(panel.toolbox.ui.pick)
    app.slices["Green"].click((-7, -8, 29))
    app.settle()
    assert np.ptp(scenes.points(logic.result().tracts["picked_1"]), axis=0).argmax() == 1
    user.press(panel.tools.ui.vois)
    user.choose(panel.review, 1, 8)
    user.press(panel.toolbox.ui.contrast)
    assert "KLA" in user.message


def test_every_parameter_has_a_control_and_a_bad_value_is_explained(app):
    user = User(app)
    controls = user.panel.advanced.controls
    controls["tracker"].currentText = "rk4"
    for name, text in (("step_mm", "0,8"), ("measures", "kla, cl"), ("max_angle", "200")):
        controls[name].text = text
        controls[name]._real.editingFinished.emit()
    assert [user.logic.parameters()[name] for name in ("tracker", "step_mm", "measures", "max_angle")] == [
        "rk4",
        0.8,
        ("kla", "cl"),
        None,
    ]
    assert user.message.startswith('"Largest turn (degrees)" must be a number from')
    assert set(user.logic.parameters()) - set(controls) == {"mir", "count", "planes", "seeds", "fusion", "registration"}


def test_every_control_has_a_tooltip(app):
    app.open()
    kinds = (
        "QPushButton",
        "QCheckBox",
        "QComboBox",
        "QSpinBox",
        "QLineEdit",
        "QToolButton",
        "QTreeWidget",
        "ctkSliderWidget",
        "qMRMLNodeComboBox",
    )
    controls = [
        w
        for w in app.parent.findChildren(QtWidgets.QWidget)
        if type(w).__name__ in kinds and type(w.parent()).__name__ not in kinds
    ]
    controls = [
        control
        for control in controls
        if not isinstance(control.parent(), QtWidgets.QAbstractSpinBox | QtWidgets.QTabBar)
    ]
    controls = [w for w in controls if w is not getattr(w.parent(), "bar", None)]  # a stand-in's own
    assert len(controls) > 90
    assert [control.objectName() for control in controls if not control.toolTip()] == []
