"""The panel's way through the work: the DICOM browser, the first tab, and the tools in the views."""

import types
from dataclasses import replace

import numpy as np
import pytest
import slicer

import autovoi
from standins import dicom_browser
from standins.pythonqt import Dialogs
from standins.views import ThreeDView
from support import anatomical_dicom, dicom, fork_phantom, scenes
from support.panel_user import User, controls_in_sight


@pytest.fixture
def view(app):
    view = ThreeDView(app.logic, (300, 300))
    yield view
    view.close()


@pytest.fixture
def user(app, fork):
    user = User(app)
    user.logic.importScan(str(fork.scan), correct="none")
    user.logic.run(seeds=1, voiCount=3)
    user.logic.findTracts(**fork.where)
    app.settle()
    for widget in app.slices.values():
        widget.node.SetFieldOfView(90, 90, 1)
        widget.node.JumpSliceByCentering(0, -6, 0)
    return user


@pytest.mark.parametrize("way", ["tracts", "vois"])
def test_each_tool_is_one_step_of_undo_and_at_most_three_renders(app, view, user, way):
    ui, logic, red = user.panel.tools.ui, user.logic, app.slices["Red"]
    user.press(getattr(ui, way))
    key = "stem_R" if way == "tracts" else logic.voiAt((12, -6, 0))
    user.choose(user.panel.tracts if way == "tracts" else user.panel.review, key)
    name = key if way == "tracts" else next(row["name"] for row in logic.voiTable() if row["id"] == key)
    node, passed_on = (logic.result().tracts | logic.result().bundles)[name], []
    red.node.JumpSliceByOffsetting(0, 0, 0)
    view.look((0, 150, 0), (0, -40, 0))  # so that the tract is well in front of the focal plane
    tag = red.interactor().AddObserver("LeftButtonPressEvent", lambda *_: passed_on.append(True))

    def crossings():
        return np.array([line[np.abs(line[:, 2]).argmin()] for line in scenes.lines(node)])

    whole = crossings()
    square = [(8, -10, 0), (12, -10, 0), (12, -6, 0), (8, -6, 0)]
    for tool, where, points, is_right in (
        (ui.erase, red, [(4, -6, 0), (20, -6, 0)], lambda at: np.abs(at[:, 1] + 6).min() > 0.8),
        (ui.keep, red, square, lambda at: (np.abs(at[:, :2] - (10, -8)) < 2.8).all()),  # and half a step
        (ui.erase, view, [(12, -6, -2), (12, -6, 2)], lambda at: np.abs(at[:, 0] - 12).min() > 0.3),
    ):
        user.press(tool)
        with view.counting_renders() as renders:
            where.draw(points)
            app.settle()
        user.expect_no_error()
        assert 1 <= len(renders) <= 3 and user.cell(key, "Status") != "OK" and not passed_on
        assert 0.1 < len(crossings()) / len(whole) < 0.9 and is_right(crossings()) and not is_right(whole)
        user.press(tool)
        user.press(ui.undo)
        assert np.array_equal(crossings(), whole)
    red.draw(square)
    red.interactor().RemoveObserver(tag)
    assert passed_on and np.array_equal(crossings(), whole)


def test_a_stroke_is_inked_where_it_is_drawn(app, view, user):
    user.choose(user.panel.tracts, "stem_R")
    user.press(user.panel.tools.ui.erase)
    before, during = np.array(view.picture((0, 150, 0), (0, 0, 0)), int), []
    stroke = [(x, 0, 20) for x in range(-20, 21, 5)]
    view.draw(stroke, midway=lambda: during.append(np.array(view.grab(), int)))
    rows, columns = np.nonzero(np.abs(during[0][::-1] - before[::-1]).max(axis=2) > 50)
    ends = np.array([view.pixel_of(stroke[0]), view.pixel_of(stroke[-1])])
    assert np.allclose([columns.min(), columns.max()], np.sort(ends[:, 0]), atol=6)
    assert np.abs(rows - ends[0, 1]).max() <= 6


