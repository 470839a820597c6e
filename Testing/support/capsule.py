"""A real scan whose left internal capsule has lost its directions."""

from dataclasses import replace

import nibabel as nib
import numpy as np

import autovoi
from autovoi.models.tensors import to_matrices
from support import phantoms
from support.data import gradient_files, scan_path

HALF_HEIGHT_MM = 6


class Capsule:
    """A slab across the left hemisphere's deep white matter, or across the front half of the tract there."""

    def __init__(self, healthy, partly=False):
        self.centre = healthy.registration.warp.from_source(np.array([[-22.0, -17, 8]]))[0]
        self.healthy, self.front_mm = healthy, -np.inf
        if partly:
            points = healthy["CST_L"].fibres.points_ras
            self.front_mm = np.median(points[self.holds(points), 1])

    def holds(self, points, half_height_mm=HALF_HEIGHT_MM):
        box = (np.abs(points - self.centre) < (20, 32, half_height_mm)).all(axis=-1)
        return box & (points[..., 1] > self.front_mm)

    def in_dwi(self, name, folder, snr=None):
        """Each voxel's weighted volumes are replaced by their mean, with Rician noise for a baseline of that `snr`."""
        dwi = phantoms.Dwi.read(scan_path(name), *gradient_files(name))
        signal, weighted = dwi.signal.astype(np.float32), dwi.b_values > 50
        inside = self.holds(phantoms.world_points(signal.shape[:3], dwi.affine))
        values = signal[inside]
        values[:, weighted] = values[:, weighted].mean(axis=1, keepdims=True)
        if snr:
            sigma = np.median(values[:, ~weighted]) / snr
            real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *values.shape))
            values = np.hypot(values + real, imaginary)
        signal[inside] = values
        model = self.healthy.dti
        nib.save(nib.Nifti1Image(model.mask.astype(np.uint8), model.affine), folder / "mask.nii")
        return autovoi.load(replace(dwi, signal=signal).save(folder), mask=folder / "mask.nii", correct="none")


def tensors_alone(analysis):
    return phantoms.dti_of(to_matrices(analysis.tensors), analysis.affine)
