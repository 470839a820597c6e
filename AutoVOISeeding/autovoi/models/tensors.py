"""Arrays of symmetric tensors, stored as (..., 6) in the order xx, xy, xz, yy, yz, zz."""

import numpy as np

from autovoi.core.kernels import kernel
from autovoi.core.work import Work, spans
from autovoi.models import algebra
from autovoi.models.algebra import eigenvalues, principal

ROWS, COLUMNS = np.triu_indices(3)
FULL = [0, 1, 2, 1, 3, 4, 2, 4, 5]
UPPER = [0, 1, 2, 4, 5, 8]  # where a row-by-row 3x3 matrix has the six components


def to_matrices(tensors: np.ndarray) -> np.ndarray:
    return tensors[..., FULL].reshape(*tensors.shape[:-1], 3, 3)


def from_matrices(matrices: np.ndarray) -> np.ndarray:
    return matrices[..., ROWS, COLUMNS]


def from_eigensystem(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Tensors with eigenvalues (..., 3) and eigenvectors in the columns of (..., 3, 3)."""
    return (vectors[..., ROWS, :] * vectors[..., COLUMNS, :] * values[..., None, :]).sum(axis=-1)


def mean_diffusivity(tensors: np.ndarray) -> np.ndarray:
    return (tensors[..., 0] + tensors[..., 3] + tensors[..., 5]) / 3


def is_positive_definite(tensors: np.ndarray) -> np.ndarray:
    """Whether every eigenvalue is clearly above zero, and not just by rounding."""
    xx, xy, xz, yy, yz, zz = np.moveaxis(tensors.astype(float), -1, 0)
    xx, yy, zz = (diagonal - 1e-4 * np.abs(xx + yy + zz) for diagonal in (xx, yy, zz))
    minor = xx * yy - xy**2
    return (xx > 0) & (minor > 0) & (zz * minor - xx * yz**2 - yy * xz**2 + 2 * xy * xz * yz > 0)


def transformed(tensors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """T D T' for every tensor of an (n, 6) array, as float32."""
    operator = from_matrices(matrix @ to_matrices(np.eye(6)) @ matrix.T)
    result = np.empty(tensors.shape, np.float32)
    for span in spans(len(tensors), 2**18):
        result[span] = tensors[span] @ operator
    return result


@kernel(algebra)
def _decompose(tensors: np.ndarray, values: np.ndarray, directions: np.ndarray) -> None:
    for i in range(len(tensors)):
        t = tensors[i]
        k = 1e3  # brings mm2/s near 1, far from the guards against division by zero
        d = (k * t[0], k * t[1], k * t[2], k * t[3], k * t[4], k * t[5])
        found, e1 = eigenvalues(d), principal(d)
        for axis in range(3):
            values[i, axis] = found[axis] / k
            directions[i, axis] = e1[axis]


def decompose(tensors: np.ndarray, work: Work) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, largest first, and unit principal directions of (n, 6) tensors in mm2/s."""
    tensors = np.ascontiguousarray(tensors, np.float32)
    values, directions = np.empty((2, len(tensors), 3), np.float32)
    work.map(lambda s: _decompose(tensors[s], values[s], directions[s]), spans(len(tensors), 2**16), counted=False)
    return values, directions


def clamp_negative_eigenvalues(tensors: np.ndarray, work: Work) -> int:
    """Set negative eigenvalues of (n, 6) tensors to zero, in place. Returns how many tensors changed."""
    values, _ = decompose(tensors, work)
    # The margin leaves alone what is only rounding, so that saved tensors load unchanged.
    negative = np.flatnonzero(values[:, 2] < -1e-5 * np.abs(values[:, 0]))
    found, vectors = np.linalg.eigh(to_matrices(tensors[negative].astype(float)))
    tensors[negative] = from_eigensystem(np.maximum(found, 0), vectors)
    return len(negative)


def logarithm(tensors: np.ndarray) -> np.ndarray:
    """Matrix logarithms of (n, 6) tensors in mm2/s. Tiny eigenvalues are raised first, or their noise would rule."""
    values, vectors = np.linalg.eigh(to_matrices(tensors))
    return from_eigensystem(np.log(np.maximum(values, np.maximum(0.03 * values[:, 2:], 1e-6))), vectors)


def exponential(logarithms: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(to_matrices(logarithms))
    return from_eigensystem(np.exp(values), vectors)


def fa_of(tensors: np.ndarray) -> np.ndarray:
    """FA of (n, 6) tensors from their invariants, where eigenvalues are not at hand."""
    norm = np.einsum("ij,ij,j->i", tensors, tensors, np.array([1, 2, 2, 1, 2, 1], tensors.dtype))
    return np.sqrt(np.clip(1.5 - 4.5 * mean_diffusivity(tensors) ** 2 / np.maximum(norm, 1e-30), 0, 1)) * (norm > 0)
