"""Scalar measures of a tensor, from its eigenvalues (..., 3), largest first and not negative."""

from collections.abc import Callable

import numpy as np

from autovoi.core.parameters import one_of


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def fractional_anisotropy(values: np.ndarray) -> np.ndarray:
    """sqrt(3/2) |l - mean| / |l|, from 0 to 1 (Basser and Pierpaoli 1996)."""
    a, b, c = np.moveaxis(values, -1, 0)
    return np.minimum(np.sqrt(_ratio((a - b) ** 2 + (b - c) ** 2 + (a - c) ** 2, 2 * (a * a + b * b + c * c))), 1)


def _shares(values: np.ndarray) -> np.ndarray:
    """The importance vector p = l / trace. The floor keeps logarithms finite at a zero eigenvalue."""
    return np.maximum(_ratio(values.astype(float), values.sum(axis=-1, keepdims=True, dtype=float)), 1e-30)


def _of_shares(formula: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """A measure of shape, which is zero where there is no tensor."""
    return lambda values: np.where(values[..., 0] > 0, np.clip(formula(_shares(values)), 0, 1), 0).astype(values.dtype)


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt((vectors**2).sum(axis=-1))


def _kla(p: np.ndarray) -> np.ndarray:
    """tanh(sqrt(d)), where d squared is the compositional Kullback-Leibler divergence from the sphere."""
    return np.tanh((1.5 * np.log(np.maximum(p.mean(axis=-1) * (1 / p).mean(axis=-1), 1))) ** 0.25)


# Tables 3.1 and 3.2 of Prados 2012 (thesis). Diffusivities are in mm2/s; all the others run from 0 to 1.
MEASURES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "fa": fractional_anisotropy,
    "md": lambda values: values.mean(axis=-1),
    "ad": lambda values: values[..., 0],
    "rd": lambda values: values[..., 1:].mean(axis=-1),
    "ra": _of_shares(lambda p: np.sqrt(1.5) * _norm(p - 1 / 3)),
    "vr": _of_shares(lambda p: 27 * p.prod(axis=-1)),
    "trace": lambda values: values.sum(axis=-1),
    "cl": _of_shares(lambda p: p[..., 0] - p[..., 1]),
    "cp": _of_shares(lambda p: 2 * (p[..., 1] - p[..., 2])),
    "cs": _of_shares(lambda p: 3 * p[..., 2]),
    "ca": _of_shares(lambda p: 1 - 3 * p[..., 2]),
    "aa": _of_shares(lambda p: np.arctan(np.sqrt(3) * _norm(p - 1 / 3)) / np.arccos(np.sqrt(1 / 3))),
    "la": _of_shares(lambda p: 1 - np.exp(-_norm(np.log(3 * p)))),
    "ma": _of_shares(lambda p: _norm(np.sqrt(p) - np.sqrt(1 / 3)) / np.sqrt(2 - 2 * np.sqrt(1 / 3))),
    "aita": _of_shares(lambda p: 1 - np.exp(-_norm(np.log(p) - np.log(p).mean(axis=-1, keepdims=True)))),
    "kla": _of_shares(_kla),
}


def measure(name: str, values: np.ndarray) -> np.ndarray:
    return MEASURES[one_of(tuple(MEASURES), "measure", name)](values)


def detectability(a: np.ndarray, b: np.ndarray) -> float | None:
    """The standardised difference of two samples' means (Prados 2012, thesis, equation 3.7); None where undefined."""
    if min(len(a), len(b)) < 2 or not (error := np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))):
        return None
    return float((a.mean() - b.mean()) / error)


def three_phase(values: np.ndarray) -> np.ndarray:
    """(n, 2) places in the three-phase plot, whose corners are linear (0, 0), planar (1, 0) and spherical (top)."""
    planar, spherical = measure("cp", values), measure("cs", values)
    return np.column_stack([planar + spherical / 2, np.sqrt(3) / 2 * spherical])
