"""The two trackers that choose among the directions of a voxel, where fibres cross.

The signal says which directions there are. A prior only weighs those, and so can never supply one.
"""

from typing import Any

import numpy as np

from autovoi.core.kernels import inline, summing
from autovoi.models.algebra import HALF, ONE, ZERO, Vector, along, dot, scaled, unit
from autovoi.tracking.sampling import (
    CACHE_LINE,
    Field,
    Site,
    Step,
    Tuning,
    byte_at,
    float_at,
    in_voxels,
    locate,
    mixed,
    next_key,
    prefetch,
    row_at,
    short_at,
    weight_at,
)
from autovoi.tracking.steering import AXIS_COUNT, FACE, OUTSIDE

PEAKS = 3  # in a voxel: as many bundles as cross in the centrum semiovale
PEAK_FLOATS = 5
"""A peak's direction, amplitude and nearest axis."""
_TRIES = 3  # pairs of voxels for one step
_SMOOTHING = np.float32(0.3)  # the old heading's weight, which hides the steps between the axes
_NOWHERE = (ZERO, ZERO, ZERO)
Rows = tuple[Any, Any, Any, Any]
"""The addresses of a weight for each axis: in two voxels, by the prior, and by the turn to it."""


@inline
def _axis(field: Field, index: Any) -> Vector:
    at = field.tables.axes
    return float_at(at, 3 * index), float_at(at, 3 * index + 1), float_at(at, 3 * index + 2)


