"""What `export` writes, as dciodvfy, dcm2niix and plain pydicom read it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy.spatial import KDTree

import autovoi
from autovoi.bundles.bundle import Tracked, measured_bundle
from autovoi.core.findings import Subject, warning
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.io.dicom.volume import read_dicom_volume
from autovoi.io.tractograms.fibres import write_fibres
from autovoi.planning import distortion
from autovoi.planning.anatomy import read_anatomy, with_registered
from autovoi.planning.export import objects
from autovoi.planning.export.saved_results import Tract, check_on_scan
from support import anatomical_dicom as series
from support import anatomies, data, phantoms

PINNED = Path(__file__).parents[2] / "release" / "pinned"
MOVE = anatomies.move((9, -6, 14), (25, -40, 18))
ELSEWHERE = replace(series.T1, date="20240301")  # another study and frame of reference


def t1(scan, folder, moved=None, whose=series.T1, **options):
    values, grid = anatomies.image(scan, "t1", moved, spacing=(3, 3, 4))
    return series.write(folder, values, grid.affine, whose, **options)


def blank(folder, whose=series.T1, degrees=(0, 0, 0), shape=(45, 52, 13), spacing=(3, 3.5, 12), **options):
    """A series of noise that shows nothing of the head."""
    values = np.random.default_rng(0).integers(0, 900, shape, np.int16)
    return series.write(folder, values, phantoms.affine_of(shape, spacing, degrees), whose, **options)


def off_mm(folder, bundle, moved=None):
    expected = nib.affines.apply_affine(np.eye(4) if moved is None else moved, bundle.fibres.points_ras)
    return np.linalg.norm(series.track_points(folder / f"tractography/{bundle.name}.dcm") - expected, axis=1).max()


def assert_voxels_hold(centres, fibres, affine):
    """Each point lies in one of the voxels, and each voxel is met by a fibre."""
    voxels = nib.affines.apply_affine(np.linalg.inv(affine), centres)
    dense = nib.affines.apply_affine(np.linalg.inv(affine), fibres.resampled(2000).reshape(-1, 3))
    assert KDTree(voxels).query(dense, p=np.inf)[0].max() < 0.51
    assert KDTree(dense).query(voxels, p=np.inf)[0].max() < 0.53


@pytest.mark.parametrize(
    ("kind", "plane", "degrees", "reverse"),
    [
        ("classic", "axial", (0, 0, 0), False),
        ("classic", "sagittal", (0, 0, 0), True),
        ("classic", "coronal", (17, -11, 24), False),
        ("mosaic", "axial", (17, -11, 24), True),
        ("mosaic", "sagittal", (0, 0, 0), False),
        ("enhanced", "sagittal", (17, -11, 24), False),
    ],
)
def test_valid_files_hold_the_tracts_where_they_were(tracts, tmp_path, kind, plane, degrees, reverse):
    options = {"degrees": degrees, "plane": plane, "reverse": reverse, "shape": (38, 42, 33), "spacing": (4, 4.5, 5)}
    reference = blank(tmp_path / "t1", kind=kind, **options)
    out = autovoi.export_dicom(tracts, reference, tmp_path / "out", align="none").folder
    burned = series.converted(out / "burned", tmp_path / "a")
    original = series.converted(blank(tmp_path / "plain", **options), tmp_path / "b")
    burned, original = nib.as_closest_canonical(burned), nib.as_closest_canonical(original)
    bright = burned.get_fdata() > 900
    assert np.allclose(burned.affine, original.affine, atol=1e-2)
    assert np.array_equal(burned.get_fdata()[~bright], original.get_fdata()[~bright])
    both = autovoi.Streamlines.joined([tracts["CST_L"].fibres, tracts["CST_R"].fibres])
    assert_voxels_hold(nib.affines.apply_affine(burned.affine, np.argwhere(bright)), both, burned.affine)
    for label, centres in series.segment_centres(out).items():
        assert_voxels_hold(centres, tracts[label[:5]].fibres, burned.affine)
        assert (centres[:, 0].mean() < 0) == label.startswith("CST_L")
        assert off_mm(out, tracts[label[:5]]) < 1e-4

    source = pydicom.dcmread(next(reference.iterdir()))
    for made in (pydicom.dcmread(file, stop_before_pixels=True) for file in out.rglob("*.dcm")):
        for name in ("PatientID", "PatientName", "StudyInstanceUID", "FrameOfReferenceUID"):
            assert made.get(name) == source.get(name)
        assert made.SeriesDescription.startswith("RESEARCH") and made.SeriesInstanceUID != source.SeriesInstanceUID
    assert series.validator_errors(out) == []


def test_a_scanners_own_mosaic_is_its_own_reference(tmp_path):
    folder = data.data("formats/dicom")
    scan = autovoi.load(folder, correct="none")
    found = autovoi.reconstruct(scan, autovoi.find_vois(scan, count=2), planes=2, seeds=1)
    done = autovoi.export_dicom(found, folder, tmp_path / "out")
    assert np.array_equal(done.from_scan, np.eye(4)) and "images confirm" in " ".join(done.notes)
    burned, original = (
        series.converted(done.folder / "burned", tmp_path / "a"),
        series.converted(folder, tmp_path / "b"),
    )
    assert np.allclose(burned.affine, original.affine, atol=1e-2)
    assert np.mean(burned.get_fdata() == original.dataobj[..., 0]) > 0.9
    assert series.validator_errors(done.folder) == []


def test_statuses_show_in_every_object_and_patient_details_nowhere_else(cli, scan, tracts, tmp_path):
    saved, out = tracts.save(tmp_path / "saved"), tmp_path / "out"
    said = cli("export", saved, "--dicom", t1(scan, tmp_path / "t1"), "-o", out).err
    assert "images confirm" in said and "Not exported: AF_L (not_found)" in said and "CST_R (few_fibres)" in said
    assert off_mm(out, tracts["CST_L"]) < 1e-4
    assert set(series.segment_centres(out)) == {"CST_L", "CST_R [few_fibres]"}
    burned, right = pydicom.dcmread(out / "burned/0001.dcm"), pydicom.dcmread(out / "tractography/CST_R.dcm")
    assert burned.SeriesDescription == "RESEARCH tracts burned in: CST_R [few_fibres]"
    assert "NOT SHOWN: AF_L (not_found)" in burned.ImageComments
    assert right.SeriesDescription == "RESEARCH CST_R [few_fibres]"
    code = right.TrackSetSequence[0].TrackSetAnatomicalTypeCodeSequence[0]
    assert (code.CodeMeaning, code.ModifierCodeSequence[0].CodeMeaning) == ("corticospinal tract", "Right")
    for file in (saved / "run.json", saved / "report.html", out / "run.json", out / "report.html"):
        text = file.read_text().replace(str(tmp_path), "")
        assert not any(word in text for word in ("Phantom^", '"phantom"', burned.StudyInstanceUID, "20240102"))
    again = ("export", saved, "--dicom", tmp_path / "t1", "-o", out, "--only", "cst_l", "--align", "none")
    assert "already exists" in cli(*again, status=2).err
    cli(*again, "--overwrite")
    assert [file.name for file in out.glob("tractography/*")] == ["CST_L.dcm"]
    assert "no fibres to export" in cli(*again, "--overwrite", "--only", "AF_L", status=2).err
    assert "another command" in cli(*again, "--overwrite", "-o", saved, status=2).err


def test_tracts_follow_a_head_that_moved_within_one_frame_of_reference(scan, tracts, tmp_path):
    done = autovoi.export_dicom(tracts, t1(scan, tmp_path / "t1", MOVE), tmp_path / "out")
    assert off_mm(done.folder, tracts["CST_L"], MOVE) < 1
    assert done.statuses["CST_L"] == "ok" and "was registered to the series" in " ".join(done.notes)


def test_a_mirrored_series_is_refused(scan, tracts, tmp_path):
    with pytest.raises(autovoi.InputError, match="left and right are exchanged"):
        autovoi.export_dicom(tracts, t1(scan, tmp_path / "t1", np.diag([-1.0, 1, 1, 1])), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def without_scan(folder, **detected):
    record = json.loads((folder / "run.json").read_text())
    record["inputs"]["input"]["path"] += "-gone"
    record["detected"] = detected or record["detected"]
    (folder / "run.json").write_text(json.dumps(record))
    return folder


def test_a_saved_move_serves_for_that_anatomy_and_its_frame_without_the_scan(scan, tracts, tmp_path):
    reference = t1(scan, tmp_path / "t1", MOVE, ELSEWHERE)
    series.converted(reference, tmp_path / "nifti")
    for source in (tmp_path / "nifti" / "x.nii", reference):
        placed = with_registered(
            tracts, distortion.on_anatomy(scan, read_anatomy(source, scan, Work()), Work(), may_change=False).anatomy
        )
        saved = without_scan(placed.save(tmp_path / "saved", overwrite=True))
        done = autovoi.export_dicom(saved, reference, tmp_path / "out", overwrite=True)
        assert off_mm(done.folder, tracts["CST_L"], MOVE) < 1 and done.statuses["CST_L"] == "ok"
    done = autovoi.export_dicom(saved, blank(tmp_path / "t2", replace(ELSEWHERE, number=3)), tmp_path / "out2")
    assert off_mm(done.folder, tracts["CST_L"], MOVE) < 1
    done = autovoi.export_dicom(saved, blank(tmp_path / "beside"), tmp_path / "out3")
    assert off_mm(done.folder, tracts["CST_L"]) < 1e-4


def test_without_the_scan_only_the_frame_of_reference_tells(scan, scan_folder, tracts, tmp_path):
    saved, other = without_scan(tracts.save(tmp_path / "saved")), t1(scan, tmp_path / "other", MOVE, ELSEWHERE)
    done = autovoi.export_dicom(saved, blank(tmp_path / "t1"), tmp_path / "a")
    assert "frame of reference is the same" in " ".join(done.warnings)
    with pytest.raises(autovoi.InputError, match=r"another frame of reference.*--scan"):
        autovoi.export_dicom(saved, other, tmp_path / "b")
    assert (
        off_mm(autovoi.export_dicom(saved, other, tmp_path / "b", scan=scan_folder).folder, tracts["CST_L"], MOVE) < 1
    )
    with pytest.raises(autovoi.InputError, match="do not follow this scan"):
        autovoi.export_dicom(saved, other, tmp_path / "c", scan=PINNED / "dwi.nii.gz")
    done = autovoi.export_dicom(without_scan(saved, kind="dwi"), other, tmp_path / "c")
    assert done.statuses["CST_L"] == "place_unchecked" and "could not be compared" in " ".join(done.warnings)


@pytest.mark.parametrize("other", [{"patient_id": "other"}, {"patient_name": "Other^Test"}])
def test_another_patient_is_refused(scan, tracts, tmp_path, other):
    reference, saved = blank(tmp_path / "t1", replace(series.T1, **other)), tracts.save(tmp_path / "saved")
    first_release = shutil.copytree(saved, tmp_path / "old")
    record = json.loads((saved / "run.json").read_text()) | {"format_version": 1}
    del record["detected"]["identity"]
    (first_release / "run.json").write_text(json.dumps(record))
    for results in (tracts, without_scan(saved), first_release):
        with pytest.raises(autovoi.InputError, match="another patient"):
            autovoi.export_dicom(results, reference, tmp_path / "out", align="none")
    with pytest.raises(autovoi.InputError, match="another patient"):
        read_anatomy(reference, scan, Work())
    assert not (tmp_path / "out").exists()


def test_a_name_written_otherwise_is_the_same_patient(tracts, tmp_path):
    reference = blank(tmp_path / "t1", replace(series.T1, patient_name="PHANTOM^TEST^^^"))
    assert autovoi.export_dicom(tracts, reference, tmp_path / "out", align="none").statuses


@pytest.mark.parametrize("format", ["vtk", "tck", "trk", "trx"])
def test_every_fibre_format(tracts, tmp_path, format):
    saved = without_scan(tracts.save(tmp_path / "saved", format=format))
    assert off_mm(autovoi.export_dicom(saved, blank(tmp_path / "t1"), tmp_path / "out").folder, tracts["CST_L"]) < 1e-3


@pytest.mark.parametrize("name", ["tracts", "run", "run-paper", "cohort/sub-01/dwi"])
def test_folders_of_the_first_release(tmp_path, name):
    done = autovoi.export_dicom(PINNED / name, blank(tmp_path / "t1"), tmp_path / "out")
    record = json.loads(next((PINNED / name).glob("*run.json")).read_text())
    assert list(done.statuses) == [bundle["name"] for bundle in record["bundles"] if bundle["fibres"]]
    assert all(status.endswith("place_unchecked") for status in done.statuses.values())
    if name == "run-paper":
        expected = nib.streamlines.load(PINNED / name / "bundles/voi_001.tck").streamlines.get_data()
        assert np.allclose(series.track_points(done.folder / "tractography/voi_001.dcm"), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_faulty_reference_and_odd_names_still_give_valid_files(tracts, tmp_path, monkeypatch):
    monkeypatch.setattr(objects, "_MOST_VALUES", 1)
    faults = {"PatientSex": "unknown", "PatientBirthDate": "1.2.1970", "FrameOfReferenceUID": "", "PatientAge": "54"}
    reference = blank(tmp_path / "t1", SpecificCharacterSet="ISO_IR 100", StudyDescription="Schädel", **faults)
    renamed = (replace(tracts["CST_R"], name="Fasciculus\\ö" * 9 + "_R"), tracts["CST_L"])
    done = autovoi.export_dicom(replace(tracts, items=renamed), reference, tmp_path / "out", align="none")
    assert any(label.endswith("~_R [few_fibres, place_unchecked]") for label in series.segment_centres(done.folder))
    made = [pydicom.dcmread(file) for file in done.folder.rglob("*.dcm")]
    assert len({(one.FrameOfReferenceUID, one.StudyDescription == "Schädel") for one in made}) == 1
    assert series.validator_errors(done.folder) == []


def test_choosing_a_series_and_refusing_a_broken_one(scan_folder, tracts, tmp_path):
    def export(reference, **options):
        done = autovoi.export_dicom(tracts, reference, tmp_path / "out", align="none", overwrite=True, **options)
        return json.loads((done.folder / "run.json").read_text())["series"]

    study = blank(shutil.copytree(scan_folder, tmp_path / "study"))
    assert export(study) == "2"
    blank(study, replace(series.T1, number=3, description="flair"))
    with pytest.raises(autovoi.InputError, match=r"several series.*3 \(flair"):
        export(study)
    assert export(study, series=3) == export(next(study.glob("*-3-00004.dcm"))) == "3"
    next(study.glob("*-3-00009.dcm")).unlink()
    with pytest.raises(autovoi.InputError, match="slices are missing"):
        export(study, series=3)
    with pytest.raises(autovoi.InputError, match="not MR"):
        export(blank(tmp_path / "ct", Modality="CT"))
    with pytest.raises(autovoi.InputError, match="no tract lies inside"):
        export(blank(tmp_path / "tiny", spacing=(0.1, 0.1, 0.1)))
    with pytest.raises(autovoi.InputError, match="holds no results"):
        autovoi.export_dicom(study, study, tmp_path / "none")


def changed(bundle, signs=(1, 1, 1), shift=0):
    return autovoi.Streamlines.of(line * signs + shift for line in bundle.fibres)


@pytest.mark.parametrize("change", [{"signs": (-1, -1, 1)}, {"signs": (-1, 1, 1)}, {"shift": (25, 25, 0)}])
def test_fibres_that_do_not_lie_on_their_scan_are_refused(scan, tracts, tmp_path, change):
    reference, fibres = blank(tmp_path / "t1"), changed(tracts["CST_L"], **change)
    with_masks = without_scan(tracts.save(tmp_path / "a"))
    with_scan = replace(tracts, command="run").save(tmp_path / "b")
    for file in (with_masks / "tracts/CST_L.vtp", with_scan / "bundles/CST_L.vtp"):
        write_fibres(file, [fibres], scan.stored)
    in_memory = replace(tracts, items=(replace(tracts["CST_L"], tracked=Tracked.given(fibres)),))
    for results in (with_masks, with_scan, in_memory):
        with pytest.raises(autovoi.InputError, match=r"CST_L.*moved or mirrored"):
            autovoi.export_dicom(results, reference, tmp_path / "out", only="CST_L", align="none")
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def across(scan):
    """As `run` gives them: bundles with no masks, whose fibres run across the tensors as they do in a crossing."""

    def bundle(number, start, end):
        line = np.linspace(start, end, 30)
        fibres = autovoi.Streamlines.of(line + np.random.default_rng(0).normal(0, 1.5, (30, 1, 3)))
        return measured_bundle(f"voi_{number:03d}", (1, 0, 0), Tracked.given(fibres), scan.dti, ["fa"], voi_id=number)

    items = bundle(1, (-34, -17, 8), (-12, -17, 8)), bundle(2, (-19, -12, 10), (20, -22, 10))
    return autovoi.Bundles(scan, items, Settings(), command="run")


def test_fibres_that_cross_the_tensors_are_exported(across, tmp_path):
    with pytest.raises(autovoi.InputError):  # the tensors alone do not vouch for them
        check_on_scan([Tract.of(across[1], False)], across.dti)
    for results in (across, across.save(tmp_path / "saved")):
        reference = tmp_path / "t1" if (tmp_path / "t1").exists() else blank(tmp_path / "t1")
        done = autovoi.export_dicom(results, reference, tmp_path / "out", only="voi_001", align="none", overwrite=True)
        assert done.statuses == {"voi_001": "place_unchecked"}


@pytest.mark.parametrize(
    ("number", "change", "count"),
    [
        (1, {"signs": (-1, 1, 1)}, 30),
        (1, {"signs": (-1, 1, 1)}, 10),
        (1, {"shift": (0, 0, 3)}, 30),
        (2, {"signs": (-1, 1, 1)}, 30),  # a commissure, whose centre hardly moves
    ],
)
def test_such_fibres_are_refused_once_they_are_moved_even_without_their_scan(across, tmp_path, number, change, count):
    name, fibres = across[number].name, changed(across[number], **change).thinned(count)
    moved = [without_scan(across.save(tmp_path / "saved"))]
    write_fibres(moved[0] / f"bundles/{name}.vtp", [fibres], across.dti.stored)
    if count == len(across[number].fibres):
        moved.append(replace(across, items=(replace(across[number], tracked=Tracked.given(fibres)),)))
    reference = blank(tmp_path / "t1")
    for results in moved:
        with pytest.raises(autovoi.InputError, match=f"{name}.*not where they were tracked"):
            autovoi.export_dicom(results, reference, tmp_path / "out", align="none")


def test_fibres_that_were_thinned_are_exported_as_edited(scan, tracts, tmp_path):
    saved = without_scan(tracts.save(tmp_path / "saved"))
    write_fibres(saved / "tracts/CST_L.vtp", [tracts["CST_L"].fibres.thinned(5)], scan.stored)
    done = autovoi.export_dicom(saved, blank(tmp_path / "t1"), tmp_path / "out")
    segments = pydicom.dcmread(done.folder / "segmentation/masks_1.dcm").SegmentSequence
    assert done.statuses["CST_L"] == "edited"
    assert [segment.SegmentAlgorithmType for segment in segments] == ["SEMIAUTOMATIC", "AUTOMATIC"]


def test_only_the_chosen_tracts_are_warned_of(tracts, tmp_path):
    causes = ("Not reconstructed: AF_L.", "No usable template has AF_L, CST_R, CST_L.", "The atlas is odd.")
    doubted = replace(tracts, own_findings=tuple(warning(Subject.TRACTS, cause) for cause in causes))
    reference = blank(tmp_path / "t1")
    for results in (doubted, without_scan(doubted.save(tmp_path / "saved"))):
        done = autovoi.export_dicom(results, reference, tmp_path / "out", only="CST_L", align="none", overwrite=True)
        assert {"No usable template has CST_L.", "The atlas is odd."} <= set(done.warnings)
        assert not any(name in " ".join(done.warnings) for name in ("AF_L", "CST_R"))


def test_objects_say_only_what_is_known_of_given_fibres_and_each_segment_has_its_side(tracts, tmp_path):
    given, reference = replace(tracts, options={"given_fibres": True}), blank(tmp_path / "t1")
    for results, said in (
        (tracts, ["Single Tensor", "Deterministic", "AutoVOISeeding"]),
        (given, ["Unknown"] * 3),
        (without_scan(given.save(tmp_path / "saved")), ["Unknown"] * 3),
    ):
        out = autovoi.export_dicom(results, reference, tmp_path / "out", align="none", overwrite=True).folder
        made = pydicom.dcmread(out / "tractography/CST_L.dcm")
        model, tracker = made.TrackSetSequence[0], made.TrackSetSequence[0].TrackingAlgorithmIdentificationSequence[0]
        codes = model.DiffusionModelCodeSequence[0], tracker.AlgorithmFamilyCodeSequence[0]
        assert [*(code.CodeMeaning for code in codes), tracker.AlgorithmName] == said
        assert "ReferencedInstanceSequence" not in made
    segments = pydicom.dcmread(out / "segmentation/masks_1.dcm").SegmentSequence
    kinds = [segment.SegmentedPropertyTypeCodeSequence[0] for segment in segments]
    assert [kind.SegmentedPropertyTypeModifierCodeSequence[0].CodeMeaning for kind in kinds] == ["Left", "Right"]
    assert series.validator_errors(out) == []


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_a_name_in_undeclared_letters_is_exported_as_it_was_meant(tracts, tmp_path, encoding):
    reference = blank(tmp_path / "t1")
    for file in reference.iterdir():
        image = pydicom.dcmread(file)
        del image.SpecificCharacterSet
        image.PatientName = "M\xfcller^Ren\xe9e".encode(encoding)
        image.save_as(file)
    saved = without_scan(tracts.save(tmp_path / "saved"), kind="dwi")
    out = autovoi.export_dicom(saved, reference, tmp_path / "out", align="none").folder
    assert {str(pydicom.dcmread(file).PatientName) for file in out.rglob("*.dcm")} == {"M\xfcller^Ren\xe9e"}
    assert series.validator_errors(out) == []


def as_jpeg_lossless(image, file):
    writer = sitk.ImageFileWriter()
    writer.SetImageIO("GDCMImageIO")
    writer.SetFileName(str(file))
    writer.SetCompressor("JPEG")
    writer.UseCompressionOn()
    writer.Execute(sitk.GetImageFromArray(image.pixel_array))
    packed = pydicom.dcmread(file)
    assert "JPEG Lossless" in packed.file_meta.TransferSyntaxUID.name
    image["PixelData"], image.file_meta.TransferSyntaxUID = packed["PixelData"], packed.file_meta.TransferSyntaxUID


def as_deflated(image, _file):
    image.file_meta.TransferSyntaxUID = pydicom.uid.DeflatedExplicitVRLittleEndian


@pytest.mark.parametrize("kind", ["classic", "enhanced"])
@pytest.mark.parametrize("pack", [as_jpeg_lossless, as_deflated])
def test_a_compressed_reference_has_the_same_values_and_is_refused_when_cut(tmp_path, pack, kind):
    folder = blank(tmp_path / "t1", kind=kind, RescaleSlope=2, RescaleIntercept=-5)
    expected = read_dicom_volume(folder, None, Work())
    for file in folder.iterdir():
        image = pydicom.dcmread(file)
        pack(image, file)
        image.save_as(file)
    found = read_dicom_volume(folder, None, Work())
    assert np.array_equal(found.values, expected.values) and found.grid.matches(expected.grid)
    file.write_bytes(file.read_bytes()[:-300])
    with pytest.raises(autovoi.InputError, match="cut off"):
        read_dicom_volume(folder, None, Work())


@pytest.mark.parametrize("at", [4, 5])
def test_a_jpeg_frame_with_too_many_bits_or_rows_is_refused(tmp_path, at):
    file = next(blank(tmp_path).iterdir())
    as_jpeg_lossless(image := pydicom.dcmread(file), file)
    pixels = bytearray(image.PixelData)
    pixels[pixels.index(b"\xff\xc3") + at] = 18
    image.PixelData = bytes(pixels)
    image.save_as(file)
    with pytest.raises(autovoi.InputError, match="does not fit the header"):
        read_dicom_volume(tmp_path, None, Work())


@pytest.mark.parametrize(("across", "slices"), [(16_384, 12), (4096, 20)])
def test_a_huge_reference_is_refused_before_any_pixel_is_decoded(tmp_path, monkeypatch, across, slices):
    folder = blank(tmp_path / "t1", shape=(4, 4, slices))
    for file in folder.iterdir():
        image = pydicom.dcmread(file)
        image.compress(pydicom.uid.RLELossless)
        image.Rows = image.Columns = across
        image.save_as(file)
    monkeypatch.setattr("autovoi.io.dicom.volume._pixels", lambda _: pytest.fail("pixels were decoded"))
    with pytest.raises(autovoi.InputError, match="too large"):
        read_dicom_volume(folder, None, Work())
