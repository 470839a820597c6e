"""The user's own map and tractogram, in the panel."""

import threading

import nibabel as nib
import numpy as np
import pytest
from vtk.util.numpy_support import numpy_to_vtk

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.io.tractograms.polydata import to_polydata
from AutoVOISeedingLib.nodes import anatomy, fibres
from release.pins import rows
from support import scenes
from support.lesion_phantom import ATLAS, DWI, no_move
from support.panel_user import User

SHIFT = nib.affines.from_matvec(np.eye(3), [30, 0, 0])


@pytest.fixture
def user(app, tmp_path):
    user = User(app)
    user.logic.importScan(str(DWI))
    user.logic.setLesion("none")
    user.atlas = {"atlas": str(ATLAS), "transform": no_move(tmp_path)}
    app.settle()
    return user


def test_a_map_under_a_transform_is_measured_plotted_saved_and_forgotten(app, user, tmp_path):
    logic, ui, scan = user.logic, user.panel.ownData.ui, autovoi.load(DWI)
    logic.findTracts(**user.atlas)
    nib.save(nib.Nifti1Image(scan.fa, np.linalg.inv(SHIFT) @ scan.affine), tmp_path / "fa.nii")
    node = app.logics["Volumes"].AddArchetypeVolume(str(tmp_path / "fa.nii"), "2 my FA")
    node.SetAndObserveTransformNodeID(scenes.transform_node(app.scene, SHIFT).GetID())
    ui.map.setCurrentNode(node)
    app.settle()
    user.press(ui.addMap)

    def check(table):
        assert [float(row["myFA"]) for row in table] == pytest.approx([float(row["fa"]) for row in table], abs=1e-4)

    check(logic.tractTable())
    user.choose(user.panel.tracts, "upright_L")
    user.press(user.panel.tracts.ui.plotProfile)
    assert app.charts[-1].GetYAxisTitle() == "myFA (map)"
    assert app.charts[-1].GetXAxisTitle() == "Node, from the inferior end to the superior end"

    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    logic.retrackTract("upright_L")
    check(logic.tractTable())
    logic.exportTracts(str(tmp_path / "with"))
    check(rows(tmp_path / "with/profiles.csv"))
    app.scene.RemoveNode(logic.maps()["myFA"])
    logic.exportTracts(str(tmp_path / "without"))
    assert "myFA" not in rows(tmp_path / "without/bundles.csv")[0]
    assert "by hand afterwards" not in (tmp_path / "without/report.html").read_text("utf-8")
    with pytest.raises(autovoi.InputError, match="not a greyscale volume"):
        logic.setMaps({"a": logic.input()[0]})


def test_a_fibre_node_is_named_and_an_edited_tract_is_chosen_from_it_again(app, user):
    logic, (whole,) = user.logic, autovoi.track(autovoi.load(DWI), seeds=1)
    node = app.scene.AddNewNodeByClass("vtkMRMLModelNode", "UKF")
    node.SetAndObservePolyData(to_polydata(Streamlines(whole.fibres.points_ras - [30, 0, 0], whole.fibres.offsets)))
    node.CreateDefaultDisplayNodes()
    node.SetAndObserveTransformNodeID(scenes.transform_node(app.scene, SHIFT).GetID())
    logic.findTracts(fibres=node, **user.atlas)
    expected = autovoi.find_tracts(autovoi.load(DWI), fibres=whole, lesion="none", **user.atlas)["upright_L"].fibres
    for _ in range(2):
        assert np.allclose(scenes.points(logic.result().tracts["upright_L"]), expected.points_ras, atol=1e-3)
        logic.retrackTract("upright_L")
    assert len(expected) > 20 and "UKF" not in scenes.visible(app.scene)
    app.scene.RemoveNode(node)
    with pytest.raises(autovoi.InputError, match="tractogram that is gone"):
        logic.retrackTract("upright_L")


def tractogram(app, name, lines):
    node = app.scene.AddNewNodeByClass("vtkMRMLModelNode", name)
    node.SetAndObservePolyData(to_polydata(lines))
    return node


def fa_node(app):
    scan = autovoi.load(DWI)
    return anatomy.add_volume(app.scene, "mine", scan.fa, scan.grid)


@pytest.fixture(scope="module")
def whole():
    return next(iter(autovoi.track(autovoi.load(DWI), seeds=1))).fibres


def test_undo_brings_back_the_maps_and_the_tractogram_of_its_tracts(app, user, whole):
    logic, node = user.logic, fa_node(app)
    logic.findTracts(fibres=tractogram(app, "dense", whole), **user.atlas)
    before = scenes.points(logic.result().tracts["upright_L"])
    logic.findTracts(fibres=tractogram(app, "sparse", whole.thinned(len(whole) // 2)), **user.atlas)
    logic.setMaps({"mine": node})
    logic.setMaps(None)
    for maps in ({"mine": node}, {}):
        logic.undo()
        assert (logic.maps(), "mine" in logic.tractTable()[0]) == (maps, bool(maps))
    logic.undo()
    logic.retrackTract("upright_L")
    assert np.array_equal(scenes.points(logic.result().tracts["upright_L"]), before)


def test_the_section_shows_whose_fibres_were_named_and_no_name_of_a_deleted_map(app, user, whole, tmp_path):
    ui = user.panel.ownData.ui
    user.logic.findTracts(fibres=tractogram(app, "UKF", whole), **user.atlas)
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    assert ui.fibres.currentNode() is app.scene.GetFirstNodeByName("UKF")
    ui.map.setCurrentNode(fa_node(app))
    app.scene.RemoveNode(ui.map.currentNode())
    app.settle()
    assert ui.mapName.text == ""


def test_nothing_leads_from_a_named_tractogram_to_our_own_tracking(app, user, whole, monkeypatch):
    monkeypatch.setattr("AutoVOISeedingLib.panel.tracts._ATLASES", (user.atlas,))
    node = tractogram(app, "UKF", whole)
    user.logic.findTracts(fibres=node, **user.atlas)
    names = [row["name"] for row in user.logic.tractTable()]
    user.logic.setLesion(app.scene.AddNewNodeByClass("vtkMRMLLabelMapVolumeNode"))
    app.settle()
    assert user.panel.lesion.ui.message.text.endswith("Press Name its fibres.")
    user.logic.setLesion("none")
    user.press(user.panel.status.ui.fixGradients)
    assert user.logic.tractogram() == {"node": node}
    assert [row["name"] for row in user.logic.tractTable()] == names


def test_a_tractogram_is_copied_off_the_main_thread_and_its_arrays_need_no_names(app, user, whole, monkeypatch):
    node, threads, read = tractogram(app, "UKF", whole), [], fibres.from_polydata
    node.GetPolyData().GetPointData().SetTensors(numpy_to_vtk(np.ones((len(whole.points_ras), 9)), deep=True))
    assert len(fibres.read_fibres(node, node)[0]) == len(whole)
    monkeypatch.setattr(fibres, "from_polydata", lambda lines: threads.append(threading.get_ident()) or read(lines))
    user.logic.findTracts(fibres=node, **user.atlas)
    assert threads and threading.get_ident() not in threads
