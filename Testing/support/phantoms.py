"""Scans whose right answer is known, built and saved without the product's own conversions."""

from dataclasses import dataclass, replace

import nibabel as nib
import nrrd
import numpy as np
from scipy.spatial.transform import Rotation

from autovoi.core.grid import Grid
from autovoi.core.work import Work
from autovoi.jobs.analysis import Analysis
from autovoi.models.dti import DTI
from autovoi.models.scan import Provenance, Scan

UPPER = np.triu_indices(3)


def affine_of(shape, spacing=(2, 2, 2), degrees=(0, 0, 0)):
    """Centred on the origin."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * spacing
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    return affine


def world_points(shape, affine):
    return nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def cigars(directions, along=1.7e-3, across=0.3e-3):
    """Tensors (..., 3, 3) along `directions`; isotropic where the direction is zero."""
    length = np.linalg.norm(directions, axis=-1, keepdims=True)
    e1 = directions / np.maximum(length, 1e-12)
    fibres = across * np.eye(3) + (along - across) * e1[..., :, None] * e1[..., None, :]
    return np.where(length[..., None] > 0, fibres, 0.8e-3 * np.eye(3))


def analysis_of(model, findings=()):
    return Analysis(Scan(stored=model.stored, provenance=Provenance(findings=list(findings))), model)


def dti_of(matrices, affine):
    """An `Analysis` from world tensors; zeros are background."""
    stored = Grid(matrices.shape[:3], affine)
    tensors = stored.to_canonical(matrices[..., *UPPER])
    mask = tensors.any(axis=-1)
    findings = []
    return analysis_of(DTI.build(stored, mask, tensors[mask], findings, Work()), findings)


def field_dti(direction_at, shape=(40, 40, 24), spacing=(2, 2, 2), degrees=(0, 0, 0), **shape_of_tensor):
    affine = affine_of(shape, spacing, degrees)
    points = world_points(shape, affine)
    return dti_of(cigars(np.broadcast_to(direction_at(points), points.shape), **shape_of_tensor), affine)


def circles(points):
    return np.cross([0, 0, 1.0], points)


def angles(a, b):
    """Degrees between unit directions, whatever their signs."""
    return np.degrees(np.arccos(np.clip(np.abs((a * b).sum(axis=-1)), 0, 1)))


def fsl_frame(affine):
    rotation = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    return rotation @ np.diag([-np.sign(np.linalg.det(rotation)), 1, 1])


@dataclass
class Dwi:
    signal: np.ndarray
    affine: np.ndarray
    b_values: np.ndarray
    directions_ras: np.ndarray

    @classmethod
    def read(cls, path, bvec, bval):
        image = nib.load(path)
        directions = np.loadtxt(bvec).T @ fsl_frame(image.affine).T
        return cls(np.asarray(image.dataobj.get_unscaled()), image.affine, np.loadtxt(bval), directions)

    @property
    def bvecs(self):
        return self.directions_ras @ np.linalg.inv(fsl_frame(self.affine)).T

    def save(self, folder, name="dwi", extension=".nii"):
        path = folder / f"{name}{extension}"
        nib.save(nib.Nifti1Image(self.signal, self.affine), path)
        np.savetxt(folder / f"{name}.bval", self.b_values[None], "%.10g")
        np.savetxt(folder / f"{name}.bvec", self.bvecs.T, "%.10g")
        return path

    def reordered(self, axes, flips):
        image = nib.Nifti1Image(self.signal, self.affine).as_reoriented(np.column_stack([axes, flips]))
        return replace(self, signal=np.asarray(image.dataobj), affine=image.affine)

    def moved(self, matrix):
        """The same voxels with the head turned or mirrored in the world by a 3x3 matrix."""
        affine = nib.affines.from_matvec(matrix) @ self.affine
        return replace(self, affine=affine, directions_ras=self.directions_ras @ matrix.T)

    def padded(self, before, after):
        signal = np.pad(self.signal, [*zip(before, after, strict=True), (0, 0)])
        return replace(
            self, signal=signal, affine=self.affine @ nib.affines.from_matvec(np.eye(3), np.negative(before))
        )


def swirl(shape=(26, 28, 22), spacing=(3, 3, 4), degrees=(12, -9, 20)):
    """World tensors that spiral inside an ellipsoid, so that no flip or swap of axes leaves them coherent."""
    affine = affine_of(shape, spacing, degrees)
    points = world_points(shape, affine)
    axis = np.array([0.5, 0.6, 0.62])
    radius = np.linalg.norm(np.cross(axis, points), axis=-1, keepdims=True)
    directions = (np.cross(axis, points) + 6 * axis) * (np.cos(radius / 2.2) > -0.3)
    inside = (((np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape - 0.5) ** 2).sum(axis=-1) < 0.46**2
    return cigars(directions) * inside[..., None, None], affine


def simulate(matrices, affine, b_values=(0, *[1000] * 12), noise=0.0):
    b_values = np.array(b_values, float)
    random = np.random.default_rng(3)
    directions = random.normal(size=(len(b_values), 3))
    directions *= (b_values > 0)[:, None] / np.linalg.norm(directions, axis=1, keepdims=True)
    decay = np.einsum("ni,...ij,nj->...n", directions, matrices, directions)
    signal = 1000 * matrices.any(axis=(-1, -2))[..., None] * np.exp(-b_values * decay)
    signal = np.hypot(signal + random.normal(0, noise, signal.shape), random.normal(0, noise, signal.shape))
    return Dwi(signal.astype(np.float32), affine, b_values, directions)


def as_scanned(dwi):
    """The sample as a scanner would give it: a slab tilted on two axes, with eyes, and noise in the air."""
    dwi = dwi.padded((0, 0, 0), (0, 8, 0))
    points, signal = world_points(dwi.signal.shape[:3], dwi.affine), dwi.signal.astype(np.float32)
    brain = signal[..., 0] > 0
    bright, front_mm = np.quantile(signal[..., 0][brain], 0.97), points[brain][:, 1].max()
    for side_mm in (-32, 32):
        eye = np.linalg.norm(points - (side_mm, front_mm - 3, -42), axis=-1) < 12
        signal[eye] = bright * np.exp(-3e-3 * dwi.b_values)
    noise = np.random.default_rng(0).standard_normal((2, *signal.shape), np.float32) * np.float32(bright / 200)
    tilt = Rotation.from_euler("xz", (15, -12), degrees=True).as_matrix()
    return replace(dwi, signal=np.hypot(signal + noise[0], noise[1])).moved(tilt)


def save_nrrd(path, values, affine, kind, frame, **keys):
    """A NRRD in LPS whose last axis of `values` holds the `kind` of components. `frame` takes their axes to LPS."""
    lps = np.diag([-1, -1, 1])
    header = {
        "space": "left-posterior-superior",
        "kinds": [kind, "space", "space", "space"],
        "space directions": np.vstack([[np.nan] * 3, (lps @ affine[:3, :3]).T]),
        "space origin": lps @ affine[:3, 3],
        "measurement frame": frame.T,
    }
    nrrd.write(str(path), np.moveaxis(values, -1, 0).astype(np.float32), header | keys)
    return path


def save_for_slicer(path, matrices, affine, b_values=None):
    """Tensors, or their DWI if `b_values` are given, in a turned measurement frame."""
    frame = affine_of((1, 1, 1), (1, 1, 1), (30, 10, -40))[:3, :3]
    to_ras = np.diag([-1, -1, 1]) @ frame
    if b_values is None:
        return save_nrrd(path, (to_ras.T @ matrices @ to_ras)[..., *UPPER], affine, "3D-symmetric-matrix", frame)
    dwi = simulate(matrices, affine, b_values)
    vectors = dwi.directions_ras @ to_ras * np.sqrt(dwi.b_values / max(b_values))[:, None]
    keys = {f"DWMRI_gradient_{index:04d}": " ".join(map(str, vector)) for index, vector in enumerate(vectors)}
    keys |= {"modality": "DWMRI", "DWMRI_b-value": str(max(b_values))}
    return save_nrrd(path, dwi.signal, affine, "list", frame, **keys)


LAYOUTS = {
    "fsl": ([0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]),
    "mrtrix": ([0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]),
    "lower": ([0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]),
}


def save_tensors(path, matrices, affine, producer):
    """As FSL, MRtrix, ANTs, DIPY or DTI-TK would."""
    rotation = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    layout, frame, scale = {
        "fsl": ("fsl", fsl_frame(affine), 1),
        "mrtrix": ("mrtrix", np.eye(3), 1),
        "ants": ("lower", rotation, 1),
        "dipy": ("lower", fsl_frame(affine), 1),
        "dtitk": ("lower", rotation, 1e3),
    }[producer]
    inverse = np.linalg.inv(frame)
    values = (scale * inverse @ matrices @ inverse.T)[..., *LAYOUTS[layout]].astype(np.float32)
    image = nib.Nifti1Image(values[:, :, :, None] if layout == "lower" else values, affine)
    if layout == "lower":
        image.header.set_intent("symmetric matrix", (3,))
    nib.save(image, path)
    return path


def world_error(dti, matrices):
    """The largest difference, in mm2/s, between a loaded scan and the tensors it was made from, in its mask."""
    assert dti.mask.sum() > 0.9 * matrices.any(axis=(-1, -2)).sum()
    return np.abs(dti.tensors - dti.stored.to_canonical(matrices[..., *UPPER]))[dti.mask].max()


def same_fibres(a, b, tolerance_mm=0.0):
    return np.array_equal(a.offsets, b.offsets) and np.allclose(a.points_ras, b.points_ras, rtol=0, atol=tolerance_mm)


def same_bundles(a, b, tolerance_mm=0.0):
    return len(a) == len(b) > 0 and all(
        same_fibres(x.fibres, y.fibres, tolerance_mm) for x, y in zip(a, b, strict=True)
    )
