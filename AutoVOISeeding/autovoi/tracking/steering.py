"""The tables by which a fibre chooses among many directions. All of them count directions as one of `axes()`."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from autovoi.models.sphere import even_axes

AXIS_COUNT = 192  # ten degrees apart
FACE = 48
"""Cells along each side of the cube that finds a vector's axis."""

OUTSIDE, UNGUIDED, FIRST_PRIOR = 0, 1, 2
"""What a voxel of a guide holds: one of the first two, or `FIRST_PRIOR` + `AXIS_COUNT` * level + axis."""
_FIRMNESS = (1.0, 0.5, 0.2)
"""Of the prior at each level."""
_CONCENTRATION = 6.0  # of the prior's Watson distribution: at 30 degrees off, an axis keeps a fifth of its weight
_STRAIGHTNESS = 4.0  # the same of the turn, at which a third is kept


def axes() -> np.ndarray:
    return even_axes(AXIS_COUNT)


@cache
def cube() -> np.ndarray:
    """(3, FACE, FACE): the axis nearest to a vector, by its largest component and the other two over that one."""
    across = (np.arange(FACE) + 0.5) * 2 / FACE - 1
    vectors = np.stack([np.ones((FACE, FACE)), *np.meshgrid(across, across, indexing="ij")], axis=-1)
    faces = [np.roll(vectors, face, axis=-1) for face in range(3)]
    return np.abs(np.array(faces) @ axes().T).argmax(axis=-1).astype(np.uint8)


def nearest_axes(vectors: np.ndarray) -> np.ndarray:
    """For (n, 3) vectors, none of which is zero."""
    face = np.abs(vectors).argmax(axis=1)
    rolled = np.take_along_axis(vectors, (face[:, None] + np.arange(3)) % 3, axis=1)
    cells = np.minimum((rolled[:, 1:] / rolled[:, :1] + 1) * (FACE / 2), FACE - 1).astype(int)
    return cube()[face, cells[:, 0], cells[:, 1]]


def guide_values(directions: np.ndarray, firmness: np.ndarray | float = 1.0) -> np.ndarray:
    """What a guide holds for voxels with these prior directions, which are zero where there is none."""
    values = np.full(len(directions), UNGUIDED, np.uint16)
    known = directions.any(axis=1)
    levels = np.abs(np.broadcast_to(firmness, len(directions))[known, None] - _FIRMNESS).argmin(axis=1)
    values[known] = FIRST_PRIOR + AXIS_COUNT * levels + nearest_axes(directions[known])
    return values


@dataclass(frozen=True, eq=False)
class Steering:
    axes: np.ndarray
    cones: np.ndarray
    """For each axis, the nearest ones, to which a fibre may turn."""
    turn_weights: np.ndarray
    """From each axis to each, which is zero outside its cone."""
    priors: np.ndarray
    """For each value of a guide, the weight of each axis. It is never zero, so a prior rules out nothing."""


@lru_cache(8)
def steering(max_angle: float, prior_strength: float) -> Steering:
    squared = np.minimum((axes() @ axes().T) ** 2, 1)
    # A heading lies up to some seven degrees from its axis, and must still be within the limit of all of the cone.
    widest = np.radians(max(max_angle - 7, 1))
    count = max(round(AXIS_COUNT * (1 - np.cos(widest))), 1)
    cones = np.argsort(-squared, axis=1, kind="stable")[:, :count]
    in_cone = np.take_along_axis(squared, cones, axis=1)
    turn_weights = np.zeros(squared.shape, np.float32)
    np.put_along_axis(turn_weights, cones, np.exp(_STRAIGHTNESS * (in_cone - 1)) * (in_cone >= np.cos(widest) ** 2), 1)

    priors = [np.ones((FIRST_PRIOR, AXIS_COUNT))]
    priors += [np.exp(_CONCENTRATION * prior_strength * firmness * (squared - 1)) for firmness in _FIRMNESS]
    return Steering(
        axes().astype(np.float32),
        np.ascontiguousarray(cones, np.uint8),
        turn_weights,
        np.ceil(255 * np.concatenate(priors)).astype(np.uint8),
    )
