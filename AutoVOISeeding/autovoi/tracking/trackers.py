"""The trackers: each takes a `Site` and gives the next heading and the move to make, in RAS millimetres.

Equation numbers are those of Prados 2012 (thesis), chapter 4. Keep arithmetic in float32.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from autovoi.core.kernels import inline
from autovoi.core.parameters import OWN_STEP_TRACKERS, STOCHASTIC_TRACKERS, TRACKER_DEFAULTS
from autovoi.models.algebra import (
    HALF,
    ONE,
    TINY,
    TWO,
    ZERO,
    Tensor,
    Vector,
    along,
    blended,
    dot,
    eigenvalues,
    largest_eigenvalue,
    principal_along,
    scaled,
    times,
    trace,
    unit,
)
from autovoi.tracking import choosing
from autovoi.tracking.sampling import Site, Step, Tuning, in_voxels, interpolated, locate, mixed

_LEAST_SHARE = np.float32(0.1)  # of a voxel: the shortest move of a tracker that chooses its own step


@inline
def _nothing(_site: Site, _tuning: Tuning) -> None:
    pass


@dataclass(frozen=True)
class Tracker:
    """A step function, and what it needs of the loop. Its weights are in the parameter table."""

    advance: Callable[[Site, Tuning], Step]
    nearest: bool = False
    """Take each voxel's own tensor rather than interpolate."""
    low_pass: bool = False
    """Interpolate log-tensors, and stop on running means of anisotropy and angle."""
    fetch: Callable[[Site, Tuning], None] = _nothing
    """Starts to load what `advance` will read."""


def is_stochastic(name: str) -> bool:
    return name in STOCHASTIC_TRACKERS


def shortest_step_mm(name: str, step_mm: float, voxel_mm: float) -> float:
    """The least that a tracker's steps average, which bounds the points of a fibre."""
    if name in OWN_STEP_TRACKERS:
        return float(_LEAST_SHARE) * voxel_mm
    if "noise" in TRACKER_DEFAULTS[name]:
        return step_mm / 2
    return step_mm / 1.05


@inline
def _gaussian(key: Any) -> Vector:
    """Three independent standard normals, by Box-Muller from four 16-bit parts of the mixed key."""
    key = mixed(key)
    scale, low = np.float32(2.0**-16), np.uint64(0xFFFF)
    a, b = np.float32(key & low) + HALF, np.float32((key >> np.uint64(16)) & low) + HALF
    c, d = np.float32((key >> np.uint64(32)) & low), np.float32(key >> np.uint64(48))
    first, second, turn = (
        np.sqrt(-TWO * np.log(a * scale)),
        np.sqrt(-TWO * np.log(b * scale)),
        np.float32(2 * np.pi) * scale,
    )
    return first * np.cos(c * turn), first * np.sin(c * turn), second * np.cos(d * turn)


@inline
def _forward(direction: Vector, length_mm: Any) -> Step:
    heading = unit(direction)
    return heading, scaled(heading, length_mm)


@inline
def _e1(site: Site) -> Vector:
    return principal_along(site.tensor, site.heading)


@inline
def _e1_ahead(site: Site, direction: Vector, distance_mm: Any) -> Vector:
    cell, _, fractions = locate(site.field, along(site.position, in_voxels(site.field, direction), distance_mm))
    return principal_along(interpolated(site.field, cell, fractions), direction)


@inline
def _powered(d: Tensor, v: Vector, power: Any) -> Vector:
    """The direction of D^k v."""
    for _ in range(int(power)):
        v = unit(times(d, v))
    return v


@inline
def _across(v: Vector, axis: Vector) -> Vector:
    return along(v, axis, -dot(v, axis))


@inline
def _to_next_voxel(site: Site, direction: Vector, tuning: Tuning) -> Step:
    """FACT (4.8): run straight to just past the voxel's face."""
    heading, distance = unit(direction), np.float32(1e9)
    speed = in_voxels(site.field, heading)
    for axis in range(3):
        offset = site.position[axis] - np.floor(site.position[axis] + HALF)
        distance = min(
            distance, (np.float32(0.501) - (offset if speed[axis] > ZERO else -offset)) / (abs(speed[axis]) + TINY)
        )
    return heading, scaled(heading, max(distance, _LEAST_SHARE * tuning.voxel_mm))


@inline
def _jittered(heading: Vector, site: Site, tuning: Tuning) -> Step:
    """A step with Brownian noise on the position (4.20, 4.22)."""
    return heading, along(scaled(heading, tuning.step_mm), _gaussian(site.key), np.sqrt(tuning.step_mm) * tuning.noise)


@inline
def euler(site: Site, tuning: Tuning) -> Step:
    heading = _e1(site)
    return heading, scaled(heading, tuning.step_mm)


@inline
def rk2(site: Site, tuning: Tuning) -> Step:
    return _forward(_e1_ahead(site, _e1(site), HALF * tuning.step_mm), tuning.step_mm)


@inline
def rk4(site: Site, tuning: Tuning) -> Step:
    k1 = _e1(site)
    k2 = _e1_ahead(site, k1, HALF * tuning.step_mm)
    k3 = _e1_ahead(site, k2, HALF * tuning.step_mm)
    k4 = _e1_ahead(site, k3, tuning.step_mm)
    return _forward(along(along(k1, k4, ONE), along(k2, k3, ONE), TWO), tuning.step_mm)


@inline
def fact(site: Site, tuning: Tuning) -> Step:
    return _to_next_voxel(site, _e1(site), tuning)


@inline
def deflection(site: Site, tuning: Tuning) -> Step:
    return _forward(times(site.tensor, site.heading), tuning.step_mm)


