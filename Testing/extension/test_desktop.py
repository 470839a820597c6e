"""What depends on the desktop's own widgets and views, whose behaviour the stand-ins copy."""

import logging

import numpy as np
import pytest
import slicer
from PySide6 import QtCore, QtGui, QtWidgets

from autovoi.core.statuses import Status
from autovoi.io.sample import write_phantom
from AutoVOISeedingLib.jobs import Job
from AutoVOISeedingLib.panel.status import status_text, with_labels
from standins import dmri
from standins.views import ThreeDView
from support import scenes
from support.panel_user import User

IN_A_BUNDLE = (-18, -18, 0)


@pytest.fixture(scope="module")
def phantom(tmp_path_factory):
    return write_phantom(tmp_path_factory.mktemp("phantom"))


@pytest.fixture
def user(app, phantom):
    """After Find bundles on the phantom."""
    user = User(app)
    user.logic.setParameters(correct="none")
    user.press(user.panel.input.ui.importFile, phantom)
    user.logic.setParameters(seeds=1, voiCount=5)
    user.press(user.panel.vois.ui.run)
    return user


def background(app):
    return app.slices["Red"].sliceLogic.GetBackgroundLayer().GetVolumeNode()


def listed(selector):
    return [selector.nodeFromIndex(n).GetName() for n in range(selector.nodeCount())]


def add_own_tract(user, name="mine"):
    """From a copy of the first VOI as its seed, with the second as an exclusion."""
    rois = user.app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode", "own ROIs")
    for segmentId, title in (("voi_001", "seed"), ("voi_005", "exclude")):
        rois.GetSegmentation().CopySegmentFromSegmentation(
            user.logic.result().segmentation.GetSegmentation(), segmentId
        )
        rois.GetSegmentation().GetSegment(segmentId).SetName(title)
    user.logic.tractFromRois(name, rois)
    user.app.scene.RemoveNode(rois)
    user.app.settle()


def test_results_are_hidden_with_their_scan_and_come_back_with_it(app, user, phantom, tmp_path):
    logic, ui, first = user.logic, user.panel.input.ui, user.logic.input()[0]
    logic.rename(1, "first patient")
    logic.setVoiVisible(2, False)
    shown, table = scenes.visible(app.scene), logic.voiTable()
    user.press(ui.importFile, phantom)
    second = logic.input()[0]
    assert (scenes.visible(app.scene), user.listed(user.panel.review), background(app)) == ([], {}, second)
    assert f"results of {first.GetName()} are hidden" in ui.whose.text
    logic.run(voiCount=None)
    logic.delete(*[row["id"] for row in logic.voiTable()[4:]])
    assert "first patient" not in scenes.visible(app.scene)

    for reloaded in (False, True):
        ui.scan.setCurrentNode(app.scene.GetFirstNodeByName(first.GetName()))
        app.settle()
        assert (scenes.visible(app.scene), logic.voiTable(), logic.parameters()["count"]) == (shown, table, 5)
        assert (background(app), logic.canUndo()) == (logic.result().colorFA, not reloaded)
        ui.scan.setCurrentNode(app.scene.GetFirstNodeByName(second.GetName()))
        scenes.reload(app.scene, tmp_path / "scene.mrb")
        app.settle()
        assert len(logic.voiTable()) == 4


def test_a_scan_that_slicer_itself_shows_is_never_under_anothers_results(app, user, sample_node):
    shown, ui, own = scenes.visible(app.scene), user.panel.input.ui, user.logic.result().colorFA
    app.slices["Green"].sliceLogic.GetSliceCompositeNode().SetBackgroundVolumeID(sample_node.GetID())
    app.settle()
    assert (scenes.visible(app.scene), "show another scan" in ui.whose.text) == ([], True)
    user.press(ui.showOwn)
    assert (scenes.visible(app.scene), background(app)) == (shown, own)


