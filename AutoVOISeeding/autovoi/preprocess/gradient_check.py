"""The gradient check: are the directions right against the image?

Directions in the right frame point at voxels with the same direction. A wrong frame turns every direction
alike, so it leaves FA and the angles between voxels as they were and changes only where each direction points. No
second fit is needed to try another frame.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from autovoi.core.findings import Subject, note, warning
from autovoi.core.grid import nearest_rotation
from autovoi.core.interpolation import interpolate
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.models.gradients import dyads
from autovoi.models.scan import Scan
from autovoi.models.tensors import COLUMNS, ROWS

_PROBES, _SEARCH_PROBES = 6000, 2500  # voxels that test a turn, and that search for one
_CONVINCING_Z, _CONVINCING_GAIN = 5.0, 0.01  # what a turn must gain: in standard errors, and as a share
_LEAST_DEGREES = 8.0  # on sound scans the best turn is within some 3 degrees of none
_LEAST_DEGREES_IN_A_PHANTOM = 20.0  # the steps of its voxels make a straight bundle seem tilted


@dataclass(frozen=True)
class Choice:
    """`best` is the most coherent candidate, or the first unless another is convincingly better."""

    best: str
    decided: bool
    """Whether `best` convincingly beats all the others."""


def _fibrous_rows(dti: DTI) -> np.ndarray:
    """The most anisotropic quarter of the brain, in random order; none if that is too little to judge by."""
    fa = dti.brain_fa
    least = max(dti.least_white_fa, np.quantile(fa, 0.75) - 1e-3)
    rows = np.flatnonzero((fa > least) & (dti.brain_eigenvalues[:, 2] > 0))
    if len(rows) < 200:
        return rows[:0]
    return np.random.default_rng(0).permutation(rows)


def _reach_mm(dti: DTI) -> float:
    """Several voxels ahead on human scans of any resolution."""
    return max(dti.volume_mm3 ** (1 / 3) / 20, 1.5 * dti.grid.voxel_mm)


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
    """About a unit axis, by Rodrigues' formula. Importing scipy's would slow every start."""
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


class Correction(NamedTuple):
    name: str
    """What to do, in words."""
    turn: np.ndarray
    """The matrix that does it to world directions."""


def _flips_and_swaps() -> dict[str, np.ndarray]:
    """The 24 distinct flips and swaps of three axes, by name. A tensor cannot tell g from -g."""
    found = {}
    for order in itertools.permutations(range(3)):
        moved = ["xyz"[axis] for axis in range(3) if order[axis] != axis]
        swaps = []
        if len(moved) == 2:
            swaps = [f"swap {' and '.join(moved)}"]
        elif moved:
            swaps = [f"reorder the axes to {', '.join('xyz'[axis] for axis in order)}"]
        swapped = np.eye(3)[list(order)]
        found[", then ".join(swaps) or "none"] = swapped
        for axis in range(3):
            flipped = swapped.copy()
            flipped[axis] *= -1
            found[", then ".join([*swaps, f"flip {'xyz'[axis]}"])] = flipped
    return found


def _named_turns(dti: DTI, file_axes: np.ndarray) -> dict[str, np.ndarray]:
    """The mistakes that converters make, each with the turn that undoes it. The first is to do nothing."""
    from_world = np.linalg.inv(file_axes)
    turns = {name: file_axes @ matrix @ from_world for name, matrix in _flips_and_swaps().items()}
    voxel_axes = dti.stored.directions
    other_frames = {
        "world axes (RAS)": np.eye(3),
        "world axes (LPS)": np.diag([-1.0, -1, 1]),
        "the image's voxel axes": voxel_axes,
        "the image's voxel axes, with the first reversed": voxel_axes @ np.diag([-1.0, 1, 1]),
    }
    for name, frame in other_frames.items():
        turn = frame @ from_world
        if all(degrees_between(turn, known) > 1 for known in turns.values()):
            turns[f"read them in {name}"] = turn
    return turns


def _proper(turn: np.ndarray) -> np.ndarray:
    """The rotation that does the same to a tensor."""
    return nearest_rotation(turn) * np.sign(np.linalg.det(turn))


def degrees_between(turn: np.ndarray, other: np.ndarray) -> float:
    cosine = (np.trace(_proper(turn).T @ _proper(other)) - 1) / 2
    return float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))


def _in_words(turn: np.ndarray) -> str:
    values, vectors = np.linalg.eig(_proper(turn))
    axis = np.abs(vectors[:, np.argmax(values.real)].real)
    about = "an oblique axis"
    if axis.max() > 0.9:
        about = f"the {('left-right', 'front-back', 'up-down')[np.argmax(axis)]} axis"
    return f"turn them by {degrees_between(turn, np.eye(3)):.0f} degrees about {about}"


def find_correction(dti: DTI, file_axes: np.ndarray) -> Correction | None:
    """What the directions need, if anything. A mistake with a name is undone exactly, and any other as measured."""
    named = _named_turns(dti, file_axes)
    name = most_coherent(dti, named).best
    if not fibres_run_every_way(dti) and degrees_apart(dti, named[name], np.eye(3)) < _LEAST_DEGREES_IN_A_PHANTOM:
        return None
    measured = best_turn(dti, list(named.values()))
    is_another = degrees_apart(dti, measured, named[name]) > _LEAST_DEGREES
    if is_another and most_coherent(dti, {name: named[name], "measured": measured}).best == "measured":
        return Correction(_in_words(measured), measured)
    if name == "none":
        return None
    if name.startswith("read"):
        return Correction(f"{name}, a turn of {degrees_between(named[name], np.eye(3)):.0f} degrees", named[name])
    return Correction(name, named[name])


def checked_orientation(
    scan: Scan, dti: DTI, file_axes: np.ndarray, what: str, fix: bool, work: Work
) -> tuple[Scan, DTI]:
    """Warn of directions that are flipped, swapped or turned, or with `fix` correct scan and model."""
    provenance = scan.provenance
    provenance.choices["file_axes"] = file_axes.tolist()
    with work.stage("Checking orientation"):
        found = find_correction(dti, file_axes)
    if found is None:
        return scan, dti

    name, turn = found
    provenance.choices["gradient_check"] = {"correction": name, "applied": fix, "turn": turn.round(6).tolist()}
    if not fix:
        cause = (
            f"The {what} look wrong: fibres are more coherent if you {name}. Tracts from this scan are likely to "
            "be wrong."
        )
        remedy = "Apply the correction with --fix-gradients (in Slicer: Fix gradients), or convert the scan again."
        provenance.findings.append(warning(Subject.ORIENTATION, cause, remedy))
        return scan, dti

    provenance.findings.append(note(Subject.ORIENTATION, f"The {what} were corrected: {name}."))
    if scan.dwi is not None:
        scan = replace(scan, dwi=replace(scan.dwi, scheme=scan.dwi.scheme.turned(turn)))
    return scan, dti.turned(turn, work)
