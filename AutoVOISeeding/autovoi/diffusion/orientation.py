"""The gradient check: are the directions right against the image?"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from autovoi.core.findings import Subject, note, warning
from autovoi.core.work import Work
from autovoi.diffusion.coherence import best_turn, degrees_apart, fibres_run_every_way, most_coherent
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.scan import Scan

_LEAST_DEGREES = 8.0  # on sound scans the best turn is within some 3 degrees of none
_LEAST_DEGREES_IN_A_PHANTOM = 20.0  # the steps of its voxels make a straight bundle seem tilted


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
    left, _, right = np.linalg.svd(turn)
    return left @ right * np.sign(np.linalg.det(turn))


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
