"""Directions spread over the sphere, and spherical harmonics. A direction and its opposite are the same axis."""

from functools import cache
from math import factorial

import numpy as np
import scipy  # loads scipy.special only on first use, which spares start-up time


@cache
def even_axes(count: int) -> np.ndarray:
    """(count, 3) unit axes that repel each other and each other's opposites, from a spiral on the upper half."""
    heights = (np.arange(count) + 0.5) / count
    turns = np.arange(count) * np.pi * (3 - np.sqrt(5))
    rings = np.sqrt(1 - heights**2)
    axes = np.column_stack([rings * np.cos(turns), rings * np.sin(turns), heights])
    for _ in range(20):  # the spiral is even everywhere but where it meets its opposite
        cosines = axes @ axes.T
        np.fill_diagonal(cosines, 0)
        pushes = -(np.sign(cosines) / (2 - 2 * np.abs(cosines)) ** 2) @ axes
        pushes -= axes * (pushes * axes).sum(axis=1, keepdims=True)
        axes = axes + 3 * pushes / count**2
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    return axes


def degrees_of(order: int) -> np.ndarray:
    """The degree l of each even harmonic up to `order`."""
    return np.concatenate([np.full(2 * degree + 1, degree) for degree in range(0, order + 1, 2)])


def harmonics(directions: np.ndarray, order: int) -> np.ndarray:
    """(directions, harmonics): the real, even, orthonormal harmonics, in MRtrix's order and signs."""
    x, y, z = directions.T
    azimuth, columns = np.arctan2(y, x), []
    for degree in range(0, order + 1, 2):
        for m in range(-degree, degree + 1):
            norm = (2 * degree + 1) / (4 * np.pi) * factorial(degree - abs(m)) / factorial(degree + abs(m))
            wave = np.sin(-m * azimuth) if m < 0 else np.cos(m * azimuth)
            legendre = scipy.special.lpmv(abs(m), degree, np.clip(z, -1, 1))
            columns.append(np.sqrt(2 * norm if m else norm) * legendre * wave)
    return np.column_stack(columns)
