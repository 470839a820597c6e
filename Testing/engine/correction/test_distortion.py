"""Susceptibility distortion: known fields put into the sample scan, and all that must move with the correction."""

import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pydicom
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

import autovoi
from autovoi.bundles.streamlines import Streamlines
from autovoi.cohort.bids import find_scans
from autovoi.cohort.opposite_scans import reverse_of
from autovoi.core import splines
from autovoi.core.grid import Grid
from autovoi.core.work import Work
from autovoi.io.images.masks import read_roi
from autovoi.io.shift_files import read_shifts
from autovoi.models.distortion import ShiftField
from autovoi.planning.anatomy import AnatomicalImage
from autovoi.planning.distortion import on_anatomy
from support import anatomical_dicom, anatomies, dicom, distortions, phantoms, raw_scans
from support.distortions import MOVE, Head

QUICK = {"only": "CST", "model": "tensor", "seeds": 1, "atlas": "landmarks"}


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    return Head(raw_scans.coarse(raw_scans.raw("sample")), tmp_path_factory.mktemp("head"), spacing=3)


@pytest.fixture(scope="module")
def corrected(head):
    return autovoi.load(head.scanned(), reverse=head.reverse(), correct="none")


def placed(analysis, image, lesion=None):
    return on_anatomy(analysis, AnatomicalImage(*image), Work(), lesion)


def centre_of(mask, grid):
    return grid.centres_ras(np.flatnonzero(mask)).mean(axis=0)


def words(findings):
    return " ".join(map(str, findings))


@pytest.mark.parametrize("seed", range(5))
def test_a_field_never_folds_and_its_inverse_leads_back(seed):
    random, axis = np.random.default_rng(seed), seed % 3
    grid = Grid((30, 34, 26), phantoms.affine_of((30, 34, 26), (2, 2.5, 3), random.uniform(-20, 20, 3)))
    wild = splines.with_slope_within(random.normal(0, 9, (7, 8, 6)), grid.shape[axis], axis, -0.9, 0.9)
    assert np.abs(np.diff(ShiftField(grid, axis, wild).shifts, axis=axis)).max() <= 0.9 + 1e-4
    gentle = random.normal(0, 1, (7, 8, 6)).astype(np.float32)
    assert np.allclose(splines.with_slope_within(gentle, grid.shape[axis], axis, -2, 2), gentle, atol=1e-4)
    field = ShiftField(grid, axis, gentle)
    inner = (slice(5, -5),) * 3
    assert np.allclose(field.slopes()[inner], np.gradient(field.shifts, axis=axis)[inner], atol=0.02)
    points = distortions.centres(grid.shape, grid.affine)[inner]
    assert np.abs(field.corrected(field.as_scanned(points)) - points).max() < 0.1
    assert np.abs(field.inverse().as_scanned(field.as_scanned(points)) - points).max() < 0.15


def test_one_reverse_baseline_restores_the_place_and_the_signal(head, corrected):
    distorted = autovoi.load(head.scanned(), correct="none")
    assert np.percentile(head.errors_mm(distorted), 95) > 3 and np.percentile(head.errors_mm(corrected), 95) < 1
    brain = head.true.stored.from_canonical(head.true.mask) & (np.abs(head.shifts_mm) > 2)
    before, after = (
        np.abs(one.scan.dwi.signal.values() - head.dwi.signal)[brain].mean() for one in (distorted, corrected)
    )
    assert after < 0.4 * before
    assert "corrected from opposite phase encodings" in str(corrected.verdict) and not corrected.warnings
    assert "was not corrected" in str(distorted.verdict)


def test_the_result_is_the_same_on_any_number_of_threads(head, corrected):
    alone = autovoi.load(head.scanned(), reverse=head.reverse(), correct="none", threads=1)
    assert np.array_equal(alone.fa, corrected.fa)


def test_opposite_runs_are_joined_with_no_header(head):
    turned = replace(head.dwi, signal=1.2 * head.dwi.signal)
    runs = [head.scanned(), distortions.scanned(turned, -head.shifts_mm, 1).save(head.folder, "second")]
    both = autovoi.load(runs, correct="none")
    assert len(both.scan.dwi.scheme.volumes) == 2 * len(head.dwi.b_values) and both.verdict.grade != "poor"
    assert np.percentile(head.errors_mm(both), 95) < 1
    first, second = np.split(both.scan.dwi.signal.values()[both.stored.from_canonical(both.mask)], 2, axis=-1)
    assert np.abs(first - second).mean() < 0.03 * first.mean()
    assert autovoi.load(runs, correct="none", distortion="none").verdict.grade == "poor"


