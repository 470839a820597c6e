"""The direction field of the choosing trackers: each voxel's weight for every axis, or its peaks.

It stops a fibre on the anisotropy of the tissue without its water.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from autovoi.core.kernels import inline, kernel
from autovoi.core.regions import frame_around
from autovoi.core.work import Work, spans
from autovoi.models.algebra import Vector, dot
from autovoi.models.deconvolution import Distributions
from autovoi.models.dti import DTI
from autovoi.models.free_water import LEAST_TISSUE
from autovoi.models.gradients import dyads
from autovoi.models.sphere import harmonics
from autovoi.models.tensors import fa_of
from autovoi.tracking.choosing import PEAK_FLOATS, PEAKS, drawn_first, in_corridor, peak_first
from autovoi.tracking.fields import DirectionField, FieldKernels, fa_squared, unchanged
from autovoi.tracking.sampling import Packed, Site, aligned_zeros
from autovoi.tracking.steering import AXIS_COUNT, axes

Amplitudes = Callable[[slice], np.ndarray]
"""(voxels, axes) for some rows of the brain. The signal supports an axis whose amplitude is above 1."""

_LEAST_AMPLITUDE = 0.135  # of a distribution whose integral is 1; an even one has 0.08 everywhere
_LEAST_DIFFUSIVITY = 0.6  # of a tensor's largest
_LEAST_PEAK = 0.25  # of the voxel's largest
_NEIGHBOURS = 7  # axes: the ring around one
_ISOTROPIC_FA, _COHERENT_FA = 0.05, 0.09  # of a voxel, and of its neighbourhood; noise gives as much
_CHUNK = 2048  # voxels


def of_distributions(found: Distributions) -> Amplitudes:
    """Relative to the voxel's own tissue, so that water, which only dilutes it, does not stop a fibre."""
    basis = (harmonics(axes(), found.order).T / _LEAST_AMPLITUDE).astype(np.float32)

    def amplitudes(rows: slice) -> np.ndarray:
        coefficients = found.coefficients[rows]
        tissue = np.maximum(np.sqrt(4 * np.pi) * coefficients[:, :1], LEAST_TISSUE).astype(np.float32)
        return (coefficients / tissue) @ basis

    return amplitudes


def of_tensors(tensors: np.ndarray) -> Amplitudes:
    """The diffusivity along each axis against the largest, squared. That is broad, as one tensor's knowledge is."""
    along_axes = dyads(axes()).T.astype(np.float32)

    def amplitudes(rows: slice) -> np.ndarray:
        diffusivities = np.maximum(tensors[rows] @ along_axes, 0)
        largest = np.maximum(diffusivities.max(axis=1, keepdims=True), 1e-30)
        return (diffusivities / (_LEAST_DIFFUSIVITY * largest)) ** 2

    return amplitudes


@kernel()
def _to_weights(amplitudes: np.ndarray, out: np.ndarray) -> None:
    for voxel in range(len(out)):
        scale = np.float32(254) / amplitudes[voxel].max()
        for axis in range(out.shape[1]):
            amplitude = amplitudes[voxel, axis]
            out[voxel, axis] = 1 + scale * amplitude if amplitude > 1 else 0


def weight_table(amplitudes: Amplitudes, usable: np.ndarray, work: Work) -> np.ndarray:
    """(1 + voxels, axes) bytes: the amplitudes where the signal supports them. Row 0 is outside the brain."""
    table = aligned_zeros((1 + len(usable), AXIS_COUNT), np.uint8)
    work.map(lambda rows: _to_weights(amplitudes(rows), table[1:][rows]), spans(len(usable), _CHUNK), counted=False)
    table[1:][~usable] = 0
    return table


