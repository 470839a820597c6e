"""A shell of volumes: what it predicts for each direction, and each volume's motion and eddy currents.

The volumes are aligned with each other, first to their mean and then each to what the shell predicts for
its direction (after Andersson and Sotiropoulos 2016). A `move` is a 4x4 matrix, in the head's units, that takes a
point of the head to where a volume has it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from autovoi.core.grid import nearest_rotation
from autovoi.core.kernels import kernel
from autovoi.core.work import Work
from autovoi.models.gradients import dyads
from autovoi.preprocess.smoothing import Images

FEWEST_FOR_A_TENSOR = 12  # volumes; with twice its unknowns a tensor predicts one from the others
_MOST_LEVERAGE = 0.75  # a volume's say in its own prediction
_FLOOR = 1e-3  # of the typical signal: the floor under a logarithm
_FEWEST_FOR_EDDY = 6  # volumes
_SETTLED = 6e-4  # of the head's radius, or 0.04 mm; after such a step, the next would be a third of it
LEAST_INSIDE = 0.2  # of the head's points; with fewer in the image, a move has run away


class Predictor:
    """A tensor fitted to a shell's log signals or, where its directions are too few for that, their mean."""

    def __init__(self, directions: np.ndarray) -> None:
        count = len(directions)
        design = dyads(directions)
        tensor_fit = design @ np.linalg.pinv(design)
        self.knows_directions = (
            count >= FEWEST_FOR_A_TENSOR
            and bool(directions.any(axis=1).all())
            and np.quantile(np.diag(tensor_fit), 0.9) < _MOST_LEVERAGE
        )
        self.hat = (tensor_fit if self.knows_directions else np.full((count, count), 1 / count)).astype(np.float32)
        is_weighted = bool(directions.any())
        self.has_spare_volumes = not is_weighted or count > np.linalg.matrix_rank(design)
        self._fullest = tensor_fit.astype(np.float32) if is_weighted and self.has_spare_volumes else self.hat

    def unexplained(self, signals: np.ndarray) -> np.ndarray:
        """What is left of (volumes, n) signals by a tensor, even one that too few directions would predict badly."""
        return signals - np.exp(self._fullest @ logarithms(signals))

    def fitted(self, signals: np.ndarray) -> np.ndarray:
        """For (volumes, n) signals, what all of them together say of each."""
        return np.exp(self.hat @ logarithms(signals))

    def from_the_others(self, signals: np.ndarray) -> np.ndarray:
        """The same, with no volume having a say in its own value."""
        logs = logarithms(signals)
        leverage = np.minimum(np.diag(self.hat), _MOST_LEVERAGE)[:, None]
        return np.exp(logs + (self.hat @ logs - logs) / (1 - leverage))

    def filled(self, signals: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """`signals` with predictions in place of those that are `missing`, each by a share from 0 to 1.

        Fitting and replacing in turn converges on the fit to the other values alone.
        """
        logs, present = logarithms(signals), 1 - missing
        fitted = (present * logs).sum(axis=0) / np.maximum(present.sum(axis=0), 1e-6)
        # Where most of the volumes are missing, a tensor would be made of noise.
        enough = present.sum(axis=0) >= 0.5 * len(signals)
        for _ in range(5 * self.knows_directions):
            fitted = np.where(enough, self.hat @ (present * logs + missing * fitted), fitted)
        missing = missing * (present.sum(axis=0) > 0.5)
        return (1 - missing) * signals + missing * np.exp(fitted)


def logarithms(signals: np.ndarray) -> np.ndarray:
    """A value near zero would rule a fit of logarithms, so each is at least a twentieth of its voxel's mean."""
    means = signals.mean(axis=0)
    floor = np.maximum(0.05 * means, max(_FLOOR * float(means.mean()), 1e-30))
    return np.log(np.maximum(signals, floor))


def _rigid_basis() -> np.ndarray:
    """(12, 6): three small turns and three shifts, as changes to the upper rows of a move."""
    basis = np.zeros((6, 3, 4))
    for axis in range(3):
        basis[axis, :, :3] = np.cross(np.eye(3)[axis], np.eye(3)).T
        basis[3 + axis, axis, 3] = 1
    return basis.reshape(6, 12).T


_RIGID, _AFFINE = _rigid_basis(), np.eye(12)


@dataclass(frozen=True, eq=False)
class Shell:
    volumes: np.ndarray
    """Their places in the scan's scheme."""
    directions_ras: np.ndarray
    predictor: Predictor

    @property
    def has_eddy_currents(self) -> bool:
        """Baselines have none, and those of a few volumes cannot be told from their contrast."""
        return len(self.volumes) >= _FEWEST_FOR_EDDY and bool(self.directions_ras.any())


def rigid_part(move: np.ndarray) -> np.ndarray:
    rigid = move.copy()
    rigid[:3, :3] = nearest_rotation(move)
    return rigid


def distance(move: np.ndarray, other: np.ndarray) -> float:
    """The RMS distance between where two moves take the points of a unit ball (Jenkinson 1999)."""
    change = move - other
    return float(np.sqrt((change[:3, :3] ** 2).sum() / 5 + (change[:3, 3] ** 2).sum()))


@kernel()
def _slopes(samples: np.ndarray, points: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """How each sample changes with the twelve numbers of a move, times its factor."""
    for axis in range(3):
        for n in range(len(points)):
            slope = factors[n] * samples[1 + axis, n]
            out[4 * axis, n] = slope * points[n, 0]
            out[4 * axis + 1, n] = slope * points[n, 1]
            out[4 * axis + 2, n] = slope * points[n, 2]
            out[4 * axis + 3, n] = slope


def stepped(
    move: np.ndarray, samples: np.ndarray, points: np.ndarray, factors: np.ndarray, wanted: np.ndarray, rigid: bool
) -> np.ndarray:
    """The move after the least-squares step that changes `factors` times the samples by `wanted`."""
    slopes = np.empty((12, len(points)), np.float32)
    _slopes(samples, points, factors.astype(np.float32), slopes)
    basis = _RIGID if rigid else _AFFINE
    normal = basis.T @ (slopes @ slopes.T) @ basis
    if not np.trace(normal) > 0:
        return move
    # The damping holds still what the image does not determine, such as the turning of a ball.
    normal += 1e-3 * np.trace(normal) / len(normal) * np.eye(len(normal))
    change = np.eye(4)
    change[:3] += (basis @ np.linalg.solve(normal, basis.T @ (slopes @ wanted.astype(np.float32)))).reshape(3, 4)
    return move @ (rigid_part(change) if rigid else change)


def _toward(target: np.ndarray, samples: np.ndarray, move: np.ndarray, points: np.ndarray, rigid: bool) -> np.ndarray:
    """One Gauss-Newton step. Large differences, such as those of a spoilt slice, weigh little."""
    inside = np.isfinite(samples[0])
    if inside.mean() < LEAST_INSIDE:
        return move
    values = np.where(inside, samples[0], 0)
    gain = values.sum() / max(target[inside].sum(), 1e-30)
    differences = np.where(inside, gain * target - values, 0)
    usual = 4 * np.abs(differences).mean() + 1e-30
    root_weights = inside / np.sqrt(1 + (differences / usual) ** 2)
    return stepped(move, samples, points, root_weights, root_weights * differences, rigid)


def levelled(values: np.ndarray) -> np.ndarray:
    """(volumes, n) samples at one brightness, with the others' mean where a volume misses a point."""
    inside = np.isfinite(values)
    values = np.where(inside, values, 0)
    mean = values.sum(axis=0) / np.maximum(inside.sum(axis=0), 1).astype(np.float32)
    gains = values.sum(axis=1) / np.maximum(inside @ mean, 1e-30)
    return np.where(inside, values / np.maximum(gains, 1e-6)[:, None], mean)


def shell_values(images: Images, shell: Shell, moves: np.ndarray) -> np.ndarray:
    return levelled(np.array([images.sample(volume, moves[volume])[0] for volume in shell.volumes]))


def align_within(images: Images, shell: Shell, moves: np.ndarray, rounds: Sequence[str], work: Work) -> None:
    """Improve the `moves` of a shell's volumes. A round is "rigid" or "affine" to the mean, or "predicted".

    Once no volume moves any more, the other rounds of that kind are left out.
    """
    if len(shell.volumes) < 2:
        return
    settled = ""
    for kind in rounds:
        if kind == settled:
            continue
        samples = work.map(lambda volume: images.sample(volume, moves[volume]), list(shell.volumes), counted=False)
        values = levelled(np.array([sampled[0] for sampled in samples]))
        if kind == "predicted":
            targets = shell.predictor.fitted(values)
        else:
            targets = np.broadcast_to(values.mean(axis=0), values.shape)
        rigid = kind == "rigid" or not shell.has_eddy_currents
        before = moves[shell.volumes]
        steps = list(zip(targets, samples, before, repeat(images.points), repeat(rigid), strict=False))
        moves[shell.volumes] = work.map(lambda step: _toward(*step), steps, counted=False)
        if max(map(distance, before, moves[shell.volumes])) < _SETTLED:
            settled = kind


def undo_common_strain(shell: Shell, moves: np.ndarray) -> None:
    """Aligned with each other, the volumes still share the mean of their distortions.

    Eddy currents follow the gradient linearly, so that share is what a linear fit leaves for no gradient at all.
    """
    if not shell.has_eddy_currents:
        return
    strains = [(nearest_rotation(move).T @ move[:3, :3] - np.eye(3)).ravel() for move in moves[shell.volumes]]
    design = np.column_stack([np.ones(len(strains)), shell.directions_ras])
    common = np.eye(4)
    common[:3, :3] += np.linalg.lstsq(design, np.array(strains), rcond=0.05)[0][0].reshape(3, 3)
    moves[shell.volumes] = moves[shell.volumes] @ np.linalg.inv(common)
