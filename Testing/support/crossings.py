"""A phantom of two straight bundles that cross, with an analytic signal."""

import nibabel as nib
import numpy as np

import autovoi
from support import phantoms

SHAPE, HALF_WIDTH_MM = (36, 36, 8), 9
ALONG_X = np.array([1.0, 0, 0])


def second_axis(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])


def in_bundle(points, axis):
    return np.abs(points @ np.cross([0, 0, 1.0], axis)) < HALF_WIDTH_MM


def spiral(count):
    """Even directions over half of the sphere."""
    heights, turns = (np.arange(count) + 0.5) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - heights**2) * np.cos(turns), np.sqrt(1 - heights**2) * np.sin(turns), heights])


def crossing_dwi(degrees, shells=(2000,), directions=45, water=0.0, noise=15.0):
    """One bundle runs along x. `water` is free water's share of the signal where they cross."""
    affine = phantoms.affine_of(SHAPE)
    points = phantoms.world_points(SHAPE, affine)
    b_values = np.concatenate([np.zeros(3), np.repeat(shells, directions)])
    gradients = np.concatenate([np.zeros((3, 3)), *[spiral(directions)] * len(shells)])
    total, count = np.zeros((*SHAPE, len(b_values))), np.zeros((*SHAPE, 1))
    for axis in (ALONG_X, second_axis(degrees)):
        inside = in_bundle(points, axis)[..., None]
        total += inside * np.exp(-b_values * (0.3e-3 + 1.4e-3 * (gradients @ axis) ** 2))
        count += inside
    signal = np.where(count > 0, total / np.maximum(count, 1), np.exp(-b_values * 0.8e-3))
    signal = 1000 * np.where(count == 2, (1 - water) * signal + water * np.exp(-b_values * 3e-3), signal)
    real, imaginary = np.random.default_rng(0).normal(0, noise, (2, *signal.shape))
    return phantoms.Dwi(np.hypot(signal + real, imaginary).astype(np.float32), affine, b_values, gradients)


def loaded(dwi, folder):
    nib.save(nib.Nifti1Image(np.ones(dwi.signal.shape[:3], np.uint8), dwi.affine), folder / "mask.nii")
    return autovoi.load(dwi.save(folder), mask=folder / "mask.nii", correct="none")
