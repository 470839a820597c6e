"""The files that the manual's examples suppose."""

import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np

import autovoi
from autovoi.io.tractograms.fibres import write_fibres
from support import anatomical_dicom, dicom, phantoms, raw_scans
from support.data import ROOT
from support.variations import stand_in_t1

_PINNED = ROOT / "Testing" / "release" / "pinned"


def _save(path, values, affine):
    path.parent.mkdir(exist_ok=True)
    nib.save(nib.Nifti1Image(np.asarray(values, np.float32), affine), path)


def _brain(folder):
    """The sample with voxels twice as wide, and what a study of it would have."""
    dwi = raw_scans.coarse(raw_scans.raw("sample"))
    scan = autovoi.load(dwi.save(folder, extension=".nii.gz"))
    for number, person in enumerate(("01", "02"), 1):
        bright = replace(dwi, signal=dwi.signal * (4000 / dwi.signal.max()))
        dicom.write_series(folder / "dicom" / person, bright, dicom.Series(patient_id=person), mosaic=True)
        _save(folder / "noddi" / f"sub-{person}_odi.nii.gz", np.full(scan.grid.shape, number / 10), scan.affine)
    _save(folder / "odi.nii.gz", 1 - scan.fa, scan.affine)
    points = phantoms.world_points(scan.grid.shape, scan.affine)
    _save(folder / "tumour.nii.gz", np.linalg.norm(points - (-40, 25, 15), axis=-1) < 10, scan.affine)
    _save(folder / "own_atlas" / "precentral.nii.gz", (points[..., 0] > 0) & (points[..., 2] > 40), scan.affine)
    t1 = stand_in_t1(scan)[0]
    _save(folder / "t1.nii.gz", t1, scan.affine)
    anatomical_dicom.write(folder / "t1_dicom", t1, scan.affine)
    (whole,) = autovoi.track(scan, seeds=2)
    write_fibres(folder / "whole_brain.tck", [whole.fibres], scan.stored)


def _phantoms(folder):
    """For the examples that need no anatomy."""
    dwi = phantoms.Dwi.read(*(_PINNED / f"dwi.{extension}" for extension in ("nii.gz", "bvec", "bval")))
    again = raw_scans.with_noise(dwi, 100)
    for name, own in (("old", dwi), ("new", dwi), ("run1", dwi), ("run2", again), ("opposite", again)):
        own.save(folder, name, ".nii.gz")
    for number, own in ((5, dwi), (6, again)):
        dicom.write_series(folder / "two_series", own, dicom.Series(number), mosaic=True)
    shutil.copyfile(_PINNED / "rois/upright_L/seed.nii.gz", folder / "seed.nii.gz")
    shutil.copytree(_PINNED / "tracts/tracts", folder / "old_tracts")


def write_files(folder):
    _brain(folder)
    _phantoms(folder)
    return folder
