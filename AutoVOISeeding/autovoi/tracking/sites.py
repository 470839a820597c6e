"""What the loop gives a tracker at each step."""

from typing import Any, NamedTuple

import numpy as np

from autovoi.core.kernels import inline
from autovoi.diffusion.algebra import Tensor, Vector
from autovoi.tracking.sampling import Field

Step = tuple[Vector, Vector]
"""The next heading, and the move to make."""


class Site(NamedTuple):
    """Where a fibre is. `key` is this step's random number."""

    tensor: Tensor
    heading: Vector
    position: Vector
    key: Any
    field: Field


class Tuning(NamedTuple):
    step_mm: Any
    voxel_mm: Any
    noise: Any
    inertia: Any
    puncture: Any
    power: Any


@inline
def next_key(key: Any) -> Any:
    """A 64-bit linear congruential step (Knuth's MMIX constants). Use only the high bits."""
    return key * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


@inline
def mixed(key: Any) -> Any:
    """A key all of whose bits are random."""
    key = (key ^ (key >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return key ^ (key >> np.uint64(32))