def test_a_quick_second_stroke_erases_and_does_not_maximise_the_view(app, user):
    red, erase, maximised = app.slices["Red"], user.panel.tools.ui.erase, []
    user.choose(user.panel.tracts, "stem_R")
    red.node.JumpSliceByOffsetting(0, 0, 0)
    tag = red.interactor().AddObserver("LeftButtonDoubleClickEvent", lambda *_: maximised.append(True))
    for is_erasing in (True, False):
        user.press(erase)
        red.draw([(4, -6, 0), (20, -6, 0)], quick=True)
        app.settle()
        assert (user.cell("stem_R", "Status"), bool(maximised)) == ("Edited", not is_erasing)
    red.interactor().RemoveObserver(tag)


def test_tracts_are_on_black_unless_the_user_chose_a_background(app, view, fork):
    user, own = User(app), app.scene.AddNewNodeByClass("vtkMRMLViewNode")
    own.SetBackgroundColor(1, 1, 1)
    user.logic.importScan(str(fork.scan), correct="none")
    user.logic.findTracts(**fork.where)
    assert view.picture((0, 150, 0)).getpixel((0, 0)) == (0, 0, 0) and own.GetBackgroundColor() == (1, 1, 1)


def test_after_one_tract_alone_those_that_were_on_show_come_back(app, user):
    tracts, logic = user.panel.tracts, user.logic
    for before in (["stem_L"], []):
        logic.showOnlyTracts(before)
        user.choose(tracts, "stem_R")
        for shown in (["stem_R"], [*before, "stem_R"]):
            user.press(tracts.ui.alone)
            assert sorted(row["name"] for row in logic.tractTable() if row["visible"]) == shown


def test_a_click_adds_the_missing_part_and_its_outline_follows(app, user):
    ui = user.panel.tools.ui

    def outline():
        node = app.scene.GetFirstNodeByName("Outlines of fork")
        return scenes.points(node) if node.GetDisplayNode().GetVisibility2D() else None

    colours = [row["colour"] for row in user.logic.tractTable()]
    assert colours[0] != colours[1] and outline()[:, 0].min() > -20.5
    user.choose(user.panel.tracts, "stem_L")
    user.press(ui.add)
    app.slices["Green"].click(fork_phantom.IN_THE_BRANCH)
    app.settle()
    assert (user.cell("stem_L", "Status"), outline()[:, 0].min() < -23) == ("Edited", True)
    app.slices["Green"].click((0, -6, 20))
    app.settle()
    assert "fibre" in user.message
    user.press(ui.reset)
    assert user.cell("stem_L", "Status") == "OK"
    user.logic.result().tracts["stem_L"].SetDisplayVisibility(False)
    app.settle()
    assert outline()[:, 0].min() > 0
    user.press(ui.outlines)
    assert outline() is None


def test_the_panel_follows_deletions_by_itself_and_a_slider_asks_about_an_edited_bundle(app, user):
    logic, whole = user.logic, user.cell("stem_R", "mm²")
    box = logic.createTractRule("stem_R", "not", "box")
    app.settle()
    assert user.cell("stem_R", "Status") != "OK"
    app.scene.RemoveNode(box)
    app.scene.RemoveNode(logic.result().tracts["stem_L"])
    app.settle()
    assert (user.listed(user.panel.tracts), user.cell("stem_R", "mm²")) == ({"Other": ["stem_R"]}, whole)
    assert logic.tractRules("stem_R") == []
    user.press(user.panel.tools.ui.undo)
    assert logic.tractRules("stem_R")[0][1] is not None and user.cell("stem_R", "mm²") < whole

    voi = logic.voiAt((12, -6, 0))
    logic.eraseFibres(voi, [(12, -6, 0)], (0, 0, 1))
    app.settle()
    Dialogs.answers.append(False)
    user.panel.vois.ui.mir.value = 0.4
    app.settle()
    assert "bundles were edited" in Dialogs.asked[-1] and user.cell(voi, "Status") == "Edited"


