"""The scan on an anatomical image, and DICOM of the tracts as they are shown."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
import slicer

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.io.tractograms.polydata import from_polydata, to_polydata
from AutoVOISeedingLib.nodes import volumes
from AutoVOISeedingLib.nodes.anatomy import add_volume
from standins import dicom_browser
from support import anatomical_dicom as series
from support import anatomies, dicom, raw_scans, scenes
from support.panel_user import User

MOVE = anatomies.move((9, -6, 14), (25, -40, 18))


def test_from_dicom_to_dicom_as_shown(app, tmp_path, monkeypatch):
    dwi = raw_scans.coarse(raw_scans.raw("sample"))
    dicom.write_series(tmp_path / "dwi", replace(dwi, signal=dwi.signal * (4000 / dwi.signal.max())), mosaic=True)
    values, grid = anatomies.image(autovoi.load(tmp_path / "dwi", correct="none"), "t1", MOVE, spacing=(3, 3, 4))
    reference = series.write(tmp_path / "t1", values, grid.affine)
    user = User(app)
    logic, ui = user.logic, user.panel.planning.ui
    monkeypatch.setattr(slicer, "dicomDatabase", dicom_browser.Database(tmp_path), raising=False)
    logic.setParameters(correct="none")
    scan = logic.importSeries(dicom.Series().uid("series", dicom.Series()))
    app.settle()

    assert logic.dicomSeries()["anatomy"].title in ui.offered.text
    user.press(ui.offered)
    brain = logic._session.cases.current.reader.analysis
    middle = nib.affines.apply_affine(MOVE, brain.grid.centres_ras(brain.dti.voxels).mean(axis=0))
    assert app.slices["Red"].node.GetSliceOffset() == pytest.approx(middle[2], abs=2)
    nodes = logic.findTracts(only="CST,CC", model="tensor", seeds=1).tracts
    app.settle()
    anatomy = logic.anatomy()
    assert "distortion of the diffusion scan remains" in ui.match.text and ui.anatomy.currentNode() is anatomy["volume"]
    assert np.allclose(volumes.between(nodes["CST_L"], anatomy["volume"]), MOVE, atol=0.6)
    composite = app.scene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode")
    assert composite.GetForegroundVolumeID() == logic.result().colorFA.GetID() and ui.overlay.checked
    user.press(ui.overlay)
    user.choose(user.panel.tracts, "CST_L")
    user.press(user.panel.tracts.ui.editRois)
    app.selectModule("AutoVOISeeding")
    app.settle()
    assert (composite.GetBackgroundVolumeID(), composite.GetForegroundVolumeID()) == (anatomy["volume"].GetID(), None)

    logic.setTractVisible("CC", False)
    kept = Streamlines.of(list(from_polydata(nodes["CST_L"].GetPolyData()))[:5])
    nodes["CST_L"].SetAndObservePolyData(to_polydata(kept))
    user.press(ui.exportDicom, tmp_path / "out")
    assert sorted(file.stem for file in (tmp_path / "out/tractography").iterdir()) == ["CST_L", "CST_R"]
    found = series.track_points(tmp_path / "out/tractography/CST_L.dcm")
    assert np.linalg.norm(found - nib.affines.apply_affine(MOVE, kept.points_ras), axis=1).max() < 1
    assert "edited)" in ui.exported.text

    # A move by hand is followed, and judged.
    by_hand = anatomies.move(shift=(8, 0, 0)) @ MOVE
    anatomy["transform"].SetMatrixTransformToParent(slicer.util.vtkMatrixFromArray(by_hand))
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    app.settle()
    done = logic.exportDicom(str(reference), str(tmp_path / "out"), only="CC", overwrite=True)
    assert np.allclose(done.from_scan, by_hand, atol=1e-2) and "doubtful_registration" in done.statuses["CC"]
    logic.exportTracts(str(tmp_path / "tracts"))
    assert json.loads((tmp_path / "tracts/run.json").read_text())["anatomy"]["match"] == "poor"
    assert (tmp_path / "tracts/anatomy/masks/CC.nii.gz").exists()

    other = series.write(tmp_path / "other", values, grid.affine, replace(series.T1, patient_id="other"))
    with pytest.raises(autovoi.InputError, match="another patient"):
        logic.exportDicom(str(other), str(tmp_path / "refused"))
    node, hierarchy = add_volume(app.scene, "T1", values, grid), app.scene.GetSubjectHierarchyNode()
    patient = hierarchy.CreateSubjectItem(hierarchy.GetSceneItemID(), "Other")
    hierarchy.SetItemAttribute(patient, "DICOM.PatientID", "other")
    hierarchy.CreateItem(patient, node)
    with pytest.raises(autovoi.InputError, match="T1: it is of another patient"):
        logic.registerAnatomy(node)
    hierarchy.SetItemAttribute(patient, "DICOM.PatientID", "phantom")
    assert logic.registerAnatomy(node)["match"] == "good"
    assert logic.input()[0].GetName() == scan.GetName() and len(logic.tractTable()) >= 2
