"""Arithmetic on one symmetric tensor, for use inside kernels.

A tensor is the tuple (xx, xy, xz, yy, yz, zz) and a vector is (x, y, z). Nothing here branches or calls
trigonometry, so loops over it vectorise, and constants are float32 so that float32 input stays float32.
"""

from typing import Any

import numpy as np

from autovoi.core.kernels import inline

Vector = tuple[Any, Any, Any]
Tensor = tuple[Any, Any, Any, Any, Any, Any]

ZERO, HALF, ONE, TWO, TINY = (np.float32(x) for x in (0, 0.5, 1, 2, 1e-30))

# cos(2/3 arccos t) on [0, 1], good to float32 precision: the largest root of the characteristic cubic.
_C0, _C1, _C2, _C3, _C4, _C5, _C6, _C7 = (
    np.polynomial.Chebyshev.interpolate(lambda t: np.cos(2 / 3 * np.arccos(t)), 7, domain=[0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef.astype(np.float32)
)


@inline
def dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def scaled(v: Vector, factor: Any) -> Vector:
    return v[0] * factor, v[1] * factor, v[2] * factor


@inline
def along(start: Vector, v: Vector, factor: Any) -> Vector:
    """start + factor * v"""
    return start[0] + factor * v[0], start[1] + factor * v[1], start[2] + factor * v[2]


@inline
def unit(v: Vector) -> Vector:
    """`v` at unit length; the zero vector stays zero."""
    return scaled(v, ONE / np.sqrt(dot(v, v) + TINY))


@inline
def times(d: Tensor, v: Vector) -> Vector:
    return dot((d[0], d[1], d[2]), v), dot((d[1], d[3], d[4]), v), dot((d[2], d[4], d[5]), v)


@inline
def trace(d: Tensor) -> Any:
    return d[0] + d[3] + d[5]


@inline
def squared_norm(d: Tensor) -> Any:
    return d[0] * d[0] + d[3] * d[3] + d[5] * d[5] + TWO * (d[1] * d[1] + d[2] * d[2] + d[4] * d[4])


@inline
def shifted(d: Tensor, amount: Any) -> Tensor:
    """D - amount * I"""
    return d[0] - amount, d[1], d[2], d[3] - amount, d[4], d[5] - amount


@inline
def adjugate(d: Tensor) -> Tensor:
    xx, xy, xz, yy, yz, zz = d
    return (
        yy * zz - yz * yz,
        xz * yz - xy * zz,
        xy * yz - xz * yy,
        xx * zz - xz * xz,
        xy * xz - xx * yz,
        xx * yy - xy * xy,
    )


@inline
def determinant(d: Tensor) -> Any:
    a = adjugate(d)
    return d[0] * a[0] + d[1] * a[1] + d[2] * a[2]


@inline
def largest_eigenvalue(d: Tensor) -> Any:
    third = type(d[0])(1 / 3)  # at the tensor's own precision: near equal eigenvalues, errors grow to their root
    mean = trace(d) * third
    deviation = shifted(d, mean)
    variance = squared_norm(deviation) * HALF * third
    spread = np.sqrt(variance)
    skew = determinant(deviation) / (TWO * variance * spread + TINY)
    t = np.sqrt(abs(HALF + HALF * skew))
    root = _C0 + t * (_C1 + t * (_C2 + t * (_C3 + t * (_C4 + t * (_C5 + t * (_C6 + t * _C7))))))
    return mean + TWO * spread * root


@inline
def eigenvalues(d: Tensor) -> Vector:
    """Largest first."""
    first = largest_eigenvalue(d)
    third = -largest_eigenvalue((-d[0], -d[1], -d[2], -d[3], -d[4], -d[5]))
    return first, min(max(trace(d) - first - third, third), first), third


@inline
def principal_along(d: Tensor, v: Vector) -> Vector:
    """The unit principal eigenvector, signed to agree with `v`: the adjugate of D - l1 I is a multiple of e1 e1'."""
    return unit(times(adjugate(shifted(d, largest_eigenvalue(d))), v))


@inline
def principal(d: Tensor) -> Vector:
    """The unit principal eigenvector with its largest component positive; zero for an isotropic tensor."""
    a = adjugate(shifted(d, largest_eigenvalue(d)))
    if a[0] >= a[3] and a[0] >= a[5]:
        return unit((a[0], a[1], a[2]))
    if a[3] >= a[5]:
        return unit((a[1], a[3], a[4]))
    return unit((a[2], a[4], a[5]))


@inline
def _squared(d: Tensor) -> Tensor:
    x, y, z = (d[0], d[1], d[2]), (d[1], d[3], d[4]), (d[2], d[4], d[5])
    return dot(x, x), dot(x, y), dot(x, z), dot(y, y), dot(y, z), dot(z, z)


@inline
def blended(a: Tensor, weight_a: Any, b: Tensor, weight_b: Any) -> Tensor:
    return along(scaled(a[:3], weight_a), b[:3], weight_b) + along(scaled(a[3:], weight_a), b[3:], weight_b)


@inline
def exponential(d: Tensor) -> Tensor:
    """The matrix exponential up to scale, by two terms of its series at D / 32 and five squarings."""
    d = shifted(d, trace(d) * np.float32(1 / 3))
    small = shifted(blended(d, np.float32(1 / 32), _squared(d), np.float32(0.5 / 32**2)), -ONE)
    return _squared(_squared(_squared(_squared(_squared(small)))))