def test_a_reverse_scan_that_cannot_help_changes_nothing(head):
    path, plain = head.scanned(), autovoi.load(head.scanned(), correct="none")
    same = head.saved("same", distortions.reversed_baseline(head.dwi, -head.shifts_mm, 1))
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=head.shifts_mm.shape), 1.2)
    stranger = head.saved(
        "stranger", nib.Nifti1Image((head.dwi.signal[..., 0] > 0) * np.exp(4 * texture), head.dwi.affine)
    )
    for reverse, said in ((same, "is not distorted the opposite way"), (stranger, "does not fit the scan")):
        analysis = autovoi.load(path, reverse=reverse, correct="none")
        assert said in words(analysis.findings) and np.array_equal(analysis.fa, plain.fa)
    off = autovoi.load(path, reverse=head.reverse(), correct="none", distortion="none")
    assert "reverse has no effect" in words(off.findings) and np.array_equal(off.fa, plain.fa)
    with pytest.raises(autovoi.InputError, match="too few slices"):
        autovoi.load(path, reverse=head.saved("slab", nib.load(same).slicer[:, :, :3]))


def test_a_dicom_series_of_baselines_serves_and_another_patients_does_not(head, tmp_path):
    scale = 3000 / head.dwi.signal.max()
    forward, back = (
        distortions.scanned(replace(head.dwi, signal=scale * head.dwi.signal), sign * head.shifts_mm, 1)
        for sign in (1, -1)
    )
    back = replace(
        back, signal=back.signal[..., :1], b_values=back.b_values[:1], directions_ras=back.directions_ras[:1]
    )
    dicom.write_series(tmp_path / "study/dwi", forward, mosaic=True)
    dicom.write_series(tmp_path / "study/reverse", back, dicom.Series(number=9))
    dicom.write_series(tmp_path / "other", back, dicom.Series(patient_id="other"))
    analysis = autovoi.load(tmp_path / "study", reverse=next((tmp_path / "study/reverse").iterdir()), correct="none")
    assert np.percentile(head.errors_mm(analysis), 95) < 1
    with pytest.raises(autovoi.InputError, match="Name one file"):
        autovoi.load(tmp_path / "study", reverse=tmp_path / "study")
    with pytest.raises(autovoi.InputError, match="another patient"):
        autovoi.load(tmp_path / "study", reverse=tmp_path / "other")


def test_masks_move_with_the_scan_and_our_own_outputs_do_not(head, corrected, cli, tmp_path):
    centre, mask = head.ball()
    findings, file = [], head.saved("ball", nib.Nifti1Image(mask.astype(np.uint8), head.dwi.affine))
    assert np.linalg.norm(centre_of(mask, head.true.stored) - centre) > 3
    assert np.linalg.norm(centre_of(read_roi(file, corrected.dti, findings), corrected.grid) - centre) < 1.5
    assert "was corrected with it" in words(findings)

    cli("maps", head.scanned(), "--reverse", head.reverse(), "--correct", "none", "--save-dwi", "-o", tmp_path / "a")
    assert np.array_equal(read_roi(tmp_path / "a/mask.nii.gz", corrected.dti, []), corrected.mask)
    saved = nib.load(tmp_path / "a/distortion.nii.gz").get_fdata()
    assert np.median(np.abs(saved - head.shifts_mm)[mask]) < 1
    field = read_shifts(tmp_path / "a/distortion.nii.gz", corrected.stored, "j")
    assert np.allclose(field.shifts, corrected.dti.unwarping.shifts, atol=0.1)
    again = autovoi.load(tmp_path / "a/dwi.nii.gz", reverse=head.reverse(), correct="none")
    assert "corrected already" in words(again.findings) and np.allclose(again.fa, corrected.fa, atol=1e-4)

    # A record repeats its own method, and one of an earlier release corrects nothing.
    cli("maps", "--settings", tmp_path / "a/run.json", "-o", tmp_path / "b")
    assert (tmp_path / "b/distortion.nii.gz").exists()
    record = json.loads((tmp_path / "a/run.json").read_text())
    del record["parameters"]["distortion"]
    record["format_version"] = 2
    (tmp_path / "old.json").write_text(json.dumps(record))
    cli("maps", "--settings", tmp_path / "old.json", "-o", tmp_path / "c")
    assert (tmp_path / "c/fa.nii.gz").exists() and not (tmp_path / "c/distortion.nii.gz").exists()


def test_the_anatomy_alone_corrects_a_distorted_scan_and_leaves_a_sound_one(head):
    found = placed(autovoi.load(head.scanned(), correct="none"), head.t1)
    assert np.percentile(head.errors_mm(found.analysis, anatomy=found.anatomy), 95) < 1.5
    sound = placed(head.true, head.t1)
    assert sound.analysis.dti is head.true.dti and "shows too little" in str(sound.analysis.verdict)


