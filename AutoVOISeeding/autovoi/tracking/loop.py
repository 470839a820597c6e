"""The one tracking loop, compiled separately for each tracker that is used.

Each step of a fibre waits on the one before, so the loop steps LANES fibres together: one pass reads their
tensors, one vectorised pass moves them all, and one records them and refills the lanes that ended.
"""

import math
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from autovoi.bundles.bundle import Stop
from autovoi.core.kernels import inline, kernel
from autovoi.diffusion import algebra
from autovoi.diffusion.algebra import (
    ONE,
    TINY,
    TWO,
    ZERO,
    Tensor,
    Vector,
    adjugate,
    determinant,
    dot,
    exponential,
    principal,
    scaled,
    squared_norm,
    trace,
)
from autovoi.tracking import sampling, trackers
from autovoi.tracking.sampling import Field, in_mask, in_voxels, interpolated, locate, stored
from autovoi.tracking.trackers import TRACKERS, Site, Tuning, is_stochastic, next_key

LANES = 32
# Rows of the lanes' state. It is one array with constant offsets, which lets LLVM see that rows do not overlap.
POSITION, HEADING, FRACTION, POINT, FIRST_HEADING, TENSOR, INSIDE, LENGTH, ANISOTROPY, ANGLE, ROWS = (
    LANES * row for row in (0, 3, 6, 9, 12, 15, 21, 22, 23, 24, 25)
)
CELL, VOXEL, STOP, INTEGER_ROWS = (LANES * row for row in range(4))
LOW_ANISOTROPY, LEFT_MASK, SHARP_TURN, LENGTH_LIMIT = (int(stop) for stop in list(Stop)[:4])

# `compiled_loop` gives each tracker its own copy of `_follow`, with these replaced.
advance = trackers.deflection
NEAREST = STOCHASTIC = LOW_PASS = BY_KLA = False


class Limits(NamedTuple):
    """In float32. `anisotropy` is the threshold as `_anisotropy` measures it."""

    anisotropy: Any
    cos_squared: Any
    radians: Any
    length_mm: Any


@inline
def _get(state: np.ndarray, at: int) -> Vector:
    return state[at], state[at + LANES], state[at + 2 * LANES]


@inline
def _put(state: np.ndarray, at: int, v: Vector) -> None:
    state[at], state[at + LANES], state[at + 2 * LANES] = v


@inline
def _anisotropy(d: Tensor, by_kla: bool, as_fa: bool) -> tuple[Any, Any]:
    """A fraction that rises with the chosen measure and needs no eigenvalues: see `threshold_for`."""
    if by_kla:
        return trace(d) * trace(adjugate(d)) + TINY * trace(d), np.float32(9) * determinant(d)
    excess, norm = np.float32(3) * squared_norm(d) - trace(d) * trace(d), TWO * squared_norm(d)
    return (np.sqrt(abs(excess) / (norm + TINY)), ONE) if as_fa else (excess, norm)


def threshold_for(value: float, by_kla: bool, low_pass: bool) -> float:
    """FA or KLA on the scale of `_anisotropy`. FA stays unsquared where it is filtered."""
    return math.exp(math.atanh(value) ** 4 / 1.5) if by_kla else value if low_pass else value**2


