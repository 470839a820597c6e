import json

import numpy as np
import pytest
import slicer
from scipy.spatial import KDTree

from autovoi import InputError
from autovoi.core.grid import translation
from autovoi.planning.lesions.distances import POINT_DISTANCES
from autovoi.planning.lesions.lesion import Lesion
from AutoVOISeedingLib.nodes.anatomy import put_scan_on
from support import scenes
from support.lesion_phantom import CENTRE, DWI, no_move, paired_atlas, write_ball
from support.panel_user import User

COLUMNS = ("name", "lesion_distance_mm", "within_10mm_mm3", "volume_to_other_side")
SHIFT = np.array([30.0, 0, 10])


def rounded(value):
    return round(value, 6) if isinstance(value, float) else value


def columns(logic):
    return [[rounded(row[name]) for name in COLUMNS] for row in logic.tractTable()]


@pytest.fixture
def user(app, tmp_path):
    user = User(app)
    user.logic.importScan(str(DWI), correct="none")
    user.logic.setParameters(seeds=1, step_mm=2)
    user.where = {"atlas": paired_atlas(tmp_path / "atlas"), "transform": no_move(tmp_path)}
    app.settle()
    return user


@pytest.fixture
def ball(app, tmp_path):
    """A label map that only its transform puts in place."""
    node = app.logics["Volumes"].AddArchetypeVolume(str(write_ball(tmp_path / "ball.nii.gz")), "ball", 1)
    node.SetOrigin(node.GetOrigin() - SHIFT)
    node.SetAndObserveTransformNodeID(scenes.transform_node(app.scene, translation(SHIFT)).GetID())
    return node


def test_the_lesion_stays_right_through_edits_undo_scenes_and_export(app, user, ball, tmp_path):
    logic, section = user.logic, user.panel.lesion
    logic.setLesion(ball, segment=2)
    logic.findTracts(**user.where)
    app.settle()
    assert logic.lesion()["used"].centre_ras == pytest.approx(CENTRE, abs=1.5)
    before = columns(logic)
    assert [row[0] for row in before] == ["upright_L", "upright_R", "along_R"]
    assert user.cell("along_R", "mm") == round(before[2][1], 1) > before[0][1]
    assert list(user.listed(user.panel.tracts)) == [""]

    user.choose(user.panel.tracts, "upright_L")
    user.press(section.ui.byDistance)
    user.press(section.ui.outline)
    assert logic.tractLook("upright_L") == {"byDistance": True, "marginMm": 5, "surface": False, "outline": True}

    def check_nodes():
        node = logic.result().tracts["upright_L"]
        least = next(row[1] for row in columns(logic) if row[0] == "upright_L")
        assert slicer.util.arrayFromModelPointData(node, POINT_DISTANCES).min() == pytest.approx(least, abs=1)
        surface = scenes.points(app.scene.GetFirstNodeByName("upright_L with 5 mm"))
        assert KDTree(scenes.points(node)).query(surface)[0] == pytest.approx(5, abs=0.5)

    check_nodes()
    box = logic.createTractRule("upright_L", "not", "box")
    box.SetCenter(-6, -10, 0)
    box.SetSize(20, 40, 20)
    logic.takeTractMoves()
    after = {row[0]: row for row in columns(logic)}
    assert after["upright_L"][1] > before[0][1] + 2
    assert after["upright_L"][3] == pytest.approx(1 / after["upright_R"][3], rel=1e-4)
    assert after["upright_L"][3] < 1
    check_nodes()
    logic.undo()
    logic.undo()
    assert columns(logic) == before

    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    assert columns(logic) == before
    assert not logic.lesion()["stale"]
    check_nodes()
    logic.retrackTract("upright_L")
    assert columns(logic) == before
    logic.exportTracts(str(tmp_path / "out"))
    assert json.loads((tmp_path / "out" / "run.json").read_text())["lesion"]["given"]

    logic.lesion()["node"].SetAndObserveTransformNodeID(None)
    assert logic.lesion()["stale"]
    assert any("changed after these tracts" in warning for warning in logic.messages()[1])
    logic.setLesion("none")
    logic.findTracts(**user.where)
    assert logic.lesion()["shown"] is None
    assert "lesion_distance_mm" not in logic.tractTable()[0]
    assert not logic.tractLook("upright_L")["byDistance"]
    with pytest.raises(InputError, match="without a lesion"):
        logic.colourByDistance()


def test_a_lesion_that_was_drawn_on_the_anatomy_stays_on_it(app, user, ball):
    drawn = app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    drawn.SetReferenceImageGeometryParameterFromVolumeNode(ball)
    user.logic.setLesion(drawn)
    put_scan_on(user.logic._session.nodes, ball, translation((3, 0, 0)))
    assert user.logic.input()[0].GetParentTransformNode() is not None
    assert drawn.GetParentTransformNode() is None


def test_a_noticed_region_becomes_the_user_s_segment(app, user, monkeypatch):
    def notice(dti, *_rest):
        points = dti.grid.centres_ras(np.arange(dti.grid.size)).reshape(*dti.grid.shape, 3)
        return Lesion.of(np.linalg.norm(points - CENTRE, axis=-1) < 8, dti, given=False)

    monkeypatch.setattr("autovoi.tracts.placement.detected_lesion", notice)
    logic, ui = user.logic, user.panel.lesion.ui
    logic.findTracts(**user.where)
    app.settle()
    noticed = logic.lesion()["used"]
    assert "no diagnosis" in ui.message.text
    user.press(ui.editRegion)
    assert logic.lesion()["stale"]
    assert ui.lesion.currentNode() is logic.lesion()["node"] is not logic.lesion()["shown"]
    logic.findTracts(**user.where)
    assert logic.lesion()["used"].given
    assert np.array_equal(logic.lesion()["used"].mask, noticed.mask)
    assert not logic.lesion()["stale"]
    with pytest.raises(InputError, match="no segment"):
        logic.setLesion(logic.lesion()["node"], segment="tumour")