@inline
def _nearest_axis(field: Field, v: Vector) -> Any:
    """As `steering.nearest_axes`."""
    x, y, z = v
    if abs(x) >= abs(y) and abs(x) >= abs(z):
        face, first, second = 0, y / x, z / x
    elif abs(y) >= abs(z):
        face, first, second = 1, z / y, x / y
    else:
        face, first, second = 2, x / z, y / z
    i, j = min(int((first + ONE) * (FACE // 2)), FACE - 1), min(int((second + ONE) * (FACE // 2)), FACE - 1)
    return byte_at(field.tables.cube, (face * FACE + i) * FACE + j)


@inline
def _prior_at(field: Field, voxel: Any) -> Any:
    """The address of the prior's weights for a voxel."""
    return field.tables.priors + AXIS_COUNT * short_at(field.tables.guide, voxel)


@inline
def in_corridor(field: Field, voxel: Any) -> Any:
    return np.float32(short_at(field.tables.guide, voxel) != OUTSIDE)


@inline
def _share(key: Any, shift: int, bits: int) -> Any:
    """A uniform number in [0, 1) from some bits of a mixed key."""
    return np.float32((key >> np.uint64(shift)) & np.uint64(2**bits - 1)) * np.float32(0.5**bits)


@summing
def _total_at_seed(weights: Any, prior: Any) -> Any:
    total = ZERO
    for axis in range(AXIS_COUNT):
        total += weight_at(weights, axis) * weight_at(prior, axis)
    return total


@inline
def drawn_first(site: Site, _tuning: Tuning) -> Vector:
    field, (_, voxel, _) = site.field, locate(site.field, site.position)
    weights, prior = field.tables.directions + AXIS_COUNT * row_at(field, voxel), _prior_at(field, voxel)
    total = int(_total_at_seed(weights, prior))
    left = int(total * _share(mixed(site.key), 0, 20))
    for axis in range(AXIS_COUNT if total else 0):
        left -= byte_at(weights, axis) * byte_at(prior, axis)
        if left < 0:
            return _axis(field, axis)
    return _NOWHERE


@inline
def _weight(rows: Rows, axis: Any) -> Any:
    """The squared amplitude of two voxels, times the prior and the turn."""
    amplitude = weight_at(rows[0], axis) + weight_at(rows[1], axis)
    return amplitude * amplitude * weight_at(rows[2], axis) * float_at(rows[3], axis)


@summing
def _total_weight(rows: Rows) -> Any:
    """Those outside the cone weigh nothing. Adding all in vectors is quicker than picking out the others."""
    total = ZERO
    for axis in range(AXIS_COUNT):
        total += _weight(rows, axis)
    return total


@inline
def _two_voxels(site: Site, tuning: Tuning, key: Any) -> tuple[Any, Any]:
    """The addresses of their weights. They lie at random on opposite sides of the point half a step on."""
    field = site.field
    ahead = along(site.position, in_voxels(field, site.heading), HALF * tuning.step_mm)
    jitter = (_share(key, 0, 10) - HALF, _share(key, 10, 10) - HALF, _share(key, 20, 10) - HALF)
    one, other = locate(field, along(ahead, jitter, ONE))[1], locate(field, along(ahead, jitter, -ONE))[1]
    first = field.tables.directions
    return first + AXIS_COUNT * row_at(field, one), first + AXIS_COUNT * row_at(field, other)


@inline
def fetch_weights(site: Site, tuning: Tuning) -> None:
    """Those of `probabilistic`'s first try. It would otherwise spend a third of its time waiting for memory."""
    one, other = _two_voxels(site, tuning, mixed(next_key(site.key)))
    for line in range(0, AXIS_COUNT, CACHE_LINE):
        prefetch(one + line)
        prefetch(other + line)


@inline
def probabilistic(site: Site, tuning: Tuning) -> Step:
    """Draw a direction from the cone ahead.

    It is drawn half a step on, which follows a bend. The amplitudes are those of two random voxels there, which on
    average interpolates them. A pair with nothing in the cone may be unlucky, so a few are tried.
    """
    field, key = site.field, site.key
    if not dot(site.heading, site.heading) > HALF:
        return _NOWHERE, _NOWHERE
    nearest, tables = _nearest_axis(field, site.heading), field.tables
    prior, turns = _prior_at(field, locate(field, site.position)[1]), tables.turn_weights + 4 * AXIS_COUNT * nearest
    for _ in range(_TRIES):
        key = mixed(next_key(key))
        one, other = _two_voxels(site, tuning, key)
        rows = one, other, prior, turns
        total = _total_weight(rows)
        if total > ZERO:
            left = total * _share(key, 40, 16)
            for place in range(nearest * tables.cone_size, (nearest + 1) * tables.cone_size):
                axis = byte_at(tables.cones, place)
                left -= _weight(rows, axis)
                if left < ZERO:
                    break
            drawn = _axis(field, axis)
            if dot(drawn, site.heading) < ZERO:
                drawn = scaled(drawn, -ONE)
            heading = unit(along(drawn, site.heading, _SMOOTHING))
            return heading, scaled(heading, tuning.step_mm)
    return _NOWHERE, _NOWHERE


@inline
def _peak_at(field: Field, voxel: Any, peak: int) -> Any:
    return field.tables.directions + 4 * PEAK_FLOATS * (PEAKS * row_at(field, voxel) + peak)


@inline
def _drawn_peak(field: Field, voxel: Any, key: Any) -> Vector:
    left = ZERO
    for peak in range(PEAKS):
        left += float_at(_peak_at(field, voxel, peak), 3)
    left *= _share(mixed(key), 0, 20)
    for peak in range(PEAKS):
        at = _peak_at(field, voxel, peak)
        left -= float_at(at, 3)
        if left < ZERO:
            return float_at(at, 0), float_at(at, 1), float_at(at, 2)
    return _NOWHERE


@inline
def _best_peak(field: Field, voxel: Any, prior: Any, heading: Vector, least_cosine: Any) -> Vector:
    """The peak of a voxel that best continues `heading`, signed to agree with it. With no heading, the largest."""
    best, most = _NOWHERE, ZERO
    for peak in range(PEAKS):
        at = _peak_at(field, voxel, peak)
        direction, score = (float_at(at, 0), float_at(at, 1), float_at(at, 2)), float_at(at, 3)
        if dot(heading, heading) > HALF:
            cosine = dot(direction, heading)
            direction = scaled(direction, np.sign(cosine))
            score = (cosine * cosine) ** 4 if abs(cosine) > least_cosine else ZERO
        score *= np.float32(byte_at(prior, int(float_at(at, 4))))
        if score > most:
            best, most = direction, score
    return best


@inline
def peak_first(site: Site, _tuning: Tuning) -> Vector:
    voxel = locate(site.field, site.position)[1]
    if site.field.tables.starts_on_any_peak:
        return _drawn_peak(site.field, voxel, site.key)
    return _best_peak(site.field, voxel, _prior_at(site.field, voxel), _NOWHERE, ZERO)


@inline
def peaks(site: Site, tuning: Tuning) -> Step:
    """Take from each of the eight voxels around the point half a step on its best peak, and interpolate those."""
    field = site.field
    if not dot(site.heading, site.heading) > HALF:
        return _NOWHERE, _NOWHERE
    prior = _prior_at(field, locate(field, site.position)[1])
    cell, _, (x, y, z) = locate(field, along(site.position, in_voxels(field, site.heading), HALF * tuning.step_mm))
    total = _NOWHERE
    for i in range(2):
        for j in range(2):
            for k in range(2):
                voxel = cell + i * field.strides[0] + j * field.strides[1] + k
                weight = (x if i else ONE - x) * (y if j else ONE - y) * (z if k else ONE - z)
                total = along(total, _best_peak(field, voxel, prior, site.heading, field.tables.least_cosine), weight)
    if dot(total, total) < np.float32(0.25**2):  # most of the voxels here have no peak that leads on
        return _NOWHERE, _NOWHERE
    heading = unit(total)
    return heading, scaled(heading, tuning.step_mm)
