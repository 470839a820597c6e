"""Fibre coherence: directions in the right frame point at voxels with the same direction.

A wrong frame turns every direction alike, so it leaves FA and the angles between voxels as they were and
changes only where each direction points. No second fit is needed to try another frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autovoi.core.interpolation import interpolate
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.gradients import dyads
from autovoi.diffusion.tensors import COLUMNS, ROWS

_PROBES = 6000
_SEARCH_PROBES = 2500
_CONVINCING_Z = 5.0
_CONVINCING_GAIN = 0.01


@dataclass(frozen=True)
class Choice:
    """`best` is the most coherent candidate, or the first unless another is convincingly better."""

    best: str
    decided: bool
    """Whether `best` convincingly beats all the others."""


def _fibrous_rows(dti: DTI) -> np.ndarray:
    """The most anisotropic quarter of the brain, in random order; none if that is too little to judge by."""
    fa = dti.brain_fa
    least = max(0.2 * dti.anisotropy_scale, np.quantile(fa, 0.75) - 1e-3)
    rows = np.flatnonzero((fa > least) & (dti.brain_eigenvalues[:, 2] > 0))
    if len(rows) < 200:
        return rows[:0]
    return np.random.default_rng(0).permutation(rows)


def _reach_mm(dti: DTI) -> float:
    """Several voxels ahead on human scans of any resolution."""
    return max(dti.volume_mm3 ** (1 / 3) / 20, 1.5 * dti.grid.voxel_mm3 ** (1 / 3))


def most_coherent(dti: DTI, turns: dict[str, np.ndarray]) -> Choice:
    """Compare candidate world-space matrices applied to the directions of `dti`. The first is the default."""
    default = next(iter(turns))
    rows = _fibrous_rows(dti)[:_PROBES]
    if not len(rows):
        return Choice(default, decided=False)
    directions = dti.brain_v1[rows]
    distances = np.array([-1.5, -1.0, 1.0, 1.5])[:, None, None] * _reach_mm(dti)
    # The jitter hides the grid's own axes.
    jitter = np.random.default_rng(1).uniform(-0.5, 0.5, (4, len(rows), 3)) @ dti.affine[:3, :3].T
    starts = dti.grid.centres_ras(dti.voxels[rows]) + jitter
    weighted = dti.brain_v1 * np.sqrt(np.sqrt(dti.brain_fa))[:, None]

    scores = {}
    for name, turn in turns.items():
        reached = dti.grid.voxels_at(starts + distances * (directions @ turn.T))
        agreement = np.einsum("snk,nk->sn", dti.at(weighted, reached), directions) ** 2
        scores[name] = (agreement**2).mean(axis=0)

    def beats(winner: str, loser: str) -> bool:
        gain = scores[winner] - scores[loser]
        noise = gain.std() / np.sqrt(len(gain))
        return bool(gain.mean() > max(_CONVINCING_Z * noise, _CONVINCING_GAIN * scores[loser].mean()))

    best = max(scores, key=lambda name: scores[name].mean())
    best = best if beats(best, default) else default
    return Choice(best, all(beats(best, other) for other in scores if other != best))


def degrees_apart(dti: DTI, turn: np.ndarray, other: np.ndarray) -> float:
    """How differently two turns leave the fibres: the upper quartile of the angles between them.

    In a brain that is nearly the angle between the turns. Straight bundles are left as they were by some large ones.
    """
    directions = dti.brain_v1[_fibrous_rows(dti)[:_PROBES]]
    if not len(directions):
        return 0.0
    cosines = np.abs(((directions @ turn.T) * (directions @ other.T)).sum(axis=1))
    return float(np.degrees(np.arccos(min(np.quantile(cosines, 0.25), 1))))


def rotation(axis: np.ndarray, degrees: float) -> np.ndarray:
    """About a unit axis, by Rodrigues' formula."""
    cross, angle = np.cross(np.eye(3), axis), np.radians(degrees)
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def fibres_run_every_way(dti: DTI) -> bool:
    """As a brain's do. Their dyads then span all six dimensions, which those of a phantom's few bundles cannot."""
    directions = dti.brain_v1[_fibrous_rows(dti)[:_PROBES]]
    unit_dyads = directions[:, ROWS] * directions[:, COLUMNS] * np.where(ROWS == COLUMNS, 1, np.sqrt(2))
    return bool(np.linalg.eigvalsh(unit_dyads.T @ unit_dyads)[0] > 0.03 * len(directions))  # 0.13 if spread evenly


def best_turn(dti: DTI, starts: Sequence[np.ndarray]) -> np.ndarray:
    """The rotation of the directions that makes them most coherent, by a search from the best few of `starts`.

    It reads the field smoothly, and at other voxels than `most_coherent` does, which can then test what it found.
    """
    rows = _fibrous_rows(dti)[-_SEARCH_PROBES:]
    e1, grid = dti.brain_v1, dti.grid.cropped(dti.box)
    if not fibres_run_every_way(dti):  # a phantom's few bundles would be turned to fit its outline
        return np.eye(3)
    field = np.ascontiguousarray(dti.volume(e1[:, ROWS] * e1[:, COLUMNS] * dti.brain_fa[:, None])[dti.box])
    centres, own = dti.grid.centres_ras(dti.voxels[rows]), dyads(e1[rows]).astype(np.float32)
    reach = _reach_mm(dti) * e1[rows] * np.array([-1.2, 1.2])[:, None, None]

    def score(turn: np.ndarray) -> float:
        return float(np.einsum("snk,nk->", interpolate(field, grid, centres + reach @ turn.T), own))

    def climbed(turn: np.ndarray, steps_degrees: Sequence[float]) -> np.ndarray:
        best = score(turn)
        for degrees in steps_degrees:
            for _ in range(4):
                near = [rotation(axis, degrees) @ turn for axis in (*np.eye(3), *-np.eye(3))]
                scores = [score(other) for other in near]
                if max(scores) <= best:
                    break
                best, turn = max(scores), near[int(np.argmax(scores))]
        return turn

    rough = [climbed(start, [20]) for start in sorted(starts, key=score)[-3:]]
    return climbed(max(rough, key=score), [10, 4, 1.5])
