"""Separable filters of volumes. They agree with scipy's, which go line by line and take several times as long."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from autovoi.core.kernels import inline, kernel

Edge = Literal["reflect", "mirror", "nearest"]
"""What lies beyond an image, as scipy names it."""
_BLOCK = 2048  # values whose sums stay in the processor's nearest cache


@inline
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel()
def _correlate(planes: np.ndarray, sources: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Along the second axis. A plane is padded and flat, so a neighbour lies a fixed way on, and the sums vectorise.

    `sources` has the place that each one of the padded axis repeats. `weights` run outward from the middle.
    """
    count, size, width = planes.shape
    radius, length, padded_length = len(weights) - 1, size * width, len(sources) * width
    together = max(_BLOCK // padded_length, 1)  # short rows follow one another, and the sums between them are dropped
    padded, sums = np.empty(together * padded_length, np.float32), np.empty(together * padded_length, np.float32)
    flat, flat_out = planes.reshape(-1), out.reshape(-1)
    for first in range(0, count, together):
        taken = min(together, count - first)
        for plane in range(taken):
            source, target = flat[(first + plane) * length :], padded[plane * padded_length :]
            _copy(source, target[radius * width :], length)
            for edge in range(2 * radius):
                place = edge if edge < radius else edge + size
                for i in range(width):
                    target[np.uint64(place * width + i)] = source[np.uint64(sources[place] * width + i)]
        end = (taken - 1) * padded_length + length
        for start in range(0, end, _BLOCK):
            block, at = sums[start : min(start + _BLOCK, end)], radius * width + start
            middle, weight = padded[at:], weights[0]
            for i in range(len(block)):
                block[i] = weight * middle[i]
            for away in range(1, radius + 1):
                before, after, weight = padded[at - away * width :], padded[at + away * width :], weights[away]
                for i in range(len(block)):
                    block[i] += weight * (before[i] + after[i])
        for plane in range(taken):
            _copy(sums[plane * padded_length :], flat_out[(first + plane) * length :], length)


@lru_cache(64)
def _sources(size: int, radius: int, edge: Edge) -> np.ndarray:
    mode: Any = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge"}[edge]
    return np.pad(np.arange(size), radius, mode)


def filtered(values: np.ndarray, weights: Sequence[np.ndarray], edge: Edge) -> np.ndarray:
    """In float32, by a symmetric filter along each of the first axes. Its `weights` run outward from the middle."""
    result = np.require(values, np.float32, ["C", "W"])
    for axis, own in enumerate(weights):
        size = values.shape[axis]
        planes = result.reshape(-1, size, math.prod(values.shape[axis + 1 :]))
        result = np.empty(planes.shape, np.float32)
        _correlate(planes, _sources(size, len(own) - 1, edge), own.astype(np.float32), result)
    return result.reshape(values.shape)


def smoothed(values: np.ndarray, sigmas: ArrayLike, edge: Edge = "reflect", truncate: float = 4.0) -> np.ndarray:
    """(X, Y, Z) or (X, Y, Z, C) values under a Gaussian. `sigmas` are in voxels, and it ends at `truncate` of them."""
    weights = []
    for sigma in np.broadcast_to(sigmas, 3):
        half = np.exp(-0.5 * (np.arange(int(truncate * sigma + 0.5) + 1) / max(sigma, 1e-15)) ** 2)
        weights.append(half / (2 * half.sum() - 1))
    return filtered(values, weights, edge)