def test_the_results_of_a_deleted_scan_make_way_for_the_next(app, logic, phantom):
    sizes = []
    for _scan in range(3):
        node = logic.importScan(str(phantom))
        logic.run(seeds=1, voiCount=5)
        sizes.append(len(logic.outputNodes()))
        app.scene.RemoveNode(node)
    assert sizes[0] == sizes[2] > 5


def test_with_slicerdmri_each_bundle_has_its_own_colour(app, logic, phantom):
    with dmri.installed(app.scene):
        logic.importScan(str(phantom))
        bundles = logic.run(seeds=1, voiCount=5).bundles
    colours = {row["name"]: row["colour"] for row in logic.voiTable()}
    assert len(bundles) >= 4
    for name, node in bundles.items():
        assert (node.GetLineDisplayNode().colourMode, node.GetLineDisplayNode().GetColor()) == ("solid", colours[name])


def test_no_action_renders_more_than_three_times_and_a_slider_keeps_the_nodes(app, user, tmp_path):
    panel, view, nodes = user.panel, ThreeDView(app.logic, (50, 50)), user.logic.result().bundles
    user.choose(panel.review, 1)
    actions = {
        "slider": lambda: setattr(panel.vois.ui.count, "value", panel.vois.ui.count.maximum),
        "alone": panel.review.ui.alone.click,
        "surfaces": panel.display.ui.surfaces.click,
        "planes": panel.seeding.ui.reception.click,
        "rule": panel.seeding.ui.addBox.click,
        "undo": panel.tools.ui.undo.click,
        "save": lambda: app.scene.WriteToMRB(str(tmp_path / "scene.mrb")),
    }
    try:
        for name, act in actions.items():
            with view.counting_renders() as renders:
                act()
                app.settle()
            assert 1 <= len(renders) <= 3, name
            if name == "slider":
                assert nodes.items() <= user.logic.result().bundles.items()
    finally:
        view.close()


@pytest.mark.parametrize("stop", ["cancel", "close", "switch"])
def test_drawing_gives_way_to_the_event_loop_and_is_never_left_half_done(app, logic, phantom, monkeypatch, stop):
    monkeypatch.setattr("AutoVOISeedingLib.logic.session._TURN_SECONDS", 0)
    scan = logic.importScan(str(phantom))
    job = logic.run(seeds=1, voiCount=5, wait=False)
    while not app.scene.GetFirstNodeByName("voi_001"):
        assert not job.poll(0)
    assert app.scene.GetFirstNodeByName("voi_003") is None
    {"cancel": job.cancel, "close": app.scene.Clear, "switch": lambda: logic.setInput(None)}[stop]()
    assert (job.done, logic.isSettled()) == (True, True)
    assert bool(scenes.visible(app.scene)) == (stop == "cancel")
    if stop != "close":
        logic.setInput(scan)
        assert "voi_003" in logic.result().bundles


def test_the_planes_of_a_deleted_voi_go_in_separate_turns(user, monkeypatch):
    monkeypatch.setattr("AutoVOISeedingLib.logic.session._TURN_SECONDS", 0)
    user.logic.showReceptionPlanes(1)
    job, counts = user.logic.delete(1, wait=False), set()
    while not job.poll(0):
        counts.add(len(user.logic.draggableNodes()))
    assert counts == {2, 1, 0}


