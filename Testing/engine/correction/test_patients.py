"""Brains that are not a healthy adult's, and masks that are not the product's own."""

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
