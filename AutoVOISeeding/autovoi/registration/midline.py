"""The plane between a scan's hemispheres, from the symmetry of its tensors. No atlas has a say in where it lies."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from autovoi.core.filters import smoothed
from autovoi.core.interpolation import interpolate
from autovoi.models.dti import DTI
from autovoi.models.tensors import transformed

_VOXEL_MM = 4.0
_HALF = 26  # voxels from the brain's centre to the edge of the search, or a little over 10 cm
_TILTS_DEGREES = (0, -6, 6, -12, 12)
_LEAST_APART = 4
"""Voxels. Any bundle is its own mirror image, so nearer pairs of voxels say nothing."""
_PLAIN, _LEAST_LIKENESS = 0.4, 0.25
"""Correlations of the two sides. Above the first no other tilt is tried, and below the second there is no plane."""
_LEAST_PAIRED = 0.05  # of the brain's voxels; a cerebellum and brainstem have twice as many
_MIRRORED = np.array([[1, -1, -1, 1, 1, 1], [1, -1, 1, 1, -1, 1], [1, 1, -1, 1, -1, 1]], np.float32)
"""What becomes of xx, xy, xz, yy, yz and zz when x, y or z is negated."""
_AS_ALIKE = 0.8  # no head's front and back, or top and bottom, come so near to the likeness of its sides


@dataclass(frozen=True, eq=False)
class Midline:
    point_ras: np.ndarray
    rightward: np.ndarray

    def right_of_mm(self, points_ras: np.ndarray) -> np.ndarray:
        return (points_ras - self.point_ras) @ self.rightward


def _pattern(dti: DTI, visible: np.ndarray) -> np.ndarray:
    """(X, Y, Z, 7): directions without what changes slowly, which is alike about any plane; and the mask."""
    seen = visible[dti.mask]
    dyads = dti.brain_v1[:, [0, 0, 0, 1, 1, 2]] * dti.brain_v1[:, [0, 1, 2, 1, 2, 2]]
    values = dti.volume(np.column_stack([dyads * (dti.brain_fa * seen)[:, None], seen]).astype(np.float32))[dti.box]
    fine, broad = (smoothed(values, mm * dti.scale / dti.grid.spacing, truncate=2) for mm in (2, 8))
    fine[..., :6] -= fine[..., 6:] * broad[..., :6] / np.maximum(broad[..., 6:], 0.05)
    return fine


def _best_plane(values: np.ndarray, axis: int = 0) -> tuple[float, float, float]:
    """Among the planes across an axis: the evidence for the best, its correlation, and its place in voxels."""
    values = np.moveaxis(values, axis, 0)
    size, inside = len(values), (values[..., 6] > 0.5).reshape(len(values), -1).astype(np.float32)
    pattern = values[..., :6].reshape(size, -1, 6) * inside[..., None]
    first, second = np.triu_indices(size, _LEAST_APART)

    def by_plane(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Two slices are mirror images in the plane half way between them."""
        products = left.reshape(size, -1) @ right.reshape(size, -1).T
        return np.bincount(first + second, (products + products.T)[first, second])

    paired, energy = by_plane(inside, inside), by_plane((pattern**2).sum(axis=-1), inside)
    likeness = by_plane(pattern, pattern * _MIRRORED[axis]) / np.maximum(energy, 1e-12)
    evidence = np.maximum(likeness, 0) ** 2 * np.sqrt(paired) * (paired > _LEAST_PAIRED * inside.sum())
    best = int(np.argmax(evidence))
    return float(evidence[best]), float(likeness[best]), best / 2


def midline_of(dti: DTI, visible: np.ndarray, axes: np.ndarray) -> Midline | None:
    """`axes` has the head's right, front and top as columns, to within some degrees. None if no plane stands out."""
    pattern, grid, step = _pattern(dti, visible), dti.grid.cropped(dti.box), _VOXEL_MM * dti.scale
    centre = dti.grid.centres_ras(dti.voxels).mean(axis=0)
    offsets = step * (np.moveaxis(np.indices([2 * _HALF + 1] * 3, np.float32), 0, -1) - _HALF)
    found, rival = [], None
    for roll, yaw in itertools.product(_TILTS_DEGREES, repeat=2):
        turn = axes @ Rotation.from_euler("yz", [roll, yaw], degrees=True).as_matrix()
        values = interpolate(pattern, grid, centre + offsets @ turn.T)
        inside = values[..., 6] > 0.5
        values[inside, :6] = transformed(values[inside, :6], turn.T)
        if rival is None:
            rival = max(_best_plane(values, axis)[1] for axis in (1, 2))
        evidence, likeness, place = _best_plane(values)
        found.append((evidence, likeness, Midline(centre + (place - _HALF) * step * turn[:, 0], turn[:, 0])))
        if likeness > _PLAIN:
            break
    _, likeness, midline = max(found, key=lambda each: each[0])
    return midline if likeness > _LEAST_LIKENESS and (rival or 0) < _AS_ALIKE * likeness else None
