import nibabel as nib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

import autovoi
from autovoi.core.work import Work
from autovoi.models.tensors import decompose
from support import phantoms
from support.data import at_hand, gradient_files, mrtrix, scan, scan_path
from support.reference_tracts import reference_tracts


@given(st.lists(st.floats(0, 3e-3), min_size=3, max_size=3), st.integers(0, 1000))
def test_eigenvalues_and_directions_match_the_construction(values, seed):
    values, axes = np.sort(values)[::-1], Rotation.random(random_state=seed).as_matrix()
    found, e1 = decompose((axes * values @ axes.T)[phantoms.UPPER][None], Work())
    assert np.allclose(found[0], values, atol=2e-9)
    if values[0] - values[1] > 1e-5:
        assert phantoms.angles(e1[0], axes[:, 0]) < 0.1


def test_a_noise_free_scan_gives_back_its_tensors(tmp_path, swirl, swirl_dwi):
    assert phantoms.world_error(autovoi.load(swirl_dwi.save(tmp_path)), swirl[0]) < 1e-8


def test_a_noisy_fit_equals_dipys_weighted_fit(tmp_path, swirl):
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    dwi = phantoms.simulate(*swirl, b_values=(0, *[1000] * 30), noise=15)
    dti = autovoi.load(dwi.save(tmp_path))
    model = TensorModel(gradient_table(dwi.b_values, bvecs=dwi.directions_ras), fit_method="WLS")
    expected = model.fit(dti.stored.to_canonical(dwi.signal)[dti.mask])
    assert np.allclose(dti.fa[dti.mask], expected.fa, atol=1e-4)


@pytest.mark.parametrize("name", ["oblique", *at_hand("tilted")])
def test_fa_and_directions_agree_with_mrtrix(tmp_path, name):
    mrtrix("dwi2tensor", scan_path(name), "-fslgrad", *gradient_files(name), tmp_path / "dt.mif")
    mrtrix(
        "tensor2metric",
        tmp_path / "dt.mif",
        "-fa",
        tmp_path / "fa.nii",
        "-vector",
        tmp_path / "v.nii",
        "-modulate",
        "none",
    )
    fa, v1 = (nib.as_closest_canonical(nib.load(tmp_path / file)).get_fdata() for file in ("fa.nii", "v.nii"))
    white = scan(name).mask & (fa > 0.4)
    assert np.median(np.abs(scan(name).fa - fa)[white]) < 0.005
    assert np.median(phantoms.angles(scan(name).v1[white], v1[white])) < 1


def test_negative_eigenvalues_count_as_zero():
    dti = phantoms.dti_of(np.tile(np.diag([1e-3, 0.5e-3, -0.4e-3]), (2, 2, 2, 1, 1)), np.eye(4))
    assert np.allclose(dti.fa, np.sqrt(0.6))
    assert "set to zero in 8 of 8" in dti.notes[0]


@pytest.mark.parametrize("name", ["sample", "oblique", *at_hand("siemens", "philips", "straight", "tilted")])
def test_the_mask_is_one_brain_without_a_bright_rim(name):
    dti = scan(name)
    assert 1.1e6 < dti.mask.sum() * dti.grid.voxel_mm3 < 1.6e6
    assert ndimage.label(dti.mask)[1] == 1
    surface = dti.mask & ~ndimage.binary_erosion(dti.mask, border_value=1)
    in_vois = autovoi.find_vois(dti, method="paper", mir=0.4).labels > 0
    assert surface[in_vois].mean() < 0.03


@pytest.mark.parametrize("name", ["sample", *at_hand("siemens", "philips")])
def test_the_mask_holds_the_reference_tracts(name):
    assert min(scan(name).mask[tract].mean() for tract in reference_tracts(name).values()) > 0.95


@pytest.mark.parametrize("name", ["oblique", *at_hand("siemens", "philips", "straight")])
def test_the_mask_leaves_out_the_eyes(name):
    """The eyes are the two balls of free water farthest forward."""
    dti, dwi = scan(name), phantoms.Dwi.read(scan_path(name), *gradient_files(name))
    baseline = ndimage.uniform_filter(dti.stored.to_canonical(dwi.signal[..., 0]).astype(float), 3)
    water = ndimage.binary_erosion(baseline > 1.5 * np.median(baseline[dti.mask]), np.ones((3, 3, 3)))
    labels, count = ndimage.label(water)
    large = [number for number in range(1, count + 1) if (labels == number).sum() * dti.grid.voxel_mm3 > 400]
    eyes = sorted(large, key=lambda number: ndimage.center_of_mass(labels == number)[1])[-2:]
    assert len(eyes) == 2
    assert not dti.mask[np.isin(labels, eyes)].any()


@pytest.mark.parametrize("name", ["oblique", *at_hand("straight")])
def test_unmasked_tensors_get_a_mask_and_masked_ones_keep_theirs(tmp_path, name):
    mrtrix("dwi2tensor", scan_path(name), "-fslgrad", *gradient_files(name), "-iter", 0, tmp_path / "dt.nii")
    found, expected = autovoi.load(tmp_path / "dt.nii").mask, scan(name).mask
    assert 2 * (found & expected).sum() / (found.sum() + expected.sum()) > 0.88
    masked, image = tmp_path / "masked.nii", nib.as_closest_canonical(nib.load(tmp_path / "dt.nii"))
    nib.save(nib.Nifti1Image(np.where(expected[..., None], image.dataobj, 0), image.affine), masked)
    matrices = nib.load(masked).get_fdata()[..., [0, 3, 4, 3, 1, 5, 4, 5, 2]].reshape(-1, 3, 3)
    diffusing = np.linalg.eigvalsh(matrices[matrices.any(axis=(1, 2))])[:, 2] > 0
    assert autovoi.load(masked).mask.sum() == diffusing.sum()


def test_a_mask_larger_than_any_brain_is_reported(tmp_path):
    matrices, affine = phantoms.swirl(spacing=(9, 9, 9))
    assert (
        "more than a brain"
        in autovoi.load(phantoms.save_tensors(tmp_path / "t.nii", matrices, affine, "mrtrix")).warnings[0]
    )
