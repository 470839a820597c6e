"""Scalar images as tracts sample them: the tensors' measures, and the user's own maps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autovoi.bundles.crossing import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.columns import Row
from autovoi.core.grid import Grid
from autovoi.core.interpolation import interpolate
from autovoi.diffusion.dti import DTI


@dataclass(frozen=True, eq=False)
class Scalars:
    """One or more named images on one grid."""

    names: tuple[str, ...]
    grid: Grid
    stack: np.ndarray
    """(X, Y, Z, 1 + names). The first is 1 where they have a value; elsewhere all are 0."""

    @classmethod
    def of_tensors(cls, dti: DTI, measures: Sequence[str]) -> "Scalars":
        images = [dti.mask[dti.box], *(dti.measure(name)[dti.box] for name in measures)]
        return cls(tuple(measures), dti.grid.cropped(dti.box), np.stack(images, axis=-1).astype(np.float32))

    def at(self, points_ras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each point lies among voxels that have a value, from 0 to 1, and its values from those alone."""
        sampled = interpolate(self.stack, self.grid, points_ras)
        known = sampled[..., 0]
        return known, sampled[..., 1:] / np.maximum(known, 1e-9)[..., None]

    def means_in(self, fibres: Streamlines) -> Row:
        """Over the voxels that fibres pass through, each weighing as much as the number of fibres in it."""
        voxels, counts = occupancy(fibres, self.grid)
        weight, *sums = counts @ self.stack.reshape(self.grid.size, -1)[voxels].astype(float)
        return {name: float(total / weight) if weight else None for name, total in zip(self.names, sums, strict=True)}
