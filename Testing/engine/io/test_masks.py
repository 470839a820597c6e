import nibabel as nib
import nrrd
import numpy as np
import pytest
from scipy import ndimage

import autovoi
from autovoi import InputError
from autovoi.io.images.masks import read_mask

LABELS = np.random.default_rng(0).choice([0, 2, 251, 252], (6, 7, 8)).astype(np.int32)


def saved(path, values):
    nib.save(nib.Nifti1Image(values, np.eye(4)), path)
    return path


def test_several_labels_of_an_mgz(tmp_path):
    nib.save(nib.MGHImage(LABELS, np.eye(4)), tmp_path / "aseg.mgz")
    findings = []
    assert np.array_equal(read_mask(f"{tmp_path}/aseg.mgz:251,252", findings)[0], LABELS > 250)
    assert findings == []
    assert np.array_equal(read_mask(f"{tmp_path}/aseg.mgz:251, 9", findings)[0], LABELS == 251)
    assert "no voxel of 9" in str(findings[0])
    for choice, message in (("9", "the mask is empty"), ("callosum", "must be label numbers")):
        with pytest.raises(InputError, match=message):
            read_mask(f"{tmp_path}/aseg.mgz:{choice}", [])


def test_a_label_as_the_brain_mask_is_recorded_and_repeated(tmp_path, cli, swirl, swirl_dwi):
    labels = swirl[0].any(axis=(-1, -2)) * (1 + np.arange(22) // 8).astype("u1")
    nib.save(nib.Nifti1Image(labels, swirl[1]), tmp_path / "parts.nii")
    cli("maps", swirl_dwi.save(tmp_path), "--mask", f"{tmp_path}/parts.nii:2,3", "-o", tmp_path / "a")
    cli("maps", "--settings", tmp_path / "a" / "run.json", "-o", tmp_path / "b")
    assert np.array_equal(nib.load(tmp_path / "b" / "mask.nii.gz").get_fdata(), labels > 1)


@pytest.fixture
def segmentation(tmp_path):
    """As Slicer saves it: each layer numbers its segments from 1."""
    header = {"space": "RAS", "space directions": np.vstack([np.full(3, np.nan), np.eye(3)])}
    for index, (name, layer, label) in enumerate([("Tumour", 0, 1), ("CST: left, upper", 0, 2), ("Oedema", 1, 1)]):
        fields = {"ID": f"Segment_{index}", "Name": name, "Layer": layer, "LabelValue": label}
        header |= {f"Segment{index}_{key}": str(value) for key, value in fields.items()}
    layers = np.stack([(LABELS == 2) + 2 * (LABELS == 251), LABELS > 250]).astype("u1")
    nrrd.write(str(tmp_path / "s.seg.nrrd"), layers, header)
    return tmp_path / "s.seg.nrrd"


@pytest.mark.parametrize(
    ("choice", "labels"),
    [("Tumour", [2]), ("oedema", [251, 252]), ("CST: left, upper", [251]), ("2", [251]), ("Segment_0,2", [2, 251])],
)
def test_segments_by_name_id_or_unshared_label(segmentation, choice, labels):
    assert np.array_equal(read_mask(f"{segmentation}:{choice}", [])[0], np.isin(LABELS, labels))


@pytest.mark.parametrize(
    ("choice", "message"), [("1", "ambiguous.*Tumour.*Oedema"), ("Tumor", "Did you mean 'Tumour'")]
)
def test_a_shared_label_or_a_wrong_name_is_refused(segmentation, choice, message):
    with pytest.raises(InputError, match=message):
        read_mask(f"{segmentation}:{choice}", [])


@pytest.mark.parametrize("order", [1, 3, 5])
def test_a_resampled_roi_keeps_its_size(tmp_path, order):
    ball = np.linalg.norm(np.indices((24, 24, 24)) - 11.5, axis=0) < 6
    path, findings = saved(tmp_path / "roi.nii", ndimage.shift(ball.astype("f4"), (0.3, 0.4, 0.2), order=order)), []
    assert read_mask(path, findings)[0].sum() == pytest.approx(ball.sum(), rel=0.05)
    assert "is not binary" in str(findings[0])
    with pytest.warns(UserWarning, match="is not binary"):
        assert autovoi.compare(path, saved(tmp_path / "ball.nii", ball.astype("u1")), grid=path).dice > 0.95
    with pytest.raises(InputError, match="nearest neighbour"):
        read_mask(f"{path}:1", [])


@pytest.mark.parametrize(
    ("factor", "warns"), [(0.3 * (LABELS > 0), False), (7 * (LABELS > 0), False), (LABELS * 1.7, True)]
)
def test_other_masks_keep_every_voxel_above_zero(tmp_path, factor, warns):
    findings = []
    assert np.array_equal(read_mask(saved(tmp_path / "m.nii", factor.astype("f4")), findings)[0], LABELS > 0)
    assert len(findings) == warns


def test_labels_and_segments_that_are_merged_are_listed_with_the_way_to_choose(tmp_path, segmentation):
    for path, listed, first in (
        (saved(tmp_path / "m.nii", LABELS), "labels 2, 251, 252", "2"),
        (saved(tmp_path / "floats.nii", LABELS.astype("f4")), "labels 2, 251, 252", "2"),
        (segmentation, "segments Tumour, CST: left, upper, Oedema", "Tumour"),
    ):
        findings = []
        assert np.array_equal(read_mask(path, findings)[0], LABELS > 0)
        assert np.array_equal(read_mask(f"{path}:{first}", findings)[0], LABELS == 2)
        (finding,) = findings
        assert finding.severity == "warning" and listed in finding.cause and f"FILE:{first}" in finding.remedy
