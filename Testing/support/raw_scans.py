"""Faults of raw scans, put into a real one so that the right answer is known. Each takes and gives a `Dwi`."""

from dataclasses import replace
from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from support import phantoms
from support.data import gradient_files, scan_path

# For each kind, its baseline against the tissue's, and its diffusivity in mm2/s.
LESIONS = {
    "infarct": (1.3, 0.3e-3),
    "tumour": (1.8, 1.6e-3),
    "haemorrhage": (0.15, 0.5e-3),
    "cavity": (2.8, 3e-3),
    "ventricle": (2.8, 3e-3),
}


@cache
def raw(name):
    dwi = phantoms.Dwi.read(scan_path(name), *gradient_files(name))
    return replace(dwi, signal=dwi.signal.astype(np.float32))


def coarse(dwi):
    """With voxels twice as wide, for quick tests."""
    x, y, z = (size // 2 for size in dwi.signal.shape[:3])
    signal = dwi.signal[: 2 * x, : 2 * y, : 2 * z].reshape(x, 2, y, 2, z, 2, -1).mean(axis=(1, 3, 5))
    return replace(dwi, signal=signal, affine=dwi.affine @ nib.affines.from_matvec(2 * np.eye(3), [0.5] * 3))


def with_noise(dwi, snr):
    baseline = dwi.signal[..., 0]
    sigma = np.median(baseline[baseline > baseline.mean()]) / snr
    real, imaginary = np.float32(sigma) * np.random.default_rng(1).standard_normal((2, *dwi.signal.shape), np.float32)
    return replace(dwi, signal=np.hypot(dwi.signal + real, imaginary))


def restless(dwi, seed=0, size=4.0, eddy=0.015):
    """The head wanders by up to `size` mm and degrees, and eddy currents distort the second axis by up to `eddy`.

    Returns the scan and the true rotation of each volume in degrees. The table is turned with the head, so that each
    volume keeps the contrast that it has.
    """
    random, count = np.random.default_rng(seed), len(dwi.b_values)
    path = np.cumsum(random.standard_t(3, (count, 6)), axis=0)
    path = size * (path - path[0]) / np.abs(path - path[0]).max(axis=0)
    centre = nib.affines.apply_affine(dwi.affine, (np.array(dwi.signal.shape[:3]) - 1) / 2)
    signal, directions = dwi.signal.copy(), dwi.directions_ras.copy()
    for volume in range(1, count):
        turn = Rotation.from_rotvec(path[volume, :3], degrees=True).as_matrix()
        directions[volume] = turn @ directions[volume]
        strain = np.eye(3)
        strain[1] += eddy * directions[volume] * (dwi.b_values[volume] > 50)
        move = nib.affines.from_matvec(strain @ turn, centre - strain @ turn @ centre + path[volume, 3:])
        to_still = np.linalg.inv(dwi.affine) @ np.linalg.inv(move) @ dwi.affine
        moved = ndimage.affine_transform(dwi.signal[..., volume], to_still, mode="nearest")
        signal[..., volume] = np.abs(moved) / np.linalg.det(strain)
    return replace(dwi, signal=signal, directions_ras=directions), np.linalg.norm(path[:, :3], axis=1)


def with_dropouts(dwi, seed=0, share=0.02):
    """Returns the scan, and which (slice, volume) kept only a third of its signal."""
    lost = (np.random.default_rng(seed).random(dwi.signal.shape[2:]) < share) & (dwi.b_values > 50)
    return replace(dwi, signal=dwi.signal * np.where(lost, np.float32(1 / 3), np.float32(1))), lost


def with_ghost(dwi, share, axis, part):
    """A copy of the head, `part` of the field of view away."""
    return replace(dwi, signal=dwi.signal + share * np.roll(dwi.signal, round(part * dwi.signal.shape[axis]), axis))


def with_fat(dwi, brain, axis, shift_mm):
    """A sheet of fat 8 to 13 mm around the brain, a quarter as bright as that, is shifted into it."""
    spacing = np.linalg.norm(dwi.affine[:3, :3], axis=0)
    away_mm = ndimage.distance_transform_edt(~np.pad(brain, 8), sampling=spacing)
    fat = ndimage.shift(1.0 * (np.abs(away_mm - 10.5) < 2.5), shift_mm / spacing * np.eye(3)[axis], order=1)
    fat = fat[8:-8, 8:-8, 8:-8, None] * np.median(dwi.signal[brain, 0]) / 4 * np.exp(-5e-5 * dwi.b_values)
    return replace(dwi, signal=dwi.signal + fat.astype(np.float32))


def distorted(dwi, axis, most_mm):
    """As by the field above a sinus, which shifts the signal along one axis and piles it up."""
    points = phantoms.world_points(dwi.signal.shape[:3], dwi.affine)
    centre = points[dwi.signal[..., 0] > dwi.signal[..., 0].mean()].mean(axis=0)
    shift = 0
    for place, sign in (((0, 45, -15), 1), ((50, -5, -30), -1), ((-50, -5, -30), -1)):
        shift += sign * most_mm * np.exp(-((points - centre - place) ** 2).sum(axis=-1) / (2 * 20**2))
    source = np.indices(shift.shape, float)
    source[axis] += shift / np.linalg.norm(dwi.affine[:3, axis])
    density = np.abs(np.gradient(source[axis], axis=axis))
    volumes = [density * ndimage.map_coordinates(volume, source, order=1) for volume in np.moveaxis(dwi.signal, 3, 0)]
    return replace(dwi, signal=np.stack(volumes, axis=-1).astype(np.float32))


def with_diffusion(dwi, change):
    """`change` maps the weighted volumes' b * ADC to new ones. The first volume is the only baseline."""
    baseline = dwi.signal[..., :1]
    decay = -np.log(np.clip(dwi.signal[..., 1:] / np.maximum(baseline, 1e-6), 0.01, 1))
    return replace(dwi, signal=np.concatenate([baseline, baseline * np.exp(-change(decay))], axis=-1))


def one_after_another(*runs):
    return phantoms.Dwi(
        np.concatenate([run.signal for run in runs], axis=-1),
        runs[0].affine,
        np.concatenate([run.b_values for run in runs]),
        np.concatenate([run.directions_ras for run in runs]),
    )


def part(dwi, volumes):
    return phantoms.Dwi(dwi.signal[..., volumes], dwi.affine, dwi.b_values[volumes], dwi.directions_ras[volumes])


NEWBORN_SIZE = 0.68


def newborn(dwi):
    """A smaller head, with more water and half the anisotropy."""

    def unmyelinated(decay):
        return 0.75 * (decay + decay.mean(axis=-1, keepdims=True))

    small = replace(dwi, affine=np.diag([NEWBORN_SIZE] * 3 + [1]) @ dwi.affine)
    return with_noise(with_diffusion(small, unmyelinated), 50)


def with_lesion(dwi, kind, brain):
    """Returns the scan and the lesion, 44 mm across. It reaches the surface of `brain`, but for the ventricle."""
    points = phantoms.world_points(brain.shape, dwi.affine)
    centre = points[brain].mean(axis=0) + np.array([0, 0, 15])
    if kind != "ventricle":
        centre[0] = points[brain & (np.linalg.norm((points - centre)[..., 1:], axis=-1) < 6)][:, 0].max() - 14
    lesion = brain & (np.linalg.norm(points - centre, axis=-1) < 22)
    brightness, diffusivity = LESIONS[kind]
    signal = dwi.signal.copy()
    signal[lesion] = brightness * np.median(signal[brain, 0]) * np.exp(-dwi.b_values * diffusivity)
    return replace(dwi, signal=signal), lesion


def errors(found, still):
    """The median angle in degrees and difference in FA, in white matter two voxels inside the brain."""
    white = ndimage.binary_erosion(still.mask, iterations=2) & (still.fa > 0.4)
    angle = np.median(phantoms.angles(found.v1[white], still.v1[white]))
    return float(angle), float(np.median(np.abs(found.fa - still.fa)[white]))
