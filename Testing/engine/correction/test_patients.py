"""Brains that are not a healthy adult's, and masks that are not the product's own."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

import autovoi
from autovoi.core.parameters import Settings
from support import phantoms, raw_scans
from support.data import gradient_files, scan, scan_path
from support.scoring import nearness

TRACTS = ("CST_L", "CG_R", "IFO_L")


@pytest.mark.parametrize("kind", raw_scans.LESIONS)
def test_the_mask_keeps_a_lesion_and_no_more(tmp_path, kind):
    healthy = scan("oblique")
    dwi = phantoms.Dwi.read(scan_path("oblique"), *gradient_files("oblique"))
    brain = healthy.stored.from_canonical(healthy.mask)
    ill, lesion = raw_scans.with_lesion(dwi, kind, brain)
    dti = autovoi.load(ill.save(tmp_path), correct="none")
    mask = dti.stored.from_canonical(dti.mask)
    # A haemorrhage is as dark as the skull, so the outline over it can only be guessed.
    assert mask[lesion].mean() > (0.75 if kind == "haemorrhage" else 0.85)
    assert mask[lesion & ndimage.binary_erosion(brain, iterations=4)].mean() > 0.97
    assert (mask & ~brain).sum() < 0.02 * brain.sum()
    assert dti.warnings == []
    assert "fat" not in [check.name for check in dti.verdict.checks]


@pytest.mark.long
def test_a_mask_with_a_rim_of_noise_gives_the_same_tracts(tmp_path):
    plain = scan("oblique")
    wide = ndimage.binary_dilation(plain.mask, iterations=2)
    nib.save(nib.Nifti1Image(wide.astype(np.uint8), plain.affine), tmp_path / "wide.nii")
    found = autovoi.find_tracts(autovoi.load(scan_path("oblique"), mask=tmp_path / "wide.nii"), only=TRACTS)
    assert {bundle.status for bundle in found} == {"ok"}
    assert nearness(found, autovoi.find_tracts(plain, only=TRACTS)) > 0.9


@pytest.mark.long
def test_a_newborn_gets_lower_thresholds_and_the_adults_tracts(tmp_path):
    dti = autovoi.load(raw_scans.newborn(raw_scans.raw("sample")).save(tmp_path))
    assert "thresholds were lowered" in " ".join(dti.notes)
    assert dti.with_thresholds(Settings(method="paper")) == Settings(method="paper")
    assert dti.with_thresholds(Settings(stop_below=0.3)).stop_below == 0.3
    found = autovoi.find_tracts(dti, only=TRACTS)
    assert {bundle.status for bundle in found} == {"ok"}
    assert nearness(found, autovoi.find_tracts(scan("sample"), only=TRACTS), 1 / raw_scans.NEWBORN_SIZE) > 0.85


@pytest.mark.parametrize("kind", ["infarct", "tumour", "cavity"])
def test_tensors_in_a_wide_mask_shed_its_noise_and_keep_the_brain_with_its_lesion(tmp_path, kind):
    healthy = scan("sample")
    brain = healthy.stored.from_canonical(healthy.mask)
    dwi, lesion = raw_scans.with_lesion(raw_scans.raw("sample"), kind, brain)
    dwi = raw_scans.with_noise(dwi, 40)
    x, y, z = dwi.directions_ras.T
    design = np.column_stack([-dwi.b_values * part for part in (x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z)])
    fit = np.linalg.pinv(np.column_stack([design, np.ones(len(x))]))[:6]
    tensors = np.log(dwi.signal) @ fit.T.astype(np.float32)

    def loaded(fitted_in, **options):
        nib.save(nib.Nifti1Image(tensors * fitted_in[..., None], dwi.affine), tmp_path / "tensors.nii")
        dti = autovoi.load(tmp_path / "tensors.nii", **options)
        return dti.stored.from_canonical(dti.mask), dti

    clean, _ = loaded(brain)
    assert clean.sum() > 0.999 * brain.sum()
    wide = ndimage.binary_dilation(brain, iterations=3)
    mask, dti = loaded(wide)
    assert mask[brain].mean() > 0.995
    assert mask[lesion].mean() > 0.99
    assert (dti.stored.from_canonical(dti.fa)[~brain] > 0.5).sum() < 0.005 * brain.sum()
    assert "a rim of noise" in " ".join(dti.notes)
    if kind == "tumour":
        nib.save(nib.Nifti1Image(wide.astype(np.uint8), dwi.affine), tmp_path / "wide.nii")
        assert loaded(wide, mask=tmp_path / "wide.nii")[0].sum() > 0.95 * wide.sum()


@pytest.mark.parametrize("side", [-1, 1])
def test_the_mask_keeps_the_cavity_of_a_whole_hemisphere_and_no_skull(tmp_path, side):
    healthy, dwi = scan("sample"), raw_scans.raw("sample")
    brain = healthy.stored.from_canonical(healthy.mask)
    x, _, z = np.moveaxis(phantoms.world_points(brain.shape, dwi.affine), -1, 0)
    cavity = brain & (side * (x - x[brain].mean()) > 2) & (z > np.quantile(z[brain], 0.15))
    signal = dwi.signal.copy()
    signal[cavity] = 2 * np.median(signal[brain, 0]) * np.exp(-3e-3 * dwi.b_values)
    dti = autovoi.load(raw_scans.with_noise(replace(dwi, signal=signal), 60).save(tmp_path), correct="none")
    mask = dti.stored.from_canonical(dti.mask)
    assert mask[brain & ~cavity].mean() > 0.97
    assert mask[cavity].mean() > 0.9
    assert (mask & ~brain).sum() < 0.04 * brain.sum()