@inline
def deflection_fact(site: Site, tuning: Tuning) -> Step:
    return _to_next_voxel(site, times(site.tensor, site.heading), tuning)


@inline
def tensorline(site: Site, tuning: Tuning) -> Step:
    """4.11: e1 where the tensor is linear, and elsewhere the old direction, partly deflected."""
    first, second, _ = eigenvalues(site.tensor)
    linear = (first - second) / trace(site.tensor)
    carried = along(
        scaled(site.heading, ONE - tuning.puncture), times(site.tensor, site.heading), tuning.puncture / first
    )
    return _forward(along(scaled(_e1(site), linear), carried, ONE - linear), tuning.step_mm)


@inline
def lowpass(site: Site, tuning: Tuning) -> Step:
    """Suarez et al. 2012: deflection blended with e1, then with the old direction."""
    local = unit(
        along(scaled(_e1(site), ONE - tuning.puncture), unit(times(site.tensor, site.heading)), tuning.puncture)
    )
    return _forward(along(scaled(local, ONE - tuning.inertia), site.heading, tuning.inertia), tuning.step_mm)


@inline
def entropy(site: Site, tuning: Tuning) -> Step:
    """4.27 to 4.34: the more even the eigenvalues, the more noise and the shorter the step."""
    uncertainty = ZERO
    for value in eigenvalues(site.tensor):
        share = max(value / trace(site.tensor), TINY)
        uncertainty -= share * np.log(share) * np.float32(1 / np.log(3))
    shaken = along(site.heading, unit(_gaussian(site.key)), tuning.noise * uncertainty)
    return _forward(times(site.tensor, shaken), max(ONE - uncertainty, _LEAST_SHARE) * tuning.voxel_mm)


@inline
def rave(site: Site, tuning: Tuning) -> Step:
    """4.12: normal offsets along e2 and e3, with deviations sqrt(l2 / l1) and sqrt(l3 / l1) times the noise."""
    (xx, xy, xz, yy, yz, zz), (u, v, w), floor = site.tensor, _gaussian(site.key), np.float32(1e-6)
    a = np.sqrt(xx + floor)  # D's Cholesky factor gives a vector with covariance D, and no eigenvectors are needed
    b, c = xy / a, xz / a
    d = np.sqrt(abs(yy - b * b) + floor)
    e = (yz - b * c) / d
    spread, e1 = (a * u, b * u + d * v, c * u + e * v + np.sqrt(abs(zz - c * c - e * e)) * w), _e1(site)
    return _forward(
        along(e1, _across(spread, e1), tuning.noise / np.sqrt(largest_eigenvalue(site.tensor))), tuning.step_mm
    )


@inline
def bjornemo(site: Site, tuning: Tuning) -> Step:
    """4.13 to 4.16: e1 of the tensor stiffened along the old direction, plus noise across it."""
    x, y, z = site.heading
    stiff = blended(
        site.tensor, ONE / largest_eigenvalue(site.tensor), (x * x, x * y, x * z, y * y, y * z, z * z), tuning.inertia
    )
    e1 = principal_along(stiff, site.heading)
    return _forward(along(e1, _across(times(stiff, unit(_gaussian(site.key))), e1), tuning.noise), tuning.step_mm)


@inline
def hagmann(site: Site, tuning: Tuning) -> Step:
    """4.17 and 4.18: a random direction drawn through D^k, averaged with the old one."""
    noise = min(tuning.noise, ONE)
    drawn = _powered(
        site.tensor, along(scaled(site.heading, ONE - noise), unit(_gaussian(site.key)), noise), tuning.power
    )
    weight = ONE - tuning.inertia if dot(drawn, site.heading) >= ZERO else tuning.inertia - ONE
    return _forward(along(scaled(site.heading, tuning.inertia), drawn, weight), tuning.step_mm)


@inline
def prigarin_e(site: Site, tuning: Tuning) -> Step:
    return _jittered(_e1(site), site, tuning)


@inline
def prigarin_t1(site: Site, tuning: Tuning) -> Step:
    return _jittered(_powered(site.tensor, site.heading, tuning.power), site, tuning)


@inline
def prigarin_t2(site: Site, tuning: Tuning) -> Step:
    """4.23 to 4.25 with c0 = c1 = 1: the tensor accelerates a particle against friction."""
    force = along(_powered(site.tensor, site.heading, tuning.power), site.heading, -ONE)
    velocity = along(
        along(site.heading, force, min(tuning.step_mm, ONE)),
        _gaussian(site.key),
        np.sqrt(tuning.step_mm) * tuning.noise,
    )
    return velocity, scaled(velocity, tuning.step_mm)


TRACKERS = {
    "euler": Tracker(euler),
    "rk2": Tracker(rk2),
    "rk4": Tracker(rk4),
    "fact": Tracker(fact, nearest=True),
    "deflection": Tracker(deflection),
    "deflection_fact": Tracker(deflection_fact, nearest=True),
    "tensorline": Tracker(tensorline),
    "lowpass": Tracker(lowpass, low_pass=True),
    "entropy": Tracker(entropy),
    "rave": Tracker(rave),
    "bjornemo": Tracker(bjornemo),
    "hagmann": Tracker(hagmann),
    "prigarin_e": Tracker(prigarin_e),
    "prigarin_t1": Tracker(prigarin_t1),
    "prigarin_t2": Tracker(prigarin_t2),
    "peaks": Tracker(choosing.peaks),
    "probabilistic": Tracker(choosing.probabilistic, fetch=choosing.fetch_weights),
}
