"""Weighted least-squares tensor fit.

An ordinary fit of the log signal predicts each signal; its square is that measurement's weight in a second
fit (Salvador et al. 2005; Veraart et al. 2013). Inner loops run over voxels, so they vectorise.
"""

import numpy as np

from autovoi.core.grid import Grid
from autovoi.core.kernels import kernel
from autovoi.core.work import Work, spans
from autovoi.models.gradients import Scheme

_CHUNK = 4096  # voxels


@kernel()
def _multiply(matrix: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """out += matrix @ columns. BLAS would start threads of its own and round differently with their number."""
    for row in range(matrix.shape[0]):
        for inner in range(matrix.shape[1]):
            factor = matrix[row, inner]
            for v in range(columns.shape[1]):
                out[row, v] += factor * columns[inner, v]


@kernel()
def _solve(normal: np.ndarray, right: np.ndarray) -> None:
    """Solve each column's symmetric 7x7 system, packed by rows of its upper triangle, into `right`."""
    count = right.shape[1]
    factor = np.empty(count)
    for p in range(7):
        pivot = 7 * p - p * (p - 1) // 2
        for i in range(p + 1, 7):
            row = 7 * i - i * (i - 1) // 2
            for v in range(count):
                factor[v] = normal[pivot + i - p, v] / normal[pivot, v]
                right[i, v] -= factor[v] * right[p, v]
            for j in range(i, 7):
                for v in range(count):
                    normal[row + j - i, v] -= factor[v] * normal[pivot + j - p, v]
    for i in range(6, -1, -1):
        row = 7 * i - i * (i - 1) // 2
        for j in range(i + 1, 7):
            for v in range(count):
                right[i, v] -= normal[row + j - i, v] * right[j, v]
        for v in range(count):
            right[i, v] /= normal[row, v]


def _product(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    out = np.zeros((len(matrix), columns.shape[1]))
    _multiply(np.ascontiguousarray(matrix), np.ascontiguousarray(columns), out)
    return out


def fit_signals(signals: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(n, 6) tensors in mm2/s from (volumes, n) signals, and each voxel's RMS misfit relative to its signal.

    A voxel with a non-finite or no signal gives NaN.
    """
    signals = signals.astype(np.float32)
    with np.errstate(all="ignore"):
        # A signal of zero has no logarithm: it is raised to the voxel's weakest measured one.
        weakest = np.where(signals > 0, signals, np.inf).min(axis=0)
        logs = np.log(np.maximum(signals, weakest) / signals.max(axis=0)).astype(float)
        predicted = _product(design, _product(np.linalg.pinv(design), logs))
        weights = np.exp(2 * predicted.astype(np.float32)).astype(float)
        rows, columns = np.triu_indices(7)
        solution = _product(design.T, weights * logs)
        _solve(_product((design[:, rows] * design[:, columns]).T, weights), solution)
        misfit = np.sqrt((weights * (logs - predicted) ** 2).mean(axis=0)) / np.sqrt(weights).mean(axis=0)
        return (1e-3 * solution[:6].T).astype(np.float32), misfit


def fit_tensors(
    dwi: np.ndarray, stored: Grid, mask: np.ndarray, scheme: Scheme, work: Work
) -> tuple[np.ndarray, np.ndarray]:
    """`fit_signals` for the voxels of `mask` (on the canonical grid) from a DWI (X, Y, Z, N) on `stored`."""
    voxels = stored.places_in_file(mask)
    order = np.argsort(voxels)  # read the scan in the order it lies in memory
    by_volume = dwi.reshape(stored.size, -1, order="F").T
    design = scheme.design()
    tensors, misfit = np.empty((len(voxels), 6), np.float32), np.empty(len(voxels), np.float32)

    def fit_chunk(span: slice) -> None:
        rows = order[span]
        tensors[rows], misfit[rows] = fit_signals(by_volume[:, voxels[rows]][scheme.volumes], design)

    work.map(fit_chunk, spans(len(voxels), _CHUNK))
    return tensors, misfit
