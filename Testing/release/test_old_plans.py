"""Tracts on an anatomical image and as DICOM, as release 0.2.0 wrote them."""

import nibabel as nib
import numpy as np
import pydicom
import pytest

import autovoi
from release.pins import SECOND, only, read_json, read_lines, share_repeated
from support.anatomical_dicom import segment_centres, track_points

pytestmark = only(SECOND)


def burned_pixels(folder):
    images = sorted(map(pydicom.dcmread, folder.glob("burned/*.dcm")), key=lambda image: image.InstanceNumber)
    return np.array([image.pixel_array for image in images])


def test_an_old_record_puts_its_tracts_on_the_anatomy_again(pinned, cli):
    """To within a quarter of a voxel, since the registration may get better."""
    old, new = pinned / "planned/anatomy", pinned / "again/anatomy"
    cli("tracts", "--settings", "planned/run.json", "-o", "again")
    found, saved = (read_json(folder.parent / "run.json")["anatomy"] for folder in (new, old))
    assert set(saved) <= set(found)
    assert found["match"] == saved["match"] == "good"
    for file in old.glob("tracts/*"):
        assert share_repeated(read_lines(new / "tracts" / file.name), read_lines(file), within_mm=1) > 0.9
    for file in [*old.glob("masks/*"), old / "lesion.nii.gz", old / "oedema.nii.gz"]:
        a, b = (nib.load(path).get_fdata() > 0 for path in (file, new / file.relative_to(old)))
        assert 2 * (a & b).sum() > 0.8 * (a.sum() + b.sum()), file


def test_an_old_folder_gives_its_dicom_again(pinned, cli):
    old, new = pinned / "export", pinned / "again"
    cli("export", "planned", "--dicom", "t1_dicom", "--only", "upright_L", "along_R", "-o", new)
    for name in ("upright_L", "along_R"):
        found, saved = (track_points(folder / "tractography" / f"{name}.dcm") for folder in (new, old))
        assert np.allclose(found, saved, rtol=0, atol=0.01)
    found, saved = segment_centres(new), segment_centres(old)
    assert list(found) == list(saved) != []
    for label, centres in saved.items():
        assert np.allclose(np.sort(found[label], axis=0), np.sort(centres, axis=0), rtol=0, atol=0.01)
    assert np.array_equal(burned_pixels(new), burned_pixels(old))
    found, saved = read_json(new / "run.json"), read_json(old / "run.json")
    assert set(saved) <= set(found)
    assert set(saved["outputs"]) <= set(found["outputs"])


def test_an_old_export_is_replaced_only_when_asked(pinned, cli):
    job = ("export", "planned", "--dicom", "t1_dicom", "--only", "along_R", "-o", "export")
    assert "already exists" in cli(*job, status=2).err
    cli(*job, "--overwrite")
    assert [file.name for file in (pinned / "export/tractography").iterdir()] == ["along_R.dcm"]


def test_an_old_folder_still_knows_its_patient_without_its_scan(pinned):
    (pinned / "dwi_dicom").rename("gone")
    assert "upright_L" in autovoi.export_dicom("planned", "t1_dicom", "same").statuses
    for file in (pinned / "t1_dicom").iterdir():
        image = pydicom.dcmread(file)
        image.PatientID = "another"
        image.save_as(file)
    with pytest.raises(autovoi.InputError, match="another patient"):
        autovoi.export_dicom("planned", "t1_dicom", "refused")
