"""DICOM folders as they come off a PACS or a stick: incomplete, mixed and oddly named."""

import json
import os
import shutil

import pydicom
import pytest
from pydicom.uid import RLELossless

import autovoi
from autovoi import InputError
from support import phantoms
from support.dicom import Series, write_series

SLICES = 10
OTHER = Series(patient_name="Other^One", patient_id="someone-else", date="20200101")


@pytest.fixture(scope="module")
def head():
    return phantoms.swirl((14, 16, SLICES), (5, 5, 6))


@pytest.fixture(scope="module")
def dwi(head):
    return phantoms.simulate(*head)


def cut(file, keep):
    os.truncate(file, keep if keep >= 0 else file.stat().st_size + keep)


@pytest.mark.parametrize("mosaic", [False, True])
@pytest.mark.parametrize("keep", [0, 200, 700, -40])
def test_a_file_that_is_cut_anywhere_is_named(tmp_path, dwi, mosaic, keep):
    file = write_series(tmp_path, dwi, mosaic=mosaic)[5]
    cut(file, keep)
    with pytest.raises(InputError, match=file.name):
        autovoi.load(tmp_path)


def test_deflated_files_are_read(tmp_path, dwi):
    files = write_series(tmp_path, dwi, mosaic=True)
    expected = autovoi.load(tmp_path).tensors
    for file in files:
        image = pydicom.dcmread(file)
        image.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian
        image.save_as(file)
    assert (autovoi.load(tmp_path).tensors == expected).all()


def test_compressed_files_are_read_and_checked(tmp_path, dwi):
    files = write_series(tmp_path, dwi, mosaic=True)
    expected = autovoi.load(tmp_path).tensors
    for file in files:
        image = pydicom.dcmread(file)
        image.compress(RLELossless)
        image.save_as(file)
    assert (autovoi.load(tmp_path).tensors == expected).all()
    cut(files[3], -40)
    with pytest.raises(InputError, match=f"{files[3].name} is cut off"):
        autovoi.load(tmp_path)


def test_a_damaged_series_does_not_give_way_to_another_patients(tmp_path, dwi):
    file = write_series(tmp_path / "a", dwi, mosaic=True)[4]
    write_series(tmp_path / "b", dwi, OTHER, mosaic=True)
    cut(file, -40)
    with pytest.raises(InputError, match=f"several diffusion series.*someone-else.*{file.name} is cut off") as caught:
        autovoi.load(tmp_path)
    assert [title.split(" (")[0] for title in caught.value.titles] == ["5", "5a"]
    chosen = autovoi.load(tmp_path, series=5)
    assert chosen.scan.identity.patient_id == "someone-else"
    assert "images of 2 patients" in chosen.warnings[0]
    with pytest.raises(InputError, match="is cut off"):
        autovoi.load(tmp_path, series="5a")


@pytest.mark.parametrize(
    ("gone", "message"),
    [
        (slice(3, None, SLICES), "slices are missing after slice 3"),
        (slice(23, 24), r"slice 4 of 10.*has 12 images and most have 13 \(image number 24\)"),
        (slice(-1, None), "slice 10 of 10"),
    ],
)
def test_missing_slices_are_not_closed_up(tmp_path, dwi, gone, message):
    for file in write_series(tmp_path, dwi)[gone]:
        file.unlink()
    with pytest.raises(InputError, match=message):
        autovoi.load(tmp_path)


def test_a_missing_volume_is_a_warning_and_copies_and_strangers_are_not(tmp_path, head, dwi):
    files = write_series(tmp_path, dwi, mosaic=True)
    shutil.copy(files[2], tmp_path / "copy")
    cut(shutil.copy(files[3], tmp_path / "half a copy"), -40)
    (tmp_path / "README.txt").write_text("Exported for research")
    (tmp_path / f"._{files[0].name}").write_bytes(b"")
    assert autovoi.load(tmp_path).warnings == []
    files[6].unlink()
    assert "lacks image number 7" in autovoi.load(tmp_path).warnings[0]


def test_a_damaged_anatomical_series_is_no_obstacle(tmp_path, dwi):
    write_series(tmp_path, dwi, mosaic=True)
    t1 = phantoms.Dwi(dwi.signal[..., :1], dwi.affine, dwi.b_values[:1], dwi.directions_ras[:1])
    files = write_series(tmp_path, t1, Series(number=2, description="t1_mprage"))
    for file in files:
        image = pydicom.dcmread(file)
        image.ImageType = ["ORIGINAL", "PRIMARY", "M"]
        image.save_as(file)
    files[4].unlink()
    assert "DICOM series 5" in autovoi.load(tmp_path).notes[0]


def test_a_series_named_tensor_is_read_and_recorded_without_its_patient(tmp_path, cli, dwi):
    series = Series(number=7, description="Ax DWI TENSOR", patient_name="Secret^Name", patient_id="X9981")
    image = pydicom.dcmread(write_series(tmp_path / "in", dwi, series)[0])
    identity = autovoi.load(tmp_path / "in").scan.identity
    assert identity.frame_of_reference_uid == image.FrameOfReferenceUID
    assert (identity.study_uid, identity.series_uid) == (image.StudyInstanceUID, image.SeriesInstanceUID)
    printed = cli("run", tmp_path / "in", "-o", tmp_path / "out", "--seeds", 1)
    assert "DICOM series 7 (Ax DWI TENSOR)" in printed.err
    assert json.loads((tmp_path / "out" / "run.json").read_text())["detected"]["series"] == "7"
    for file in filter(os.path.isfile, (tmp_path / "out").rglob("*")):
        assert [text for text in vars(identity).values() if text.encode() in file.read_bytes()] == []


def test_a_derived_copy_gives_way_but_a_series_with_one_derived_image_does_not(tmp_path, dwi):
    def mark_as_derived(files):
        for file in files:
            image = pydicom.dcmread(file)
            image.ImageType[0] = "DERIVED"
            image.save_as(file)

    write_series(tmp_path, dwi, mosaic=True)
    files = sorted(write_series(tmp_path, dwi, Series(number=6), mosaic=True))
    mark_as_derived(files[:1])
    with pytest.raises(InputError, match="several diffusion series"):
        autovoi.load(tmp_path)
    mark_as_derived(files)
    assert "DICOM series 5" in autovoi.load(tmp_path).notes[0]
