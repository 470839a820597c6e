"""The one resampling of a corrected scan, by cubic B-splines, which blur it least."""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from autovoi.core.filters import filtered
from autovoi.core.grid import Grid
from autovoi.core.kernels import inline, kernel
from autovoi.preprocess.smoothing import block_means

_PAD = 2  # voxels that a cubic spline reads beyond a point
_TO_SPLINE = np.sqrt(3) * (np.sqrt(3) - 2) ** np.arange(13)
"""The filter from values to a spline's coefficients (Unser 1999), up to where it is lost in rounding."""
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


@intrinsic
def _weighted_rows(_context: Any, address: Any, strides: Any, along_x: Any, along_y: Any) -> Any:
    """The weighted sum of 4 by 4 rows of four floats. A row is one vector, which numba cannot express."""
    four = types.UniTuple(types.float32, 4)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector, int32 = ir.VectorType(ir.FloatType(), 4), ir.IntType(32)
        strides, *weights = (cgutils.unpack_tuple(builder, argument) for argument in arguments[1:])

        def summed(at: Any, axis: int) -> Any:
            if axis == 2:
                return builder.load(builder.inttoptr(at, vector.as_pointer()), align=4)
            terms = []
            for weight in weights[axis]:
                single = builder.insert_element(vector(ir.Undefined), weight, int32(0))
                spread = builder.shuffle_vector(single, single, ir.VectorType(int32, 4)([0] * 4))
                terms.append(builder.fmul(summed(at, axis + 1), spread, flags=["contract"]))
                at = builder.add(at, strides[axis])
            return reduce(lambda total, term: builder.fadd(total, term, flags=["contract"]), terms)

        total = summed(arguments[0], 0)
        return context.make_tuple(builder, four, [builder.extract_element(total, int32(i)) for i in range(4)])

    return four(types.int64, types.UniTuple(types.int64, 2), four, four), generate


@inline
def _places(m: np.ndarray, shifts: Shifts, a: int, b: int, axis: int, out: np.ndarray) -> None:
    """Along one axis of the source, where each voxel of the row (a, b) is read."""
    first, step, of_shift = m[axis, 0] * a + m[axis, 1] * b + m[axis, 3], m[axis, 2], shifts.step[axis]
    for c in range(len(out)):
        out[c] = first + step * c
    for c in range(shifts.voxels.shape[2]):
        out[c] += of_shift * shifts.voxels[a, b, c]


@kernel()
def _resample(coefficients: np.ndarray, m: np.ndarray, factor: float, shifts: Shifts, out: np.ndarray) -> None:
    """`m` takes a voxel of `out` to one of the source, whose `coefficients` are padded. Outside, the edge counts."""
    count, strides = out.shape[2], coefficients.strides
    places, addresses, w = np.empty(count), np.empty(count, np.int64), np.empty((12, count), np.float32)
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            for c in range(count):
                addresses[c] = coefficients.ctypes.data
            for axis in range(3):
                _places(m, shifts, a, b, axis, places)
                last, stride, own = coefficients.shape[axis] - 2.0 * _PAD - 1, strides[axis], 4 * axis
                for c in range(count):
                    place = places[c] if places[c] > 0 else 0.0  # NaN too, so that nothing is read outside
                    place = place if place < last else last
                    addresses[c] += (np.int32(place) + _PAD - 1) * stride
                    w[own, c], w[own + 1, c], w[own + 2, c], w[own + 3, c] = _weights(place - np.int32(place))
            for c in range(count):
                along_x, along_y = (w[0, c], w[1, c], w[2, c], w[3, c]), (w[4, c], w[5, c], w[6, c], w[7, c])
                row = _weighted_rows(addresses[c], (strides[0], strides[1]), along_x, along_y)
                out[a, b, c] = row[0] * w[8, c] + row[1] * w[9, c] + row[2] * w[10, c] + row[3] * w[11, c]
            for c in range(shifts.voxels.shape[2]):
                out[a, b, c] *= 1 + shifts.stretch * shifts.slopes[a, b, c]
            for c in range(count):
                out[a, b, c] = max(factor * out[a, b, c], 0)


def resampled(
    volume: np.ndarray, to_source: np.ndarray, shape: tuple[int, ...], factor: float = 1.0, shifts: Shifts | None = None
) -> np.ndarray:
    """`factor` times the volume at the voxels that `to_source` gives for those of `shape`. It is never negative."""
    coefficients = filtered(block_means(volume, (1, 1, 1)), [_TO_SPLINE] * 3, "mirror")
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
    count = out.shape[2]
    places, shares = np.empty(count), np.zeros(count)
    for a in range(out.shape[0]):
        for b in range(out.shape[1]):
            for row in range(3):
                _places(m, shifts, a, b, row, places)
                last = out.shape[row] - 1
                for c in range(count):
                    shares[c] = max(shares[c], -places[c] - 0.25, places[c] - last - 0.25)
                for c in range(count if row == axis and len(spoilt) else 0):
                    if 0 <= places[c] <= last:
                        low = int(places[c])
                        upper = places[c] - low
                        shares[c] = max(shares[c], (1 - upper) * spoilt[low] + upper * spoilt[min(low + 1, last)])
            for c in range(count):
                out[a, b, c], shares[c] = WHOLLY * min(2 * shares[c], 1.0), 0


def unseen(
    to_source: np.ndarray, shape: tuple[int, ...], axis: int, spoilt: np.ndarray, shifts: Shifts | None = None
) -> np.ndarray:
    """From 0 to `WHOLLY`, how far each resampled voxel comes from a spoilt slice or from outside the field of view.

    A voxel counts as wholly unseen once half of it is, since a prediction is then the better value.
    """
    out, marks = np.empty(shape, np.uint8), spoilt.astype(float) if spoilt.any() else np.empty(0)
    _unseen(np.ascontiguousarray(to_source), axis, marks, shifts or _NO_SHIFTS, out)
    return out