def _follow(
    field: Field,
    limits: Limits,
    tuning: Tuning,
    seeds: np.ndarray,
    seed_keys: np.ndarray,
    trails: np.ndarray,
    points: np.ndarray,
    runs: np.ndarray,
    stops: np.ndarray,
) -> None:
    """Track both ways from each seed. Its fibre becomes points[runs[seed, 0]:runs[seed, 1]], flattened.

    A lane writes its first half downward from the middle of its trail and its second half upward.
    """
    state, whole = np.zeros(ROWS, np.float32), np.zeros(INTEGER_ROWS, np.int32)
    seed_of, cursor, way = np.full(LANES, -1), np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    begin, room = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    keys = np.zeros(LANES, np.uint64)
    most = (len(trails) // (3 * LANES) - 1) // 2
    taken = written = busy = 0
    while True:
        for lane in range(LANES):
            stop = whole[STOP + lane]
            if seed_of[lane] >= 0:
                if stop == 0 or stop >= SHARP_TURN:
                    at = np.uint64(cursor[lane])
                    trails[at], trails[at + np.uint64(1)], trails[at + np.uint64(2)] = _get(state, POINT + lane)
                    cursor[lane] += way[lane]
                    room[lane] -= 1
                    if stop == 0 and room[lane] > 0:
                        continue
                    stop = stop or LENGTH_LIMIT
                seed, middle = seed_of[lane], 3 * (lane * (2 * most + 1) + most)
                if way[lane] < 0 and cursor[lane] < middle:
                    stops[seed, 0], begin[lane] = stop, cursor[lane] + 3
                    cursor[lane], way[lane], room[lane] = middle, 3, room[lane] + 1
                    _put(state, POSITION + lane, (seeds[seed, 0], seeds[seed, 1], seeds[seed, 2]))
                    _put(state, HEADING + lane, _get(state, FIRST_HEADING + lane))
                    state[ANISOTROPY + lane], state[ANGLE + lane] = -ONE, ZERO
                    continue
                if way[lane] > 0:
                    source, target = trails[begin[lane] : cursor[lane]], points[3 * written :]
                    for i in range(len(source)):
                        target[i] = source[i]
                    runs[seed, 0], runs[seed, 1] = written, written + len(source) // 3
                    stops[seed, 1], written = stop, runs[seed, 1]
                seed_of[lane], busy = -1, busy - 1
            if taken < len(seeds):
                position = (seeds[taken, 0], seeds[taken, 1], seeds[taken, 2])
                cell, voxel, fractions = locate(field, position)
                e1 = principal(stored(field, voxel) if NEAREST else interpolated(field, cell, fractions))
                keys[lane], state[ANISOTROPY + lane], state[ANGLE + lane] = seed_keys[taken], -ONE, ZERO
                _put(state, POSITION + lane, position)
                _put(state, HEADING + lane, scaled(e1, -ONE))
                _put(state, FIRST_HEADING + lane, e1)
                state[LENGTH + lane] = ZERO
                seed_of[lane], cursor[lane], way[lane], room[lane] = taken, 3 * (lane * (2 * most + 1) + most), -3, most
                taken, busy = taken + 1, busy + 1
        if not busy:
            return

        for lane in range(LANES):
            whole[CELL + lane], whole[VOXEL + lane], fractions = locate(field, _get(state, POSITION + lane))
            _put(state, FRACTION + lane, fractions)
        for lane in range(LANES):
            voxel = whole[VOXEL + lane]
            d = (
                stored(field, voxel)
                if NEAREST
                else interpolated(field, whole[CELL + lane], _get(state, FRACTION + lane))
            )
            _put(state, TENSOR + lane, d[:3])
            _put(state, TENSOR + 3 * LANES + lane, d[3:])
            state[INSIDE + lane] = in_mask(field, voxel)
        for lane in range(LANES):
            d = _get(state, TENSOR + lane) + _get(state, TENSOR + 3 * LANES + lane)
            position, before = _get(state, POSITION + lane), _get(state, HEADING + lane)
            if LOW_PASS:
                d = exponential(d)
            if STOCHASTIC:
                keys[lane] = next_key(keys[lane])
            heading, move = advance(Site(d, before, position, keys[lane], field), tuning)
            turn = dot(before, heading)
            length = state[LENGTH + lane] + np.sqrt(dot(move, move))
            gentle = turn * abs(turn) > limits.cos_squared * dot(before, before) * dot(heading, heading) + TINY
            above, below = _anisotropy(d, BY_KLA, LOW_PASS)
            if LOW_PASS:  # the limits apply to running means, so one bad voxel does not end a fibre
                now, earlier = above / (below + TINY), state[ANISOTROPY + lane]
                above, below = (now if earlier < ZERO else now + tuning.inertia * (earlier - now)), ONE
                angle = np.arccos(min(turn, ONE))
                state[ANISOTROPY + lane] = above
                state[ANGLE + lane] = angle + tuning.inertia * (state[ANGLE + lane] - angle)
                gentle = state[ANGLE + lane] < limits.radians
            code = np.int32(0) if length <= limits.length_mm else np.int32(LENGTH_LIMIT)
            code = code if gentle else np.int32(SHARP_TURN)
            code = code if above > limits.anisotropy * below else np.int32(LOW_ANISOTROPY)
            code = code if state[INSIDE + lane] > ZERO else np.int32(LEFT_MASK)
            whole[STOP + lane] = code
            state[LENGTH + lane] = length if code == 0 else state[LENGTH + lane]
            shift = in_voxels(field, move)
            _put(state, POINT + lane, position)
            _put(state, POSITION + lane, (position[0] + shift[0], position[1] + shift[1], position[2] + shift[2]))
            _put(state, HEADING + lane, heading)


_loops: dict[str, Callable[..., None]] = {}
_lock = threading.Lock()


def compiled_loop(name: str, by_kla: bool) -> Callable[..., None]:
    """`_follow` with one tracker built in. It compiles on its first call, and is cached under the tracker's name."""
    tracker, title = TRACKERS[name], f"_follow_{name}{'_kla' * by_kla}"
    with _lock:
        if title not in _loops:
            built_in = {"advance": tracker.advance, "NEAREST": tracker.nearest, "BY_KLA": by_kla}
            built_in |= {"STOCHASTIC": is_stochastic(name), "LOW_PASS": tracker.low_pass}
            loop = FunctionType(_follow.__code__, globals() | built_in)
            loop.__qualname__ = title
            _loops[title] = kernel(algebra, sampling, trackers)(loop)
        return _loops[title]
