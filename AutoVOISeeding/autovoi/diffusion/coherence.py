"""Fibre coherence: directions in the right frame point at voxels with the same direction.

A wrong frame turns every direction alike, so it leaves FA and the angles between voxels as they were and
changes only where each direction points. No second fit is needed to try another frame.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from autovoi.diffusion.dti import DTI

_PROBES = 6000
_CONVINCING_Z = 5.0
_CONVINCING_GAIN = 0.01


@dataclass(frozen=True)
class Verdict:
    """`best` is the most coherent candidate, or the first unless another is convincingly better."""

    best: str
    decided: bool
    """Whether `best` convincingly beats all the others."""


def _corrections() -> dict[str, np.ndarray]:
    """The 24 distinct flips and swaps of three axes, by name. A tensor cannot tell g from -g."""
    found = {}
    for order in itertools.permutations(range(3)):
        moved = ["xyz"[axis] for axis in range(3) if order[axis] != axis]
        swap = [f"swap {' and '.join(moved)}"] if len(moved) == 2 else []
        swap += [f"reorder the axes to {', '.join('xyz'[axis] for axis in order)}"] if len(moved) == 3 else []
        for flip in (None, 0, 1, 2):
            signs = np.diag([-1.0 if axis == flip else 1.0 for axis in range(3)])
            steps = swap + ([] if flip is None else [f"flip {'xyz'[flip]}"])
            found[", then ".join(steps) or "none"] = signs @ np.eye(3)[list(order)]
    return found


CORRECTIONS = _corrections()


def most_coherent(dti: DTI, turns: dict[str, np.ndarray]) -> Verdict:
    """Compare candidate world-space matrices applied to the directions of `dti`. The first is the default."""
    default = next(iter(turns))
    fa = dti.brain_fa
    fibrous = np.flatnonzero((fa > max(0.2, np.quantile(fa, 0.75) - 1e-3)) & (dti.brain_eigenvalues[:, 2] > 0))
    if len(fibrous) < 200:
        return Verdict(default, decided=False)
    random = np.random.default_rng(0)
    rows = random.permutation(fibrous)[:_PROBES]
    directions = dti.brain_v1[rows]
    # Several voxels ahead on human scans of any resolution; the jitter hides the grid's own axes.
    reach_mm = max((len(fa) * dti.grid.voxel_mm3) ** (1 / 3) / 20, 1.5 * dti.grid.voxel_mm3 ** (1 / 3))
    distances = np.array([-1.5, -1.0, 1.0, 1.5])[:, None, None] * reach_mm
    jitter = random.uniform(-0.5, 0.5, (4, len(rows), 3)) @ dti.affine[:3, :3].T
    starts = dti.grid.centres_ras(dti.voxels[rows]) + jitter
    weighted = dti.brain_v1 * np.sqrt(np.sqrt(fa))[:, None]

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
    return Verdict(best, all(beats(best, other) for other in scores if other != best))


def find_correction(dti: DTI, frame: np.ndarray) -> tuple[str, np.ndarray] | None:
    """The flip or swap of the file's axes that the scan needs, and its world matrix. `frame` takes them to RAS."""
    turns = {name: frame @ matrix @ np.linalg.inv(frame) for name, matrix in CORRECTIONS.items()}
    best = most_coherent(dti, turns).best
    return None if best == "none" else (best, turns[best])
