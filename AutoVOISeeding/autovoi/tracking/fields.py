"""Direction fields: what the loop asks of a model of the scan, and the field that tensors give."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from autovoi.core.kernels import inline
from autovoi.diffusion.algebra import (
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
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.measures import measure
from autovoi.tracking.sampling import Packed
from autovoi.tracking.trackers import Site, Tuning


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


@dataclass(frozen=True, eq=False)
class DirectionField:
    """Where fibres may go in one scan, and where they stop."""

    dti: DTI
    packed: Packed
    kernels: FieldKernels
    stopping: np.ndarray
    """For each brain voxel, the value that `stop_below` is compared with."""


@inline
def _principal_direction(site: Site, _tuning: Tuning) -> Vector:
    return principal(site.tensor)


@inline
def _unchanged(d: Tensor) -> Tensor:
    return d


@inline
def _fa_squared(site: Site, _heading: Vector) -> tuple[Any, Any]:
    """From the tensor's invariants, so that no eigenvalue is needed."""
    d = site.tensor
    return np.float32(3) * squared_norm(d) - trace(d) * trace(d), TWO * squared_norm(d)


@inline
def _fa(site: Site, heading: Vector) -> tuple[Any, Any]:
    excess, norm = _fa_squared(site, heading)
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
    ("fa", False): FieldKernels("fa", _principal_direction, _unchanged, _fa_squared, lambda fa: fa**2),
    ("fa", True): FieldKernels("log_fa", _principal_direction, exponential, _fa, lambda fa: fa),
    ("kla", False): FieldKernels("kla", _principal_direction, _unchanged, _mean_over_harmonic_mean, _from_kla),
    ("kla", True): FieldKernels("log_kla", _principal_direction, exponential, _mean_over_harmonic_mean, _from_kla),
}


def tensor_field(dti: DTI, anisotropy: str, logarithms: bool) -> DirectionField:
    """The field of the tensors, which stops a fibre on the measure `anisotropy`."""
    values = dti.brain_logarithms if logarithms else 1e3 * dti.brain_tensors
    stopping = measure(anisotropy, dti.brain_eigenvalues)
    return DirectionField(dti, Packed.of(dti, values), _TENSOR_KERNELS[anisotropy, logarithms], stopping)
