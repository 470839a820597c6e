"""The small phantom of the first release, with a ball beside its upright bundle."""

import shutil

import nibabel as nib
import numpy as np

from autovoi.output.anatomy import write_rigid
from support.data import ROOT

_PINNED = ROOT / "Testing" / "release" / "pinned"
DWI, ATLAS = _PINNED / "dwi.nii.gz", _PINNED / "atlas"
CENTRE, RADIUS = np.array([2.0, -12, 2]), 7


def write_ball(path, centre=CENTRE):
    """As label 2, on a finer grid than the scan's. Label 1 lies elsewhere."""
    affine = nib.affines.from_matvec(2 * np.eye(3), (-40, -40, -40))
    points = nib.affines.apply_affine(affine, np.moveaxis(np.indices((40, 40, 40)), 0, -1))
    labels = 2 * (np.linalg.norm(points - centre, axis=-1) < RADIUS)
    labels[np.linalg.norm(points - (20, 15, 10), axis=-1) < 6] = 1
    nib.save(nib.Nifti1Image(labels.astype(np.uint8), affine), path)
    return path


def no_move(folder):
    """The atlas was made from this scan, and a transform spares the registration."""
    write_rigid(folder / "same.tfm", np.eye(4))
    return str(folder / "same.tfm")


def paired_atlas(folder):
    """With the upright tract a second time, as its other side."""
    shutil.copytree(ATLAS, folder)
    shutil.copytree(folder / "upright_L", folder / "upright_R")
    return str(folder)
