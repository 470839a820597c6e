"""Crossing fibres: constrained spherical deconvolution (Tournier et al. 2007), beside an isotropic part for free water.

Each voxel minimises |H x - s|^2 + w |min(A x, 0)|^2, where H convolves with the response of one fibre on every shell
and A gives the distribution along many axes. Douglas-Rachford splitting solves that with matrices that all voxels
share, so the work is a few large products.
"""

from dataclasses import dataclass

import numpy as np

from autovoi.core.kernels import kernel
from autovoi.core.morphology import shrunk
from autovoi.core.work import Work, spans
from autovoi.models.dti import DTI
from autovoi.models.free_water import water_diffusivity
from autovoi.models.gradients import Scheme
from autovoi.models.scan import Scan
from autovoi.models.sphere import degrees_of, even_axes, harmonics

_FEWEST_DIRECTIONS = 15  # as many as there are harmonics up to order 4, the first that shows a crossing
_LEAST_B = 600  # s/mm2; below it a crossing's signal is a tensor's
_RESPONSE_VOXELS = 500  # at most; more would take in bent and crossing fibres
_CHUNK = 256  # voxels whose state stays in the processor's cache
_ITERATIONS = 16
_NEGATIVITY, _SMALLNESS, _SPLITTING = 0.2, 2e-4, 0.005  # weights, against that of the measurements


@dataclass(frozen=True, eq=False)
class Distributions:
    """For each voxel of the brain, how its fibres are spread over directions in world RAS."""

    order: int
    coefficients: np.ndarray
    """Of the harmonics. A voxel like those of the response has an integral of 1."""
    water: np.ndarray
    """Free water's share of the baseline signal."""


def why_no_crossings(scan: Scan) -> str | None:
    """What keeps a scan from being deconvolved, if anything."""
    if scan.dwi is None:
        return "the input is tensors, with no signal"
    scheme = scan.dwi.scheme
    if scheme.weighted.all():
        return "the scan has no baseline"
    if scheme.b_values.max() < _LEAST_B:
        return f"its b-value of {scheme.b_values.max():.0f} is too low to show crossings"
    if scan.directions < _FEWEST_DIRECTIONS:
        return f"the scan has {scan.directions} directions, and crossings need {_FEWEST_DIRECTIONS}"
    return None