def bids(root, files):
    for name, stated in files.items():
        path = root / "sub-1" / f"{'fmap' if name.endswith('epi') else 'dwi'}/sub-1_{name}.nii"
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.save(nib.Nifti1Image(np.ones((2, 2, 2, stated.pop("volumes", 7)), np.int16), np.eye(4)), path)
        path.with_suffix(".json").write_text(json.dumps(stated))
    return root


@pytest.mark.parametrize(
    ("files", "reverse"),
    [
        ({"dir-AP_dwi": {}, "dir-PA_dwi": {}, "dir-LR_dwi": {}}, "dir-PA_dwi"),
        ({"dir-AP_run-2_dwi": {}, "dir-PA_run-3_dwi": {}, "dir-PA_run-2_dwi": {}}, "dir-PA_run-2_dwi"),
        ({"dir-AP_dwi": {}, "acq-other_dir-PA_dwi": {}}, None),
        ({"dir-AP_desc-preproc_dwi": {}, "dir-PA_dwi": {}}, None),
        ({"dir-AP_dwi": {}, "dir-PA_epi": {"IntendedFor": ["func/sub-1_bold.nii"]}}, None),
        ({"dwi": {}, "acq-x_epi": {"IntendedFor": "bids::sub-1/dwi/sub-1_dwi.nii.gz"}}, "acq-x_epi"),
        (
            {
                "dwi": {"B0FieldSource": "b", "PhaseEncodingDirection": "j-"},
                "acq-a_epi": {"B0FieldIdentifier": "a", "PhaseEncodingDirection": "j"},
                "acq-b_epi": {"B0FieldIdentifier": "b", "PhaseEncodingDirection": "j-"},
                "acq-c_epi": {"B0FieldIdentifier": ["b"], "PhaseEncodingDirection": "j"},
            },
            "acq-c_epi",
        ),
    ],
)
def test_bids_pairs(tmp_path, files, reverse):
    scans = {scan.image.name: scan for scan in find_scans(bids(tmp_path, files))}
    found = reverse_of(scans[f"sub-1_{next(iter(files))}.nii"])
    assert (found and found.name) == (reverse and f"sub-1_{reverse}.nii")


def test_whole_opposite_runs_are_joined_in_bids_and_baselines_serve_as_the_reverse(tmp_path):
    files = {"dir-AP_dwi": {}, "dir-PA_dwi": {}, "acq-b_dir-AP_dwi": {}, "acq-b_dir-PA_dwi": {"volumes": 2}}
    scans = {scan.name: scan for scan in find_scans(bids(tmp_path, files), join_runs=True, opposites=True)}
    assert len(scans["sub-1"].parts) == 2 and reverse_of(scans["sub-1"]) is None
    assert reverse_of(scans["sub-1_acq-b_dir-AP"]).name == "sub-1_acq-b_dir-PA_dwi.nii"
    assert len(find_scans(tmp_path, join_runs=True)) == 4


@pytest.mark.long
def test_batch_corrects_from_a_field_map_and_again_when_that_changes(head, cli, tmp_path):
    for folder in ("dwi", "fmap"):
        (tmp_path / "bids/sub-1" / folder).mkdir(parents=True)
    distortions.scanned(head.dwi, head.shifts_mm, 1).save(tmp_path / "bids/sub-1/dwi", "sub-1_dir-AP_dwi")
    command = ["batch", tmp_path / "bids", tmp_path / "out", "--job", "run", "--seeds", "1", "--jobs", "1"]
    cli(*command)
    record = tmp_path / "out/sub-1/dwi/sub-1_dir-AP_run.json"
    assert "distortion" not in json.loads(record.read_text())["detected"]
    shutil.copy(head.reverse(), tmp_path / "bids/sub-1/fmap/sub-1_dir-PA_epi.nii")
    cli(*command)
    assert json.loads(record.read_text())["detected"]["distortion"] == "opposite"
    assert record.with_name("sub-1_dir-AP_distortion.nii.gz").exists()


@pytest.mark.long
def test_an_axis_that_is_wrong_or_unclear_stays_rigid_and_a_harmful_reverse_is_taken_back(head):
    wrong = placed(autovoi.load(head.scanned(), correct="none", phase_axis="i"), head.t1)
    assert not wrong.fields and "is distorted along its axis j" in words(wrong.findings)
    both = distortions.scanned(distortions.scanned(head.dwi, 1.5 * head.shifts_mm, 1), 1.2 * head.shifts_mm, 0)
    unclear = placed(autovoi.load(both.save(head.folder, "both"), correct="none"), head.t1)
    assert not unclear.fields and "--phase-axis" in words(unclear.findings)
    twice = placed(autovoi.load(head.folder / "true.nii", reverse=head.reverse(), correct="none"), head.t1)
    assert "worse, and was not used" in words(twice.findings) and np.array_equal(twice.analysis.fa, head.true.fa)


