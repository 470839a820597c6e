"""Correcting distortion in Slicer: a corrected copy becomes the input, and the scan as it was loses nothing."""

import json
from contextlib import closing

import numpy as np
import pytest

import autovoi
from AutoVOISeedingLib.logic import lesions
from AutoVOISeedingLib.nodes import volumes
from AutoVOISeedingLib.nodes.anatomy import add_volume
from standins.views import ThreeDView
from support import raw_scans, scenes
from support.distortions import Head
from support.panel_user import User

pytestmark = pytest.mark.long
QUICK = {"only": "CST", "seeds": 1}


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    return Head(raw_scans.coarse(raw_scans.raw("sample")), tmp_path_factory.mktemp("head"), spacing=3)


def analysis_of(logic):
    return logic._session.cases.current.reader.analysis


def test_registering_corrects_as_python_does_and_lasts_through_a_scene(app, head, tmp_path):
    user, (centre, mask) = User(app), head.ball()
    logic, ui = user.logic, user.panel.planning.ui
    scan = logic.importScan(str(head.scanned()), correct="none")
    drawn = app.scene.AddNewNodeByClass("vtkMRMLLabelMapVolumeNode", "ball")
    volumes.write_volume(drawn, head.true.stored.to_canonical(mask).astype(np.uint8), head.true.stored)
    logic.setLesion(drawn)
    logic.setMaps({"ball": add_volume(app.scene, "map", mask.astype(np.float32), head.true.stored)})
    with closing(ThreeDView(app.logic, (50, 50))) as view, view.counting_renders() as renders:
        assert "was corrected from an anatomical image" in logic.registerAnatomy(str(head.t1_file()))["message"]
    assert len(renders) <= 1
    assert logic.input()[0] is not scan and logic.maps()["ball"].GetName() != "map"
    region = lesions.source_of(logic._session.nodes)
    assert np.linalg.norm(region.grid.centres_ras(np.flatnonzero(region.cells)).mean(axis=0) - centre) < 2

    logic.findTracts(scan, **QUICK)
    lesion = autovoi.Region.mask(mask, head.dwi.affine)
    python = autovoi.find_tracts(
        autovoi.load(head.scanned(), correct="none"), anatomy=head.t1_file(), lesion=lesion, **QUICK
    )
    assert np.allclose(analysis_of(logic).fa, python.analysis.fa, atol=1e-4)
    app.settle()
    assert "CST_L" in ui.shifts.text and not ui.correct.visible
    user.press(ui.asScanned)
    composite = app.scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    assert "as scanned" in app.scene.GetNodeByID(composite.GetForegroundVolumeID()).GetName()
    user.press(ui.asScanned)
    assert composite.GetForegroundVolumeID() == logic.result().colorFA.GetID()

    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    logic.exportTracts(str(tmp_path / "out"))
    assert json.loads((tmp_path / "out/run.json").read_text())["detected"]["distortion"] == "anatomy"
    assert np.allclose(analysis_of(logic).scan.dwi.signal.values(), python.analysis.scan.dwi.signal.values(), atol=0.01)


def test_a_scan_with_results_keeps_them_and_is_corrected_when_asked(app, head):
    logic = User(app).logic
    scan = logic.importScan(str(head.scanned()), correct="none")
    before = logic.findTracts(**QUICK).tracts
    assert "remains" in logic.registerAnatomy(str(head.t1_file()))["message"] and logic.distortion()["correctable"]
    assert logic.correctDistortion() is logic.input()[0] and logic.otherScans() == [scan]
    with pytest.raises(autovoi.InputError, match="corrected already"):
        logic.correctDistortion()
    logic.switchScan(scan)
    assert logic.result().tracts == before


def test_the_opposite_phase_encoding_corrects_an_import_and_a_dwi_node(app, head, tmp_path):
    user = User(app)
    logic, python = user.logic, autovoi.load(head.scanned(), reverse=head.reverse(), correct="none")
    logic.importScan(str(head.scanned()), correct="none")
    app.settle()
    user.press(user.panel.planning.ui.reverse, head.reverse())
    assert logic.distortion()["corrected"] and np.allclose(analysis_of(logic).fa, python.fa, atol=1e-4)
    assert "opposite phase encodings" in str(logic.verdict())

    from AutoVOISeedingLib.nodes.scans import add_dwi_node

    logic.setInput(add_dwi_node(app.scene, autovoi.load(head.scanned(), correct="none"), "dwi"))
    assert logic.correctDistortion(str(head.reverse())).IsA(volumes.DWI_NODE)
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    logic.restore()
    assert logic.distortion()["corrected"] and np.allclose(analysis_of(logic).fa, python.fa, atol=1e-3)
