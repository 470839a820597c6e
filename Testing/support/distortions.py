"""Susceptibility distortion put into a scan, so that the right answer is known. It shares no code with the product."""

from dataclasses import replace

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import autovoi
from support import anatomies, lesions, raw_scans

MOVE = anatomies.move((4, -3, 5), (3, 6, -2))

# Where air bends the field, in shares of the head's extent from left, back and bottom: the shift and its reach in mm.
_SINUSES = (
    ((0.5, 0.85, 0.4), 8, 22),
    ((0.15, 0.5, 0.2), -5, 18),
    ((0.85, 0.5, 0.2), -5, 18),
    ((0.5, 0.45, 0.1), -4, 25),
)


def centres(shape, affine):
    return nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape[:3]), 0, -1))


def field_mm(dwi, brain):
    """Shifts of up to 8 mm at the frontal pole, the ears and the brainstem, for each voxel. `brain` is in world RAS."""
    points, low, extent = centres(dwi.signal.shape, dwi.affine), brain.min(axis=0), np.ptp(brain, axis=0)
    return sum(
        shift * np.exp(-((points - low - extent * place) ** 2).sum(axis=-1) / (2 * reach**2))
        for place, shift, reach in _SINUSES
    )


def distorted(values, affine, shifts_mm, axis, *, is_signal=True):
    """Tissue is recorded `shifts_mm` further along the axis. A signal is spread thin where it is stretched."""
    shifts = np.moveaxis(shifts_mm, axis, -1) / np.linalg.norm(affine[:3, axis])
    places = np.arange(shifts.shape[-1])
    came_from = np.apply_along_axis(lambda line: places - np.interp(places, places + line, line), -1, shifts)
    indices = np.indices(shifts_mm.shape, float)
    indices[axis] = np.moveaxis(came_from, -1, axis)
    density = np.gradient(indices[axis], axis=axis) if is_signal else 1
    volumes = np.moveaxis(values.reshape(*shifts_mm.shape, -1).astype(np.float32), -1, 0)
    seen = [
        density * ndimage.map_coordinates(one, indices, order=3 if is_signal else 1, mode="nearest") for one in volumes
    ]
    return np.abs(np.stack(seen, axis=-1), dtype=np.float32).reshape(values.shape)


def scanned(dwi, shifts_mm, axis):
    return replace(dwi, signal=distorted(dwi.signal, dwi.affine, shifts_mm, axis))


def reversed_baseline(dwi, shifts_mm, axis, degrees=(2, -1, 1.5), shift_mm=1.5, noise=0.03):
    """One baseline with the opposite phase encoding, after the head has turned and moved across that axis."""
    centre = centres(shifts_mm.shape, dwi.affine).mean(axis=(0, 1, 2))
    turn = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    across = dwi.affine[:3, axis - 1] / np.linalg.norm(dwi.affine[:3, axis - 1])
    move = nib.affines.from_matvec(turn, centre - turn @ centre + shift_mm * across)
    to_still = np.linalg.inv(dwi.affine) @ np.linalg.inv(move) @ dwi.affine
    baseline = dwi.signal[..., np.argmin(dwi.b_values)].astype(np.float32)
    baseline, shifts_mm = (ndimage.affine_transform(one, to_still, mode="nearest") for one in (baseline, shifts_mm))
    baseline = distorted(baseline, dwi.affine, -shifts_mm, axis)
    baseline += (
        noise * baseline[baseline > baseline.mean()].mean() * np.random.default_rng(2).normal(size=baseline.shape)
    )
    return nib.Nifti1Image(np.abs(0.8 * baseline), dwi.affine)


def errors_mm(analysis, dwi, shifts_mm, axis, points, to_true=None):
    """How far from some true `points` the corrected scan has their tissue. `to_true` is from its world to theirs."""
    indices = nib.affines.apply_affine(np.linalg.inv(dwi.affine), points)
    direction = dwi.affine[:3, axis] / np.linalg.norm(dwi.affine[:3, axis])
    found = points + ndimage.map_coordinates(shifts_mm, indices.T, order=1, mode="nearest")[:, None] * direction
    if analysis.dti.unwarping is not None:
        found = analysis.dti.unwarping.corrected(found)
    return np.linalg.norm((found if to_true is None else nib.affines.apply_affine(to_true, found)) - points, axis=1)


class Head:
    """An undistorted scan with its T1, in which the scan's point p lies at `MOVE` p, and a field for it."""

    def __init__(self, dwi, folder, spacing=1.5):
        self.dwi, self.folder = dwi, folder
        self.true = autovoi.load(dwi.save(folder, "true"), correct="none")
        self.t1 = anatomies.image(self.true, "t1", MOVE, spacing=(spacing,) * 3)
        self.shifts_mm = field_mm(dwi, self.true.grid.centres_ras(self.true.dti.voxels))
        white = (self.true.fa > 0.3) & ndimage.binary_erosion(self.true.mask)
        self.white = self.true.grid.centres_ras(np.flatnonzero(white))

    def scanned(self, axis=1, sign=1, name="dwi"):
        return scanned(self.dwi, sign * self.shifts_mm, axis).save(self.folder, name)

    def reverse(self, axis=1, **motion):
        return self.saved("reverse", reversed_baseline(self.dwi, self.shifts_mm, axis, **motion))

    def saved(self, name, image):
        nib.save(image, self.folder / f"{name}.nii")
        return self.folder / f"{name}.nii"

    def t1_file(self):
        return self.saved("t1", nib.Nifti1Image(self.t1[0], self.t1[1].affine))

    def errors_mm(self, analysis, axis=1, anatomy=None, points=None):
        """In the white matter; with an `anatomy`, in its space."""
        to_true = None if anatomy is None else np.linalg.inv(MOVE) @ anatomy.from_scan
        return errors_mm(analysis, self.dwi, self.shifts_mm, axis, self.white if points is None else points, to_true)

    def ball(self, radius_mm=12):
        """Its centre in the white matter that is shifted most, and its mask on the distorted scan's voxels."""
        indices = nib.affines.apply_affine(np.linalg.inv(self.dwi.affine), self.white)
        centre = self.white[np.argmax(ndimage.map_coordinates(self.shifts_mm, indices.T, order=1))]
        inside = np.linalg.norm(centres(self.shifts_mm.shape, self.dwi.affine) - centre, axis=-1) < radius_mm
        return centre, distorted(inside, self.dwi.affine, self.shifts_mm, 1, is_signal=False) > 0.5


def oblique_with_tumour(folder):
    """The sample with a frontal tumour, on a turned and reordered grid; its T1; and the white matter beside it."""
    turn = Rotation.from_euler("xyz", (14, -9, 11), degrees=True).as_matrix()
    dwi = raw_scans.raw("sample").moved(turn).reordered((1, 2, 0), (1, -1, 1))
    dwi = replace(dwi, signal=dwi.signal[..., :17], b_values=dwi.b_values[:17], directions_ras=dwi.directions_ras[:17])
    centre, brain = turn @ (-22, 32, 12), autovoi.Region.mask(dwi.signal[..., 0] > 0, dwi.affine)
    head = Head(lesions.with_lesion(dwi, lesions.round_tumour(centre, 14), brain)[0], folder, spacing=2)
    # Its enhancing rim lies where the scan shows no edge.
    values, grid = head.t1
    away = np.linalg.norm(centres(grid.shape, grid.affine) - nib.affines.apply_affine(MOVE, centre + 2), axis=-1)
    image = np.where((away > 13) & (away < 18), 800, values), grid
    return head, image, head.white[np.linalg.norm(head.white - centre, axis=1) < 35]