@cache
def _neighbourhoods() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each axis: itself and its neighbours, two tangents, and the fit of a quadratic in those to the values."""
    nearest = np.argsort(-np.abs(axes() @ axes().T), axis=1)[:, : 1 + _NEIGHBOURS]
    tangents = np.array([frame_around(axis)[:, :2].T for axis in axes()])
    fits = []
    for axis, near, tangent in zip(axes(), nearest, tangents, strict=True):
        u, v = tangent @ axes()[near].T / (axes()[near] @ axis)
        fits.append(np.linalg.pinv(np.column_stack([u, v, u * u, u * v, v * v, np.ones(len(near))]))[:5])
    return np.ascontiguousarray(nearest), tangents, np.array(fits)


@kernel()
def _to_peaks(
    amplitudes: np.ndarray,
    directions: np.ndarray,
    nearest: np.ndarray,
    tangents: np.ndarray,
    fits: np.ndarray,
    out: np.ndarray,
) -> None:
    fit = np.empty(5)
    for voxel in range(len(out)):
        values, found = amplitudes[voxel], out[voxel]
        least = max(1, _LEAST_PEAK * values.max())
        for axis in range(len(values)):
            if not values[axis] > least:
                continue
            highest = values[axis]
            for place in range(1 + _NEIGHBOURS):
                highest = max(highest, values[nearest[axis, place]])
            if highest > values[axis]:
                continue
            weakest = np.argmin(found[:, 3])
            if not values[axis] > found[weakest, 3]:
                continue
            fit[:] = 0
            for place, neighbour in enumerate(nearest[axis]):
                for term in range(5):
                    fit[term] += fits[axis, term, place] * values[neighbour]
            # The top of the quadratic, unless that lies beyond the neighbours.
            determinant = 4 * fit[2] * fit[4] - fit[3] ** 2
            u = (fit[1] * fit[3] - 2 * fit[0] * fit[4]) / determinant
            v = (fit[0] * fit[3] - 2 * fit[1] * fit[2]) / determinant
            if not u * u + v * v < 0.2**2:
                u = v = 0.0
            for part in range(3):
                moved = directions[axis, part] + u * tangents[axis, 0, part] + v * tangents[axis, 1, part]
                found[weakest, part] = moved / np.sqrt(1 + u * u + v * v)
            found[weakest, 3], found[weakest, 4] = values[axis], axis


def peak_table(amplitudes: Amplitudes, usable: np.ndarray, work: Work) -> np.ndarray:
    """(1 + voxels, PEAKS, PEAK_FLOATS), in no order and zero where there are fewer. Row 0 is outside the brain."""
    table = np.zeros((1 + len(usable), PEAKS, PEAK_FLOATS), np.float32)
    geometry, chunks = (axes(), *_neighbourhoods()), spans(len(usable), _CHUNK)
    work.map(lambda rows: _to_peaks(amplitudes(rows), *geometry, table[1:][rows]), chunks, counted=False)
    table[1:][~usable] = 0
    return table


@inline
def _support(site: Site, heading: Vector) -> tuple[Any, Any]:
    """A tracker that finds no direction gives no heading, and then nothing supports the fibre."""
    excess, norm = fa_squared(site, heading)
    return excess * dot(heading, heading), norm


def _kernels(name: str, first_direction: Any) -> FieldKernels:
    return FieldKernels(name, first_direction, unchanged, _support, lambda fa: fa**2, in_corridor)


_KINDS = {
    "probabilistic": (weight_table, _kernels("weights", drawn_first)),
    "peaks": (peak_table, _kernels("peaks", peak_first)),
}


def choosing_field(dti: DTI, amplitudes: Amplitudes, tracker: str, work: Work) -> DirectionField:
    make_table, kernels = _KINDS[tracker]
    tissue = dti.water.tissue_tensors
    fa = fa_of(tissue)
    # Among the false directions that noise gives to isotropic tissue, a prior would find its own.
    usable = (fa > _ISOTROPIC_FA * dti.anisotropy_scale) & (dti.coherent_fa > _COHERENT_FA * dti.anisotropy_scale)
    table = make_table(amplitudes, usable, work)
    field = DirectionField(dti, Packed.of(dti, 1e3 * tissue), kernels, fa * usable, table)
    return field.within(np.arange(len(fa)), np.zeros((len(fa), 3)))
