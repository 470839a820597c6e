"""Correction, the verdict and the signal, for a DWI node and for Import."""

import nibabel as nib
import numpy as np
import pytest
import slicer

import autovoi
from autovoi.io.images.nrrd_files import write_tensors
from support import phantoms, raw_scans, scenes
from support.panel_user import User

QUICK = {"method": "paper", "mir": 0.4, "seeds": 1}


@pytest.fixture(scope="module")
def moved():
    return raw_scans.restless(raw_scans.coarse(raw_scans.raw("sample")), size=6)[0]


def saved_signal(logic, file):
    return nib.load(logic.saveDwi(str(file))).get_fdata()


def motion(logic):
    return next(check.text for check in logic.verdict().checks if check.name == "motion_mm")


def test_a_dwi_node_is_corrected_unless_the_parameter_says_otherwise(app, logic, moved, tmp_path):
    lps = np.diag([-1, -1, 1])
    keys = {f"DWMRI_gradient_{n:04d}": " ".join(map(str, lps @ g)) for n, g in enumerate(moved.directions_ras)}
    keys |= {"modality": "DWMRI", "DWMRI_b-value": "1000"}
    file = phantoms.save_nrrd(tmp_path / "dwi.nrrd", moved.signal, moved.affine, "list", np.eye(3), **keys)
    logic.findVois(app.logics["Volumes"].AddArchetypeVolume(str(file), "dwi"), **QUICK)
    assert motion(logic).endswith("mm, corrected")
    assert np.allclose(saved_signal(logic, tmp_path / "a.nii"), autovoi.load(file).scan.dwi.signal.values(), atol=1)
    logic.findVois(correct="none")
    assert logic.verdict().grade == "poor"
    logic.run(method="refined", mir=None)
    logic.setSeeding([1], seeds=2)
    assert {row["status"] for row in logic.voiTable() if row["fibres"]} == {"doubtful_data"}
    assert np.array_equal(saved_signal(logic, tmp_path / "b.nii"), moved.signal)
    with pytest.raises(autovoi.InputError, match="no shell at b = 3000"):
        logic.findVois(shells=[3000])
    assert logic.parameters()["shells"] == ()


def test_an_import_keeps_its_signal_and_verdict_through_a_small_scene(app, logic, moved, tmp_path):
    file = moved.save(tmp_path)
    logic.findVois(logic.importScan(str(file)), **QUICK)
    verdict, signal = logic.verdict(), saved_signal(logic, tmp_path / "a.nii")
    assert verdict == autovoi.load(file).verdict
    scenes.reload(app.scene, tmp_path / "scene.mrb")
    assert (tmp_path / "scene.mrb").stat().st_size < 0.3 * file.stat().st_size
    logic.restore()
    assert logic.verdict() == verdict
    assert np.array_equal(saved_signal(logic, tmp_path / "b.nii"), signal)
    logic.findVois(correct="none")
    assert motion(logic).endswith("not corrected")

    file.unlink()
    app.scene.Clear()
    assert app.scene.ReadFromMRB(str(tmp_path / "scene.mrb"), True)
    assert logic.restore().labelMap is not None
    assert motion(logic).endswith("mm, corrected")
    assert "only its tensors are at hand" in " ".join(logic.messages()[0])
    with pytest.raises(autovoi.InputError, match="have moved or changed"):
        logic.findVois(correct="none")


def test_the_signal_does_not_follow_a_node_that_was_moved(logic, swirl_dwi, tmp_path):
    node = logic.importScan(str(swirl_dwi.save(tmp_path)))
    shifted = nib.affines.from_matvec(np.eye(3), (5, 0, 0)) @ scenes.affine(node)
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(shifted))
    with pytest.raises(autovoi.InputError, match="no DWI to save"):
        logic.saveDwi(str(tmp_path / "out.nii"))


def test_the_panel_joins_runs_shows_the_verdict_and_saves_the_dwi(app, swirl, tmp_path):
    whole = phantoms.simulate(*swirl, b_values=(0, *[1000] * 12) * 2)
    files = [
        raw_scans.part(whole, part).save(tmp_path, name) for name, part in (("a", slice(13)), ("b", slice(13, 26)))
    ]
    user = User(app)
    user.press(user.panel.input.ui.importFile, files)
    assert user.panel.status.ui.verdict.text == "Data: fair"  # its slices are 4 mm thick
    assert "24 directions" in user.panel.status.ui.verdict.toolTip
    user.press(user.panel.export.ui.saveDwi, tmp_path)
    assert np.array_equal(nib.load(tmp_path / "dwi_corrected.nii.gz").get_fdata(), whole.signal)


@pytest.mark.parametrize("known_by", ["import", "browser"])
def test_a_scan_that_is_named_after_its_patient_is_exported_without_the_name(app, logic, swirl, tmp_path, known_by):
    file = phantoms.simulate(*swirl, noise=10).save(tmp_path, "Zwoelfer_Q")
    if known_by == "import":
        file.with_suffix(".json").write_text('{"PatientName": "Zwoelfer^Quirin"}')
        logic.findVois(logic.importScan(str(file)), **QUICK)
        scenes.reload(app.scene, tmp_path / "scene.mrb")
        logic.restore()
    else:
        write_tensors(tmp_path / "t.nrrd", (scan := autovoi.load(file)).tensors, scan.grid)
        node = app.logics["Volumes"].AddArchetypeVolume(str(tmp_path / "t.nrrd"), "ZWOELFER dti")
        hierarchy = app.scene.GetSubjectHierarchyNode()
        patient = hierarchy.CreateSubjectItem(hierarchy.GetSceneItemID(), "patient")
        hierarchy.SetItemAttribute(patient, "DICOM.PatientName", "Zwoelfer^Quirin")
        hierarchy.CreateItem(patient, node)
        logic.findVois(node, **QUICK)
    logic.exportBundles(str(tmp_path / "out"))
    assert "[patient" in (tmp_path / "out/report.html").read_text("utf-8")
    assert not any(
        "zwoelfer" in (tmp_path / "out" / name).read_text("utf-8").lower() for name in ("run.json", "report.html")
    )
