"""Direction fields: what the loop asks of a model of the scan, and the field that tensors give."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from autovoi.core.kernels import inline
from autovoi.models.algebra import (
    ONE,
    TINY,
    TWO,
    Tensor,
    Vector,
    adjugate,
    determinant,
    exponential,
    principal,
    squared_norm,
    trace,
)
from autovoi.models.dti import DTI
from autovoi.models.measures import measure
from autovoi.tracking.sampling import Field, Packed, Site, Tables, Tuning, in_mask
from autovoi.tracking.steering import OUTSIDE, Steering, cube, guide_values


@dataclass(frozen=True)
class FieldKernels:
    """The part of the loop that depends on the model. It is compiled into the loop, as the tracker is."""

    name: str
    first_direction: Callable[[Site, Tuning], Vector]
    """The way that a fibre leaves its seed; zero if there is none."""
    decoded: Callable[[Tensor], Tensor]
    """From the six interpolated floats of a `Packed` voxel to what a tracker is given."""
    support: Callable[[Site, Vector], tuple[Any, Any]]
    """The stopping value at a site, for the next heading. It is a fraction, which spares the loop a division."""
    threshold: Callable[[float], float]
    """From the user's `stop_below` to the scale of `support`."""
    inside: Callable[[Field, Any], Any] = in_mask
    """1 in a voxel that a fibre may enter, and 0 elsewhere."""


@dataclass(frozen=True, eq=False)
class DirectionField:
    """Where fibres may go in one scan, and where they stop."""

    dti: DTI
    packed: Packed
    kernels: FieldKernels
    stopping: np.ndarray
    """For each brain voxel, the value that `stop_below` is compared with."""
    directions: np.ndarray | None = None
    """For the choosing trackers, each voxel's weights or peaks."""
    guide: np.ndarray | None = None
    """For those too, the corridor and its prior on the packed grid."""
    starts_on_any_peak: bool = False
    """Whether a seed draws one of its voxel's peaks, by their amplitudes, and does not take the largest."""

    def within(self, rows: np.ndarray, prior: np.ndarray, firmness: np.ndarray | float = 1.0) -> "DirectionField":
        """With only the brain's voxels `rows` open, and a `prior` direction, or zero, for each of those."""
        guide = np.full(self.packed.grid.size, OUTSIDE, np.uint16)
        guide[self.packed.voxels[rows]] = guide_values(prior, firmness)
        guide[self.packed.voxels[rows[self.stopping[rows] == 0]]] = OUTSIDE
        return replace(self, guide=guide)

    def for_loop(self, steering: Steering | None, max_angle: float) -> Field:
        """Valid only while this object and `steering` live."""
        if steering is None or self.directions is None or self.guide is None:
            return self.packed.field(Tables())
        arrays = (self.directions, self.guide, steering.priors, steering.axes, cube(), steering.cones)
        addresses = [array.ctypes.data for array in (*arrays, steering.turn_weights)]
        least_cosine = np.float32(math.cos(math.radians(max_angle)))
        tables = Tables._make([*addresses, steering.cones.shape[1], least_cosine, self.starts_on_any_peak])
        return self.packed.field(tables)


@inline
def _principal_direction(site: Site, _tuning: Tuning) -> Vector:
    return principal(site.tensor)


@inline
def unchanged(d: Tensor) -> Tensor:
    return d


@inline
def fa_squared(site: Site, _heading: Vector) -> tuple[Any, Any]:
    """From the tensor's invariants, so that no eigenvalue is needed."""
    d = site.tensor
    return np.float32(3) * squared_norm(d) - trace(d) * trace(d), TWO * squared_norm(d)


@inline
def _fa(site: Site, heading: Vector) -> tuple[Any, Any]:
    excess, norm = fa_squared(site, heading)
    return np.sqrt(abs(excess) / (norm + TINY)), ONE


@inline
def _mean_over_harmonic_mean(site: Site, _heading: Vector) -> tuple[Any, Any]:
    """Of the eigenvalues. KLA rises with it."""
    d = site.tensor
    return trace(d) * trace(adjugate(d)) + TINY * trace(d), np.float32(9) * determinant(d)


def _from_kla(kla: float) -> float:
    return math.exp(math.atanh(kla) ** 4 / 1.5)


# By the measure that stops a fibre, and by whether the field holds the logarithms of the tensors. The tracker that
# reads logarithms takes running means of FA, so there it must not be squared.
_TENSOR_KERNELS = {
    ("fa", False): FieldKernels("fa", _principal_direction, unchanged, fa_squared, lambda fa: fa**2),
    ("fa", True): FieldKernels("log_fa", _principal_direction, exponential, _fa, lambda fa: fa),
    ("kla", False): FieldKernels("kla", _principal_direction, unchanged, _mean_over_harmonic_mean, _from_kla),
    ("kla", True): FieldKernels("log_kla", _principal_direction, exponential, _mean_over_harmonic_mean, _from_kla),
}


def tensor_field(dti: DTI, anisotropy: str, logarithms: bool) -> DirectionField:
    """The field of the tensors, which stops a fibre on the measure `anisotropy`."""
    values = dti.brain_logarithms if logarithms else 1e3 * dti.brain_tensors
    stopping = measure(anisotropy, dti.brain_eigenvalues)
    return DirectionField(dti, Packed.of(dti, values), _TENSOR_KERNELS[anisotropy, logarithms], stopping)
