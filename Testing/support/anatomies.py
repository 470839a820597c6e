"""Anatomical images made from a diffusion scan, with a skull, scalp, neck, bias and noise, and a known move."""

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from autovoi.core.grid import Grid

CONTRASTS = {
    "t1": {"white": 1.0, "grey": 0.65, "fluid": 0.2, "scalp": 1.6, "lesion": 0.45},
    "t2": {"white": 0.3, "grey": 0.45, "fluid": 1.0, "scalp": 0.7, "lesion": 0.8},
    "flair": {"white": 0.6, "grey": 0.8, "fluid": 0.1, "scalp": 0.9, "lesion": 1.4},
}


def move(degrees=(0, 0, 0), shift=(0, 0, 0)):
    return nib.affines.from_matvec(Rotation.from_euler("xyz", degrees, degrees=True).as_matrix(), shift)


def head(analysis, contrast, lesion_mm=0):
    """(values, affine) in the scan's world. "b0" is the scan's own baseline, with whatever lies around the brain."""
    grid, pad = analysis.grid, np.ceil(np.array([[20, 20], [20, 20], [70, 20]]) / analysis.grid.spacing[:, None])
    pad = pad.astype(int)
    affine = grid.affine @ nib.affines.from_matvec(np.eye(3), -pad[:, 0])
    if contrast == "b0":
        dwi = analysis.scan.dwi
        baseline = analysis.stored.to_canonical(dwi.signal.values()[..., dwi.scheme.volumes[dwi.scheme.lowest][0]])
        return np.pad(baseline / np.quantile(baseline[analysis.mask], 0.9), pad), affine
    tone = CONTRASTS[contrast]
    brain, fa, md = (np.pad(values, pad) for values in (analysis.mask, analysis.fa, analysis.measure("md")))
    # Classes with sharp borders, which are not the maps that the product mixes.
    values = np.where(md > 1.3e-3, tone["fluid"], np.where(fa > 0.23, tone["white"], tone["grey"])) * brain
    away = ndimage.distance_transform_edt(~ndimage.binary_fill_holes(brain), grid.spacing)
    values[~brain & (away < 3)] = tone["fluid"]
    values[(away > 8) & (away < 15)] = tone["scalp"]
    points = nib.affines.apply_affine(affine, np.moveaxis(np.indices(brain.shape), 0, -1))
    from_centre = points - points[brain].mean(axis=0)
    neck = (np.linalg.norm(from_centre[..., :2], axis=-1) < 55) & (from_centre[..., 2] < -30) & (away > 8)
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=brain.shape), 2)
    values[neck] = np.where(texture[neck] > 0, tone["scalp"], 0.5 * tone["grey"])
    values[brain & (np.linalg.norm(from_centre - (-28, 10, 15), axis=-1) < lesion_mm / 2)] = tone["lesion"]
    return values, affine


def image(analysis, contrast="t1", moved=None, *, spacing=(1.5, 1.5, 1.5), lesion_mm=0, slab_mm=None, noise=0.05):
    """(values, grid) of an upright image in which the scan's point p lies at `moved` p."""
    values, affine = head(analysis, contrast, lesion_mm)
    affine = (np.eye(4) if moved is None else moved) @ affine
    centre = nib.affines.apply_affine(affine, ndimage.center_of_mass(values))
    extent = np.array([220, 250, slab_mm or 240])
    shape = np.round(extent / spacing).astype(int)
    corner = centre - extent / 2 + (0, 0, 30 if slab_mm else 0)
    target = nib.affines.from_matvec(np.diag(spacing).astype(float), corner)
    seen = ndimage.affine_transform(values.astype(np.float32), np.linalg.inv(affine) @ target, 0, shape, order=1)
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij", sparse=True)
    seen *= np.exp(0.35 * x - 0.25 * y + 0.3 * z * x - 0.3 * y**2)
    random = np.random.default_rng(1)
    seen = np.hypot(seen + noise * random.normal(size=shape), noise * random.normal(size=shape))
    return (500 * seen).astype(np.float32), Grid(shape, target)