def response_rows(dti: DTI) -> np.ndarray:
    """The voxels that most look like one straight bundle, away from any bright rim."""
    first, second, third = dti.brain_eigenvalues.T
    linear = (first - second) / np.maximum(first, 1e-30)
    sound = shrunk(dti.tissue, 2)[dti.mask] & (third > 0.05 * first)
    if sound.sum() < 20:
        sound = third > 0
    count = int(np.clip(sound.sum() // 100, 10, _RESPONSE_VOXELS))
    return np.argsort(-linear * sound, kind="stable")[:count]


def _response(signals: np.ndarray, axes: np.ndarray, directions: np.ndarray, order: int) -> np.ndarray:
    """What convolving with one fibre does to each even degree, from (voxels, volumes) signals of one shell.

    The log of the mean signal is fitted against the squared cosine, so that the tiny high degrees are not noise.
    """
    squared = ((axes @ directions.T) ** 2).ravel()
    bins = np.minimum((np.sqrt(squared) * 12).astype(int), 11)
    counts = np.bincount(bins)
    filled = counts > 0
    means = np.maximum(np.bincount(bins, signals.ravel())[filled] / counts[filled], 1e-4)
    places = np.bincount(bins, squared)[filled] / counts[filled]
    curve = np.polyfit(places, np.log(means), min(2, len(means) - 1), w=means * np.sqrt(counts[filled]))
    cosines, weights = np.polynomial.legendre.leggauss(32)
    profile = np.exp(np.polyval(curve, cosines**2))
    return 2 * np.pi * (weights * profile) @ np.polynomial.legendre.legvander(cosines, order)  # Funk-Hecke


def _forward(scheme: Scheme, signals: np.ndarray, axes: np.ndarray, order: int, water: float) -> np.ndarray:
    """(volumes, harmonics + 1): the signal, over the baseline's, of each harmonic and last of free water."""
    degrees = degrees_of(order)
    forward = np.zeros((len(scheme.volumes), len(degrees) + 1))
    forward[~scheme.weighted, 0] = np.sqrt(4 * np.pi)
    for shell in scheme.shells()[1:]:
        directions = scheme.directions_ras[shell]
        response = _response(signals[:, shell], axes, directions, order)
        forward[shell, :-1] = harmonics(directions, order) * response[degrees]
    forward[:, -1] = np.exp(-scheme.b_values * scheme.weighted * water)
    return forward


@kernel()
def _reflect(state: np.ndarray, fitted: np.ndarray, kept: np.float32, reflected: np.ndarray) -> None:
    """One step of the splitting, from the amplitudes `fitted` to the last reflection. The arrays are flat.

    The penalty on its own keeps a positive amplitude as it is, and the share `kept` of a negative one.
    """
    for i in range(len(state)):
        value = state[i]
        value += np.float32(1.8) * (fitted[i] - max(value, kept * value))  # over-relaxed, which halves the steps
        state[i] = value
        reflected[i] = np.float32(2) * max(value, kept * value) - value


class _Solver:
    def __init__(self, forward: np.ndarray, weighted: np.ndarray, order: int) -> None:
        axes = even_axes(2 * forward.shape[1] + 30)
        amplitudes = np.zeros((len(axes) + 1, forward.shape[1]))
        amplitudes[:-1, :-1] = harmonics(axes, order) * np.sqrt(4 * np.pi / len(axes))  # so that A'A is the identity
        amplitudes[-1, -1] = 1
        # Scaled so that the weighted volumes together, and the baselines together, weigh 1 on the mean amplitude.
        weights = np.where(weighted, 1 / (forward[weighted, 0] ** 2).sum(), 1 / (forward[~weighted, 0] ** 2).sum())
        measured = forward.T * weights
        inverse = np.linalg.inv(
            measured @ forward + _SMALLNESS * np.eye(len(measured)) + _SPLITTING * amplitudes.T @ amplitudes
        )
        self._from_signals = (inverse @ measured).T.astype(np.float32)
        self._from_reflected = (_SPLITTING * inverse @ amplitudes.T).T.astype(np.float32)
        self._amplitudes = np.ascontiguousarray(amplitudes.T, np.float32)

    def solve(self, signals: np.ndarray) -> np.ndarray:
        """(voxels, harmonics + 1) for (voxels, volumes) signals."""
        kept = np.float32(_SPLITTING / (_SPLITTING + _NEGATIVITY))
        solution = measured = signals @ self._from_signals
        state = np.zeros((len(signals), self._amplitudes.shape[1]), np.float32)
        reflected = np.empty_like(state)
        for _ in range(_ITERATIONS):
            _reflect(state.ravel(), (solution @ self._amplitudes).ravel(), kept, reflected.ravel())
            solution = measured + reflected @ self._from_reflected
        return solution


def deconvolve(scan: Scan, dti: DTI, work: Work) -> Distributions:
    """Of a scan that `why_no_crossings` has passed. The response comes from the scan itself."""
    assert scan.dwi is not None
    scheme, stored = scan.dwi.scheme, scan.stored
    by_voxel = scan.dwi.signal.values().reshape(stored.size, -1, order="F")
    voxels = stored.places_in_file(dti.mask)

    def relative(rows: np.ndarray) -> np.ndarray:
        signals = np.nan_to_num(by_voxel[np.ix_(voxels[rows], scheme.volumes)].astype(np.float32), posinf=0)
        # A weighted signal above the baseline is noise or a rim, and must not be made large by the division.
        baseline = np.maximum(signals[:, ~scheme.weighted].mean(axis=1), signals[:, scheme.weighted].mean(axis=1))
        return signals / np.maximum(baseline, 1e-20)[:, None]

    # The constraint supplies what the directions lack, while they are nearly half as many as the harmonics.
    order = 8 if scan.directions >= 20 else 6
    rows = response_rows(dti)
    forward = _forward(scheme, relative(rows), dti.brain_v1[rows], order, water_diffusivity(dti.usual_diffusivity))
    solver = _Solver(forward, scheme.weighted, order)
    solutions = np.empty((len(voxels), forward.shape[1]), np.float32)
    in_memory = np.argsort(voxels)

    def solve(span: slice) -> None:
        rows = in_memory[span]
        signals = relative(rows)
        solutions[rows] = np.concatenate([solver.solve(signals[part]) for part in spans(len(rows), _CHUNK)])

    work.map(solve, spans(len(voxels), 16 * _CHUNK))
    return Distributions(order, solutions[:, :-1], np.clip(solutions[:, -1], 0, 1))