@pytest.mark.long
def test_what_was_made_on_either_image_ends_in_its_place_as_does_the_export(head, tmp_path):
    scan, (centre, mask) = autovoi.load(head.scanned(), correct="none"), head.ball()
    grid = head.t1[1]
    on_t1 = (
        np.linalg.norm(distortions.centres(grid.shape, grid.affine) - nib.affines.apply_affine(MOVE, centre), axis=-1)
        < 12
    )
    truth = autovoi.find_tracts(head.true, **QUICK)
    lines = Streamlines.joined([bundle.fibres for bundle in truth])
    indices = nib.affines.apply_affine(np.linalg.inv(head.dwi.affine), lines.points_ras)
    shifts = ndimage.map_coordinates(head.shifts_mm, indices.T, order=1)[:, None] * scan.stored.directions[:, 1]
    maps = {"bent": (scan.fa, scan.grid), "sound": (head.true.fa, scan.grid), "ball": (1.0 * mask, scan.stored)}
    given = {"fibres": Streamlines(lines.points_ras + shifts, lines.offsets), "maps": maps}
    for lesion, more in (
        (autovoi.Region.mask(mask, head.dwi.affine), given),
        (autovoi.Region.mask(on_t1, grid.affine), {"vois": autovoi.find_vois(scan)}),
    ):
        tracts = autovoi.find_tracts(scan, anatomy=head.t1, lesion=lesion, **QUICK, **more)
        to_true = np.linalg.inv(MOVE) @ tracts.anatomy.from_scan
        assert np.linalg.norm(nib.affines.apply_affine(to_true, centre_of(tracts.lesion.mask, scan.grid)) - centre) < 2
        if more is given:
            said = words(tracts.findings)
            assert "map bent was taken" in said and "map ball was taken" in said and "map sound was taken" not in said
            points = nib.affines.apply_affine(to_true, tracts["CST_L"].fibres.points_ras[::20])
            assert np.percentile(KDTree(lines.points_ras).query(points)[0], 99) < 1
    assert scan.dti.unwarping is None and tracts.vois.dti is tracts.dti
    assert 1 < tracts["CST_L"].statistics["greatest_shift_mm"] < 8

    folder = tracts.save(tmp_path / "out")
    report = (folder / "report.html").read_text("utf-8")
    assert "before the correction" in report and "corrected from an anatomical image. Shifts along" in report
    moved = anatomies.move((3, 2, -4), (-5, 4, 2))
    other = anatomies.image(head.true, "t2", moved, spacing=(3, 3, 3))
    series = anatomical_dicom.write(tmp_path / "t2", other[0], other[1].affine)
    of_folder, of_results = (
        autovoi.export_dicom(one, series, tmp_path / f"e{n}") for n, one in enumerate((folder, tracts))
    )
    assert np.allclose(of_folder.from_scan, of_results.from_scan, atol=0.05)
    assert np.allclose(of_folder.from_scan, moved @ to_true, atol=0.7)
    header = pydicom.dcmread(tmp_path / "e0/segmentation/masks_1.dcm")
    assert "corrected from the anatomy" in header.ContentDescription


@pytest.mark.long
def test_tensors_are_corrected_from_the_anatomy_too(head, cli, tmp_path):
    cli("maps", head.scanned(), "--correct", "none", "-o", tmp_path)
    tensors = autovoi.load(tmp_path / "tensor.nrrd")
    found = placed(tensors, head.t1)
    brain = head.true.mask & (np.abs(head.true.stored.to_canonical(head.shifts_mm)) > 2)
    before, after = (np.abs(one.fa - head.true.fa)[brain].mean() for one in (tensors, found.analysis))
    assert after < 0.7 * before


@pytest.mark.long
def test_a_known_field_is_recovered_on_an_oblique_grid_beside_a_tumour(tmp_path):
    head, image, beside = distortions.oblique_with_tumour(tmp_path)
    found = placed(autovoi.load(head.scanned(2), correct="none"), image)
    opposite = autovoi.load(head.scanned(2), reverse=head.reverse(2), correct="none")
    for points in (head.white, beside):
        assert np.percentile(head.errors_mm(found.analysis, 2, found.anatomy, points), 95) < 1
        assert np.percentile(head.errors_mm(opposite, 2, None, points), 95) < 1
