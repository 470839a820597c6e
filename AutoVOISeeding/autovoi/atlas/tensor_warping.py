"""Tensors under a warp: log-Euclidean resampling with finite-strain reorientation."""

import numpy as np

from autovoi.atlas.warp import Image
from autovoi.core.grid import Grid
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.tensors import from_matrices, to_matrices


def log_tensor_image(dti: DTI) -> Image:
    return Image(dti.volume(dti.brain_logarithms), dti.tissue, dti.grid)


def _rotations(jacobians: np.ndarray) -> np.ndarray:
    """The rotation in each matrix's polar decomposition, by Newton's iteration (Higham 1986)."""
    rotations = jacobians
    for _ in range(5):
        x, y, z = np.moveaxis(rotations, -1, 0)
        cofactors = np.stack([np.cross(y, z), np.cross(z, x), np.cross(x, y)], axis=-1)
        volume = np.maximum(np.abs((x * cofactors[..., 0]).sum(axis=-1)), 1e-6)[:, None, None]
        rotations = (rotations / np.cbrt(volume) + cofactors / np.cbrt(volume) ** 2) / 2
    return rotations


def warp_log_tensors(source: Image, source_points: np.ndarray, grid: Grid) -> Image:
    """The log-tensors at `source_points`, the images of the voxels of `grid`, turned into the grid's world."""
    sampled = source.on(grid, source_points)
    slopes = np.stack([np.gradient(source_points.astype(np.float32), axis=axis) for axis in range(3)], -1)[sampled.mask]
    turns = _rotations(slopes @ grid.inverse[:3, :3].astype(np.float32))
    values = np.zeros_like(sampled.values)
    values[sampled.mask] = from_matrices(turns.swapaxes(1, 2) @ to_matrices(sampled.values[sampled.mask]) @ turns)
    return Image(values, sampled.mask, grid)
