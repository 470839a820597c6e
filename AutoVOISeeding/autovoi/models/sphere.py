"""Directions spread over the sphere, and spherical harmonics. A direction and its opposite are the same axis."""

from functools import cache

import numpy as np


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
    sine, azimuth = np.hypot(x, y), np.arctan2(y, x)
    found = np.zeros((len(directions), len(degrees_of(order))))
    sectoral = np.full(len(directions), np.sqrt(1 / (4 * np.pi)))
    for m in range(order + 1):
        if m:
            sectoral = -np.sqrt((2 * m + 1) / (2 * m)) * sine * sectoral
        # The recurrence of the normalised associated Legendre functions, upward in the degree.
        before, current, factor = np.zeros(len(directions)), sectoral, 1.0
        for degree in range(m, order + 1):
            if degree > m:
                last_factor, factor = factor, np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
                before, current = current, factor * (z * current - before / last_factor)
            if degree % 2:
                continue
            middle = degree * (degree + 1) // 2
            if m:
                found[:, middle + m] = np.sqrt(2) * current * np.cos(m * azimuth)
                found[:, middle - m] = np.sqrt(2) * current * np.sin(m * azimuth)
            else:
                found[:, middle] = current
    return found