@pytest.mark.parametrize("by_button", [True, False])
def test_a_stroke_changes_only_the_voi_that_is_painted(app, user, by_button):
    result = user.logic.result()
    other = scenes.segment(result, 2)
    user.choose(user.panel.review, 1)
    if by_button:
        user.press(user.panel.review.ui.paint)
    else:
        app.selectModule("SegmentEditor")
        app.editor.mrmlSegmentEditorNode()
        app.settle()
        app.editor.setSegmentationNode(result.segmentation)
        app.editor.source, app.editor.segment = result.colorFA, "voi_001"
    app.editor.paint(other)
    app.selectModule("AutoVOISeeding")
    app.settle()
    assert np.array_equal(scenes.segment(result, 2), other)
    assert scenes.segment(result, 1)[other].all()
    app.editor.setSegmentationNode(app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode"))
    assert app.editor.mrmlSegmentEditorNode().GetOverwriteMode() == slicer.vtkMRMLSegmentEditorNode.OverwriteAllSegments


def test_selectors_list_no_output_and_a_deleted_mask_leaves_none(app, user):
    ui = user.panel.input.ui
    masks = [app.scene.AddNewNodeByClass("vtkMRMLLabelMapVolumeNode", name) for name in ("mask", "lesion")]
    app.settle()
    assert listed(ui.mask) == ["mask", "lesion"]
    assert listed(user.panel.seeding.ui.ruleNode) == listed(user.panel.lab.ui.rois) == []
    ui.mask.setCurrentNode(masks[0])
    assert user.logic.input()[1] is masks[0]
    app.scene.RemoveNode(masks[0])
    app.settle()
    assert user.logic.input()[1] is ui.mask.currentNode() is None


def test_one_drag_is_one_undo_step_and_the_bundle_follows_it(app, user):
    user.choose(user.panel.review, 1)
    user.press(user.panel.seeding.ui.reception)
    plane = user.logic.draggableNodes()[0]
    start = np.array(plane.GetCenterWorld())
    for drag in range(2):
        plane.InvokeEvent(plane.PointStartInteractionEvent)
        for step in (1, 2, 3):
            before = user.bundles()
            plane.SetCenterWorld(start + 3 * drag + step)
            if step < 3:
                app.settle()
                assert user.changed_since(before) == {"voi_001"}
        plane.InvokeEvent(plane.PointEndInteractionEvent)
        app.settle()
    for place in (start + 3, start):
        user.press(user.panel.tools.ui.undo)
        assert plane.GetCenterWorld() == pytest.approx(place, abs=1e-3)


def test_only_the_chosen_plane_has_handles_and_only_on_slices_that_cross_it(app, user):
    ui, red = user.panel.seeding.ui, app.slices["Red"].node
    user.choose(user.panel.review, user.logic.voiAt(IN_A_BUNDLE))
    user.press(ui.reception)
    user.press(ui.addBox)
    displays = [node.GetDisplayNode() for node in user.logic.draggableNodes()]
    assert [display.GetHandlesInteractive() for display in displays] == [False, False, True]
    ui.shapes._real.setCurrentIndex(1)
    ui.shapes._real.activated.emit(1)
    app.settle()
    assert [display.GetHandlesInteractive() for display in displays] == [False, True, False]
    assert displays[1].IsDisplayableInView(red.GetID())
    red.SetSliceOffset(red.GetSliceOffset() + 30)
    assert not displays[1].IsDisplayableInView(red.GetID())


def test_reload_and_test_leaves_no_parameter_and_clicks_work(app, phantom):
    from AutoVOISeeding import AutoVOISeedingTest

    widget = app.open(reloading=True)
    AutoVOISeedingTest().runTest()
    app.settle()
    assert widget.logic.parameters()["count"] is None
    widget.logic.run(widget.logic.importScan(str(phantom)), seeds=1)
    app.settle()
    app.slices["Red"].click(IN_A_BUNDLE)
    assert widget.panel.review.rows.chosen() == [widget.logic.voiAt(IN_A_BUNDLE)]


def test_a_tracts_rois_are_shown_alone_and_only_while_they_are_edited(app, user):
    add_own_tract(user)
    user.choose(user.panel.tracts, "mine")
    user.press(user.panel.tracts.ui.editRois)
    assert scenes.visible(app.scene) == ["ROIs of mine", "mine"]
    rois, before = app.editor.segmentation, user.cell("mine", "mm²")
    exclusion = slicer.util.arrayFromSegmentBinaryLabelmap(rois, "roi_1", user.logic.result().colorFA)
    app.editor.paint(scenes.segment(user.logic.result(), 2) | (exclusion > 0))
    assert np.array_equal(slicer.util.arrayFromSegmentBinaryLabelmap(rois, "roi_1", app.editor.source), exclusion)
    app.selectModule("AutoVOISeeding")
    app.settle()
    assert (scenes.visible(app.scene), user.cell("mine", "mm²") > before) == (["mine"], True)
    assert background(app) is user.logic.result().colorFA
    user.press(user.panel.tools.ui.vois)
    assert {"mine", "voi_001"} & set(scenes.visible(app.scene)) == {"voi_001"}


def test_undoing_the_tracts_brings_the_vois_back_into_view(app, user):
    shown = scenes.visible(app.scene)
    add_own_tract(user)
    user.press(user.panel.tools.ui.undo)
    assert (scenes.visible(app.scene), user.panel.review.widget.visible) == (shown, True)


def test_nothing_on_the_panel_outlives_its_scene_or_contradicts_it(app, user, tmp_path):
    panel = user.panel
    user.choose(panel.review, 5)
    user.press(panel.review.ui.remove)
    assert panel.review.ui.summary.text.startswith("4 VOIs")
    user.choose(panel.review, 1)
    user.press(panel.seeding.ui.reception)
    assert app.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    user.press(panel.export.ui.exportBundles, tmp_path / "out")
    assert user.message.startswith("Saved in")
    app.scene.Clear()
    app.settle()
    assert (user.message, panel.seeding.ui.reception.checked) == ("", False)
    assert app.scene.ReadFromMRB(str(tmp_path / "scene.mrb"), True)
    app.settle()
    assert (len(user.logic.draggableNodes()), panel.seeding.ui.reception.checked) == (2, True)


def test_without_vois_the_sliders_show_only_what_the_next_run_will_use(app, user, phantom):
    ui, first = user.panel.vois.ui, user.logic.input()[0]
    found = ui.mir.value, ui.count.value
    user.press(user.panel.input.ui.importFile, phantom)
    assert (ui.mir.value, ui.count.value) == (0.25, 5) != found  # the count was set, and the MIR was the scan's own
    user.press(ui.automatic)
    assert (ui.count.value, user.logic.parameters()["count"], user.logic.voiTable()) == (150, None, [])
    user.panel.input.ui.scan.setCurrentNode(first)
    app.settle()
    assert (ui.mir.value, ui.count.value) == found
    app.scene.Clear()
    app.settle()
    assert (ui.mir.value, ui.count.value, ui.count.maximum) == (0.25, 150, 200)


def test_messages_use_the_panels_words():
    assert with_labels("Lower step_mm or --seeds, not a/step_mm.") == (
        'Lower "Step (mm)" or "Seeds per voxel", not a/step_mm.'
    )
    assert len({status_text(status) for status in Status}) == len(Status)


def test_at_its_narrowest_nothing_scrolls_sideways_and_cancel_does_not_scroll_at_all(app, user):
    add_own_tract(user)
    user.press(user.panel.tools.ui.vois)
    user.choose(user.panel.review, 1, 2)
    user.press(user.panel.display.ui.plotGain)
    for index in range(user.panel.tabs.count):
        user.panel.tabs.currentIndex = index
        app.settle()
        area = user.panel.tabs.currentWidget()._real.findChild(QtWidgets.QScrollArea)
        assert area.widget().width() <= area.viewport().width() < app.parent.width() == 450
        assert not area.isAncestorOf(user.panel.status.ui.cancel._real)
    user.panel.tabs.currentIndex = 1
    for section, button in (
        (user.panel.review, user.panel.tools.ui.vois),
        (user.panel.tracts, user.panel.tools.ui.tracts),
    ):
        user.press(button)
        app.qt.processEvents()  # the layout follows a turn later
        tree = section.ui.table._real
        assert tree.header().length() <= tree.viewport().width()
        assert tree.viewport().height() >= 10 * tree.sizeHintForRow(0)


def test_the_views_wait_while_a_plot_or_another_module_changes_their_sizes(app, user):
    view = ThreeDView(app.logic, (50, 50))
    user.choose(user.panel.review, 1)
    for change in (user.panel.display.ui.plotGain, user.panel.status.ui.closePlot, user.panel.review.ui.paint):
        before = app.layout, app.module
        with view.counting_renders() as renders:
            change.click()
            app.settle(until=lambda before=before: (app.layout, app.module) != before)
            renders.clear()
            for _step in range(3):
                view.group.RequestRender()
                app.qt.processEvents()
            app.settle()
        assert len(renders) == 1, change.text
    view.close()


def test_the_wheel_changes_no_control_and_a_plot_has_a_way_back(app, user):
    slider, layout = user.panel.vois.ui.mir, app.layout
    before, place, notch = slider.value, QtCore.QPointF(3, 3), QtCore.QPoint(0, 120)
    qt = QtCore.Qt
    wheel = QtGui.QWheelEvent(place, place, notch, notch, qt.NoButton, qt.NoModifier, qt.NoScrollPhase, False)
    app.qt.sendEvent(slider._real.box, wheel)
    assert slider.value == before
    user.press(user.panel.display.ui.plotGain)
    assert app.layout != layout
    user.press(user.panel.status.ui.closePlot)
    assert (app.layout, user.panel.status.ui.closePlot.visible) == (layout, False)


def test_the_tract_list_is_grouped_and_searched_and_a_group_is_ticked_at_once(app, user):
    ui = user.panel.tracts.ui
    for name in ("CST_L", "CST_R", "AF_L"):
        add_own_tract(user, name)
    assert user.listed(user.panel.tracts) == {"Projection": ["CST_L", "CST_R"], "Association": ["AF_L"]}
    ui.table.topLevelItem(0).setCheckState(0, QtCore.Qt.Unchecked)
    app.settle()
    assert scenes.visible(app.scene) == ["AF_L"]
    ui.grouping.currentText, ui.search.text = "By side", "cst"
    app.settle()
    assert user.listed(user.panel.tracts) == {"Left": ["CST_L"], "Right": ["CST_R"]}
    assert ui.summary.text.startswith("2 of 3 tracts")


def test_slicers_log_gets_no_debugging_from_a_step_or_from_numba(caplog):
    def step(_progress):
        logging.getLogger("filelock").debug("locked")
        logging.getLogger("pydicom").warning("odd file")

    def steps():
        yield step
        logging.getLogger("numba.core.ssa").debug("a page of code")
        logging.getLogger("another module").debug("its own")

    caplog.set_level(logging.DEBUG)  # as Slicer does
    Job(steps()).result()
    assert caplog.messages == ["odd file", "its own"]


def test_a_bundle_leaves_the_data_module_before_its_display_nodes_go(app, user):
    node, hierarchy, listed_then = user.logic.result().bundles["voi_001"], app.scene.GetSubjectHierarchyNode(), []

    def note(*_event):
        if node.GetDisplayNode() is None:
            listed_then.append(hierarchy.GetItemByDataNode(node))

    tag = app.scene.AddObserver(app.scene.NodeRemovedEvent, note)
    user.logic.delete(1)
    app.scene.RemoveObserver(tag)
    assert listed_then and not any(listed_then)


def test_the_chosen_row_stays_in_sight_when_its_list_gets_less_room(app, user):
    rows, table = user.panel.review.rows, user.panel.review.ui.table
    rows.choose(5)
    app.settle()
    table.setFixedHeight(3 * table.sizeHintForRow(0))
    app.settle(until=lambda: table.viewport().rect.contains(table.visualItemRect(rows.item(5)).center()))


def test_a_map_that_was_shown_with_the_tracts_does_not_hide_the_vois(app, user):
    add_own_tract(user)
    user.logic.showStage("fa")
    user.press(user.panel.tools.ui.vois)
    result = user.logic.result()
    assert background(app) is result.colorFA and result.segmentation.GetDisplayNode().GetVisibility2D()


def test_an_opened_scene_highlights_no_voi_since_none_is_chosen(app, user, tmp_path):
    user.choose(user.panel.review, 1)
    assert user.logic._session.nodes.text("Highlighted")
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    assert user.logic.voiTable() and not user.logic._session.nodes.text("Highlighted")