def test_the_four_main_parameters_can_be_set_before_the_first_run(app, fork):
    user = User(app)
    user.logic.importScan(str(fork.scan), correct="none")
    app.settle()
    ui = user.panel.vois.ui
    assert all(control.visible and control.enabled for control in (ui.mir, ui.count, ui.planes, ui.seeds))
    assert ui.mir.suffix == " (auto)"
    ui.mir.value, ui.count.value, ui.planes.value, ui.seeds.value = 0.6, 2, 50, 2
    user.press(ui.run)
    assert [user.logic.parameters()[name] for name in ("mir", "count", "planes", "seeds")] == [0.6, 2, 50, 2]
    assert (len(user.logic.voiTable()), user.panel.review.ui.table.visible) == (2, True)


def test_no_tab_shows_more_than_twenty_controls(app, user):
    for way in (user.panel.tools.ui.vois, user.panel.tools.ui.tracts):
        user.press(way)
        for index in range(user.panel.tabs.count):
            user.panel.tabs.currentIndex = index
            app.settle()
            assert 2 <= len(controls_in_sight(app.parent)) <= 20


def test_a_series_from_the_browser_has_its_gradients_its_t1_and_its_reference(app, swirl_dwi, tmp_path, monkeypatch):
    from AutoVOISeeding import AutoVOISeeding

    mine, other = dicom.Series(), dicom.Series(patient_id="other", patient_name="Other^Patient")
    dicom.write_series(tmp_path, swirl_dwi, mine)
    flipped = replace(swirl_dwi, directions_ras=swirl_dwi.directions_ras[:, [1, 2, 0]])
    dicom.write_series(tmp_path, flipped, other, mosaic=True)  # the same number, in the same folder
    trace = replace(mine, number=7)
    few = {name: getattr(swirl_dwi, name)[:4] for name in ("b_values", "directions_ras")}
    dicom.write_series(tmp_path / "trace", replace(swirl_dwi, signal=swirl_dwi.signal[..., :4], **few), trace)
    anatomical_dicom.write(tmp_path / "t1", swirl_dwi.signal[..., 0], swirl_dwi.affine)
    monkeypatch.setattr(slicer, "dicomDatabase", dicom_browser.Database(tmp_path), raising=False)
    AutoVOISeeding(types.SimpleNamespace())
    user = User(app)
    user.logic.setParameters(correct="none")
    user.press(user.panel.input.ui.browse)
    assert app.module == "DICOM"
    assert dicom_browser.load(trace.uid("series", trace), mine.uid("series", mine)) == ["5: ep2d_diff"]
    app.settle()
    user.expect_no_error()
    assert (app.module, user.logic.input()[0].GetName()) == ("AutoVOISeeding", "5: ep2d_diff")

    truth, found = (
        autovoi.load(swirl_dwi.save(tmp_path / "t1"), correct="none"),
        user.logic._session.cases.current.reader.analysis,
    )
    assert np.abs((truth.v1 * found.v1).sum(axis=-1))[truth.fa > 0.4].mean() > 0.99
    series, ui = user.logic.dicomSeries(), user.panel.planning.ui
    assert ui.offered.visible and ui.offered.text.endswith(series["anatomy"].title) and "t1" in series["anatomy"].title
    assert series["reference"] == series["anatomy"] and ui.reference.text.endswith(series["anatomy"].title)
    given, t1 = [], app.scene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    monkeypatch.setattr(user.panel.planning, "start", lambda _operation, image: given.append(image))
    user.press(ui.offered)
    t1.SetAttribute("DICOM.instanceUIDs", slicer.dicomDatabase.fileValue(series["anatomy"].path, "0008,0018"))
    user.press(ui.offered)
    assert given == [series["anatomy"].path, t1]  # not a second copy of what the browser has loaded
    user.logic.importSeries(other.uid("series", other))
    assert (user.logic.dicomSeries()["anatomy"], user.logic.dicomSeries()["reference"].title) == (None, "5: ep2d_diff")
