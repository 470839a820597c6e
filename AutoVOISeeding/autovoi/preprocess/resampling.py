"""The one resampling of a corrected scan, by cubic B-splines, which blur it least."""

from typing import Any, NamedTuple

import numpy as np
import scipy  # loads scipy.ndimage only on first use, which spares start-up time

from autovoi.core.grid import Grid
from autovoi.core.kernels import inline, kernel

_PAD = 2  # voxels that a cubic spline reads beyond a point
WHOLLY = 255
"""A share of 1, as a byte."""


class Shifts(NamedTuple):
    """Susceptibility distortion: after its move, each voxel is read `voxels` times `step` further on."""

    voxels: np.ndarray
    slopes: np.ndarray
    """Their change along the phase axis."""
    step: np.ndarray
    stretch: float = 1.0
    """The part of `step` that lies along the phase axis."""

    def along(self, grid: Grid, step_ras: np.ndarray) -> "Shifts":
        """For a volume that is shifted by `step_ras` where these are 1 mm."""
        step = grid.inverse[:3, :3] @ step_ras * float(grid.spacing @ self.step)
        return self._replace(step=step, stretch=float(step @ self.step))


_NO_SHIFTS = Shifts(np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0), np.float32), np.zeros(3))


@inline
def _weights(fraction: float) -> tuple[Any, Any, Any, Any]:
    t = np.float32(fraction)
    u, sixth, half, two_thirds = np.float32(1) - t, np.float32(1 / 6), np.float32(0.5), np.float32(2 / 3)
    return (
        u * u * u * sixth,
        two_thirds - t * t * (half + half * u),
        two_thirds - u * u * (half + half * t),
        t * t * t * sixth,
    )


@kernel()
def _resample(coefficients: np.ndarray, m: np.ndarray, factor: float, shifts: Shifts, out: np.ndarray) -> None:
    """`m` takes a voxel of `out` to one of the source, whose `coefficients` are padded. Outside, the edge counts."""
    nx, ny, nz = coefficients.shape
    flat = coefficients.ravel()
    voxels, slopes, step, stretch = shifts
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            for c in range(out.shape[2]):
                x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
                y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
                z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
                scale = factor
                if voxels.size:
                    shift = voxels[a, b, c]
                    x, y, z = x + shift * step[0], y + shift * step[1], z + shift * step[2]
                    scale *= 1 + stretch * slopes[a, b, c]
                x = min(max(x, 0), nx - 2 * _PAD - 1)
                y = min(max(y, 0), ny - 2 * _PAD - 1)
                z = min(max(z, 0), nz - 2 * _PAD - 1)
                i, j, k = int(x), int(y), int(z)
                along_x, along_y, along_z = _weights(x - i), _weights(y - j), _weights(z - k)
                # Four running sums along the last axis, which the compiler keeps in one vector register.
                s0 = s1 = s2 = s3 = np.float32(0)
                for di in range(4):
                    for dj in range(4):
                        at = np.uint64(((i + _PAD - 1 + di) * ny + j + _PAD - 1 + dj) * nz + k + _PAD - 1)
                        weight = along_x[di] * along_y[dj]
                        s0 += weight * flat[at]
                        s1 += weight * flat[at + np.uint64(1)]
                        s2 += weight * flat[at + np.uint64(2)]
                        s3 += weight * flat[at + np.uint64(3)]
                value = s0 * along_z[0] + s1 * along_z[1] + s2 * along_z[2] + s3 * along_z[3]
                out[a, b, c] = max(scale * value, 0)


def resampled(
    volume: np.ndarray, to_source: np.ndarray, shape: tuple[int, ...], factor: float = 1.0, shifts: Shifts | None = None
) -> np.ndarray:
    """`factor` times the volume at the voxels that `to_source` gives for those of `shape`. It is never negative."""
    values = np.nan_to_num(np.ascontiguousarray(volume, np.float32), posinf=0, neginf=0)
    coefficients = scipy.ndimage.spline_filter(values, 3, np.float32, mode="mirror")
    out = np.empty(shape, np.float32)
    _resample(
        np.pad(coefficients, _PAD, mode="reflect"),
        np.ascontiguousarray(to_source),
        float(factor),
        shifts or _NO_SHIFTS,
        out,
    )
    return out


@kernel()
def _unseen(m: np.ndarray, axis: int, spoilt: np.ndarray, shifts: Shifts, out: np.ndarray) -> None:
    voxels, step = shifts.voxels, shifts.step
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            for c in range(out.shape[2]):
                share, shift = 0.0, voxels[a, b, c] if voxels.size else 0.0
                for row in range(3):
                    place = m[row, 0] * a + m[row, 1] * b + m[row, 2] * c + m[row, 3]
                    place += shift * step[row]
                    last = out.shape[row] - 1
                    share = max(share, 2 * (-place - 0.25), 2 * (place - last - 0.25))
                    if row == axis and 0 <= place <= last:
                        low = int(place)
                        upper = place - low
                        share = max(share, 2 * ((1 - upper) * spoilt[low] + upper * spoilt[min(low + 1, last)]))
                out[a, b, c] = WHOLLY * min(share, 1.0)


def unseen(
    to_source: np.ndarray, shape: tuple[int, ...], axis: int, spoilt: np.ndarray, shifts: Shifts | None = None
) -> np.ndarray:
    """From 0 to `WHOLLY`, how far each resampled voxel comes from a spoilt slice or from outside the field of view.

    A voxel counts as wholly unseen once half of it is, since a prediction is then the better value.
    """
    out = np.empty(shape, np.uint8)
    _unseen(np.ascontiguousarray(to_source), axis, spoilt.astype(np.float64), shifts or _NO_SHIFTS, out)
    return out
