"""Lesions grown in a real scan, so that the right place of each tract is known.

A lobe pushes tissue by a law that is not the product's: it does not keep volumes, and it dies away sooner.
"""

from dataclasses import dataclass, replace

import nibabel as nib
import numpy as np
from scipy import ndimage

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.core.regions import Region
from support import phantoms
from support.scoring import overlap_within_3mm, sampled_voxels

OEDEMA_MM, WATER = 12.0, 3e-3


@dataclass(frozen=True)
class Lobe:
    centre: np.ndarray
    radius: float

    def _grown(self, distances):
        return np.sqrt(distances**2 + self.radius**2 * np.exp(-((distances / (1.5 * self.radius)) ** 2)))

    def _along_rays(self, points, law):
        offsets = points - self.centre
        distances = np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1e-6)
        return self.centre + offsets * law(distances) / distances

    def pushed(self, points):
        return self._along_rays(points, self._grown)

    def before(self, points):
        table = np.linspace(0.3, 400, 8000)
        return self._along_rays(points, lambda distances: np.interp(distances, self._grown(table), table))


@dataclass(frozen=True)
class Made:
    """Lobes that grew one after another. If they do not push, they took the tissue's place."""

    lobes: tuple
    pushes: bool = True
    diffusivity: float = 1.1e-3
    oedema: float = 0.45

    def pushed(self, points):
        for lobe in self.lobes if self.pushes else ():
            points = lobe.pushed(points)
        return points

    def before(self, points):
        """Where the points lay, and whether they are in the lesion."""
        inside = np.zeros(points.shape[:-1], bool)
        for lobe in self.lobes[::-1]:
            inside |= np.linalg.norm(points - lobe.centre, axis=-1) < lobe.radius
            if self.pushes:
                points = lobe.before(points)
        return points, inside


def round_tumour(centre, radius=20.0):
    return Made((Lobe(np.array(centre, float), radius),))


def lobed_tumour(centre):
    parts = (((0, -8, 0), 16), ((-3, 12, 2), 14), ((2, 0, 14), 10))
    return Made(tuple(Lobe(np.add(centre, offset), radius) for offset, radius in parts), diffusivity=0.8e-3)


def cavity(centre):
    parts = (((0, -5, 0), 14), ((0, 7, 5), 12))
    lobes = tuple(Lobe(np.add(centre, offset), radius) for offset, radius in parts)
    return Made(lobes, pushes=False, diffusivity=WATER, oedema=0.0)


def bent(signals, directions, to_before):
    """The weighted signals of fibres that were carried along. Only their smooth part turns; the noise stays."""
    # On a sphere, polynomials of degree four are the harmonics up to that order.
    powers = np.array([(a, b, 4 - a - b) for a in range(5) for b in range(5 - a)])

    def monomials(vectors):
        x, y, z = ([1, v, v * v, v * v * v, v * v * v * v] for v in vectors.T)
        return np.stack([x[a] * y[b] * z[c] for a, b, c in powers], axis=-1)

    shapes = signals @ np.linalg.pinv(monomials(directions)).T.astype(np.float32)
    normals = np.linalg.inv(to_before).transpose(0, 2, 1).astype(np.float32)
    for volume, direction in enumerate(directions.astype(np.float32)):
        old = normals @ direction
        old /= np.linalg.norm(old, axis=1, keepdims=True)
        signals[:, volume] += ((monomials(old) - monomials(direction[None])) * shapes).sum(axis=1)
    return signals


def with_lesion(dwi, made, brain):
    """The single-shell scan with the lesion in it, the lesion, and the lesion with its oedema, as regions.

    `brain` is a `Region` too.
    """
    grid = Grid(dwi.signal.shape[:3], dwi.affine)
    points, brain = phantoms.world_points(grid.shape, dwi.affine), brain.on(grid)
    before, inside = made.before(points)
    signal, weighted = dwi.signal.copy(), dwi.b_values > 50
    tissue = np.median(signal[brain][:, ~weighted])

    moved = (np.linalg.norm(before - points, axis=-1) > 0.2) & ~inside
    if moved.any():
        where = nib.affines.apply_affine(grid.inverse, before[moved]).T
        carried = np.stack([ndimage.map_coordinates(v, where, order=1) for v in np.moveaxis(dwi.signal, 3, 0)], axis=1)
        steps = [made.before(points[moved] + 0.01 * axis)[0] - before[moved] for axis in np.eye(3)]
        to_before = np.stack(steps, axis=-1) / 0.01 + 1e-3 * np.eye(3)
        carried[:, weighted] = bent(carried[:, weighted], dwi.directions_ras[weighted], to_before)
        signal[moved] = carried

    away = ndimage.distance_transform_edt(~inside, grid.spacing)
    wet = brain & ~inside & (away < OEDEMA_MM) & (made.oedema > 0)
    share = made.oedema * np.clip(3 * (1 - away[wet] / OEDEMA_MM), 0, 1)[:, None]
    signal[wet] = (1 - share) * signal[wet] + share * 1.5 * tissue * np.exp(-dwi.b_values * WATER)
    signal[inside] = 1.5 * tissue * np.exp(-dwi.b_values * made.diffusivity)
    changed = inside | wet
    noise = np.random.default_rng(0).normal(0, 0.03 * tissue, signal[changed].shape)
    signal[changed] = np.abs(signal[changed] + noise)
    return replace(dwi, signal=signal), Region.mask(inside, dwi.affine), Region.mask(changed, dwi.affine)


def pushed_voxels(healthy, made, grid):
    """For each tract, the voxels that its fibres are pushed into."""
    return {
        bundle.name: sampled_voxels(Streamlines(made.pushed(bundle.fibres.points_ras), bundle.fibres.offsets), grid)
        for bundle in healthy
        if len(bundle.fibres)
    }


def agreement(bundle, voxels, grid):
    return overlap_within_3mm(grid.centres_ras(sampled_voxels(bundle.fibres, grid)), grid.centres_ras(voxels))


def place_on(bundle, share, outward_mm=0.0):
    """A point on a tract at a share of its height, or of its length from back to front, moved away from the midline."""
    points = bundle.fibres.points_ras.astype(float)
    axis = 1 + np.argmax(np.ptp(points[:, 1:], axis=0))
    level = points[:, axis].min() + share * np.ptp(points[:, axis])
    place = np.median(points[np.abs(points[:, axis] - level) < 2], axis=0)
    place[0] += outward_mm if bundle.name.endswith("_R") else -outward_mm
    return place
