"""The voxels that a tract's fibres run through, with how much of them each holds and in which direction."""

from dataclasses import dataclass

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.kernels import kernel
from autovoi.models.dti import DTI


@kernel()
def _gather(points: np.ndarray, offsets: np.ndarray, m: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    """For each row of the brain, the sum of the steps in it, turned to agree, and last the sum of their lengths."""
    nx, ny, nz = rows.shape
    for fibre in range(len(offsets) - 1):
        for n in range(offsets[fibre], offsets[fibre + 1] - 1):
            a, b, c = points[n, 0], points[n, 1], points[n, 2]
            dx, dy, dz = points[n + 1, 0] - a, points[n + 1, 1] - b, points[n + 1, 2] - c
            di = m[0, 0] * dx + m[0, 1] * dy + m[0, 2] * dz
            dj = m[1, 0] * dx + m[1, 1] * dy + m[1, 2] * dz
            dk = m[2, 0] * dx + m[2, 1] * dy + m[2, 2] * dz
            parts = 1 + int(min(2 * max(abs(di), abs(dj), abs(dk)), 1000))  # a given fibre may step over voxels
            length = np.sqrt(dx * dx + dy * dy + dz * dz) / parts
            for part in range(parts):
                share = (part + 0.5) / parts
                i = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3] + share * di + 0.5
                j = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3] + share * dj + 0.5
                k = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3] + share * dk + 0.5
                if not (0 <= i < nx and 0 <= j < ny and 0 <= k < nz):
                    continue
                row = rows[int(i), int(j), int(k)]
                if row < 0:
                    continue
                way = (-1 if sums[row, 0] * dx + sums[row, 1] * dy + sums[row, 2] * dz < 0 else 1) / parts
                sums[row, 0] += way * dx
                sums[row, 1] += way * dy
                sums[row, 2] += way * dz
                sums[row, 3] += length


@dataclass(frozen=True, eq=False)
class Body:
    rows: np.ndarray
    """Of the brain's voxels. The others have a value for each."""
    lengths_mm: np.ndarray
    """Of all the fibre in the voxel."""
    directions: np.ndarray

    @classmethod
    def of(cls, fibres: Streamlines, dti: DTI) -> "Body":
        sums = np.zeros((len(dti.voxels), 4), np.float32)
        _gather(fibres.points_ras, fibres.offsets, dti.grid.inverse, dti.rows[:-1].reshape(dti.grid.shape), sums)
        rows = np.flatnonzero(sums[:, 3] > 0)
        steps = sums[rows, :3]
        return cls(rows, sums[rows, 3].astype(float), steps / np.linalg.norm(steps, axis=1, keepdims=True))

    def usual_length_mm(self, weights: np.ndarray | float = 1.0) -> float:
        """In the voxels along a fibre's way, on average. Shares of it do not depend on the seeding."""
        lengths = weights * self.lengths_mm
        return float((lengths * self.lengths_mm).sum() / max(lengths.sum(), 1e-30))
