"""The one tracking loop, compiled separately for each tracker and kind of field that is used.

Each step of a fibre waits on the one before, so the loop steps LANES fibres together: one pass reads the field for
each, one vectorised pass moves them all, and one records them and refills the lanes that ended.
"""

import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from autovoi.bundles.bundle import Stop
from autovoi.core.kernels import inline, kernel
from autovoi.models import algebra
from autovoi.models.algebra import ONE, TINY, ZERO, Tensor, Vector, dot, scaled
from autovoi.tracking import choosing, crossing_fields, fields, sampling, steering, trackers
from autovoi.tracking.fields import FieldKernels
from autovoi.tracking.sampling import Field, Site, Tuning, in_voxels, interpolated, locate, next_key, stored
from autovoi.tracking.trackers import TRACKERS, is_stochastic

LANES = 32
# Rows of the lanes' state. It is one array with constant offsets, which lets LLVM see that rows do not overlap.
POSITION, HEADING, FRACTION, POINT, FIRST_HEADING, VALUES, INSIDE, LENGTH, SUPPORT, ANGLE, ROWS = (
    LANES * row for row in (0, 3, 6, 9, 12, 15, 21, 22, 23, 24, 25)
)
CELL, VOXEL, STOP, INTEGER_ROWS = (LANES * row for row in range(4))

GOING_ON = 0
LOW_ANISOTROPY, LEFT_MASK = int(Stop.LOW_ANISOTROPY), int(Stop.LEFT_MASK)
SHARP_TURN, LENGTH_LIMIT = int(Stop.SHARP_TURN), int(Stop.LENGTH_LIMIT)
# At these the point itself is sound, and only the step from it is refused. At the other stops the point is not.
KEEPING_THE_POINT = (GOING_ON, SHARP_TURN, LENGTH_LIMIT)

# `compiled_loop` gives each tracker and field a copy of `_follow`, with these filled in.
advance: Any = None
fetch: Any = None
first_direction: Any = None
decoded: Any = None
support: Any = None
inside: Any = None
NEAREST = STOCHASTIC = LOW_PASS = False


class Limits(NamedTuple):
    """In float32. `support` is the stopping threshold, on the scale of the field's own."""

    support: Any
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
def _keeps_the_point(stop: int) -> bool:
    return stop in KEEPING_THE_POINT


@inline
def _read(field: Field, cell: Any, voxel: Any, fractions: Vector, nearest: bool) -> Tensor:
    if nearest:
        return stored(field, voxel)
    return interpolated(field, cell, fractions)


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
    state = np.zeros(ROWS, np.float32)
    whole = np.zeros(INTEGER_ROWS, np.int32)
    keys = np.zeros(LANES, np.uint64)
    seed_of = np.full(LANES, -1)  # -1 while a lane is idle
    cursor = np.zeros(LANES, np.int64)  # where in `trails` its next point goes
    way = np.zeros(LANES, np.int64)  # the cursor's step: -3 in the first half, 3 in the second
    begin = np.zeros(LANES, np.int64)  # where its first half ended, and so its fibre begins
    room = np.zeros(LANES, np.int64)  # the points that it may still add
    most = (len(trails) // (3 * LANES) - 1) // 2
    taken = written = busy = 0
    while True:
        # Record each lane's point. A lane that stopped turns round at its seed, or else takes the next seed.
        for lane in range(LANES):
            stop = whole[STOP + lane]
            if seed_of[lane] >= 0:
                if _keeps_the_point(stop):
                    at = np.uint64(cursor[lane])  # unsigned, which spares the check for a negative index
                    trails[at], trails[at + np.uint64(1)], trails[at + np.uint64(2)] = _get(state, POINT + lane)
                    cursor[lane] += way[lane]
                    room[lane] -= 1
                    if stop == GOING_ON and room[lane] > 0:
                        continue
                    stop = stop or LENGTH_LIMIT
                seed, middle = seed_of[lane], 3 * (lane * (2 * most + 1) + most)
                if way[lane] < 0 and cursor[lane] < middle:
                    # The second half writes the seed again, over the first half's copy of it.
                    stops[seed, 0], begin[lane] = stop, cursor[lane] + 3
                    cursor[lane], way[lane], room[lane] = middle, 3, room[lane] + 1
                    _put(state, POSITION + lane, (seeds[seed, 0], seeds[seed, 1], seeds[seed, 2]))
                    _put(state, HEADING + lane, _get(state, FIRST_HEADING + lane))
                    state[SUPPORT + lane], state[ANGLE + lane] = -ONE, ZERO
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
                values = _read(field, cell, voxel, fractions, NEAREST)
                first = first_direction(Site(values, (ZERO, ZERO, ZERO), position, seed_keys[taken], field), tuning)
                keys[lane], state[SUPPORT + lane], state[ANGLE + lane] = seed_keys[taken], -ONE, ZERO
                _put(state, POSITION + lane, position)
                _put(state, HEADING + lane, scaled(first, -ONE))
                _put(state, FIRST_HEADING + lane, first)
                state[LENGTH + lane] = ZERO
                seed_of[lane], cursor[lane], way[lane], room[lane] = taken, 3 * (lane * (2 * most + 1) + most), -3, most
                taken, busy = taken + 1, busy + 1
        if not busy:
            return

        # Read the field. The scattered loads have a pass of their own, so that the passes around it vectorise.
        for lane in range(LANES):
            whole[CELL + lane], whole[VOXEL + lane], fractions = locate(field, _get(state, POSITION + lane))
            _put(state, FRACTION + lane, fractions)
        for lane in range(LANES):
            voxel = whole[VOXEL + lane]
            values = _read(field, whole[CELL + lane], voxel, _get(state, FRACTION + lane), NEAREST)
            _put(state, VALUES + lane, values[:3])
            _put(state, VALUES + 3 * LANES + lane, values[3:])
            state[INSIDE + lane] = inside(field, voxel)
        for lane in range(LANES if STOCHASTIC else 0):
            keys[lane], position = next_key(keys[lane]), _get(state, POSITION + lane)
            fetch(Site(values, _get(state, HEADING + lane), position, keys[lane], field), tuning)

        # Step. Choices here are conditional expressions, which become selects; a branch would stop vectorisation.
        for lane in range(LANES):
            values = decoded(_get(state, VALUES + lane) + _get(state, VALUES + 3 * LANES + lane))
            position, before = _get(state, POSITION + lane), _get(state, HEADING + lane)
            site = Site(values, before, position, keys[lane], field)
            heading, move = advance(site, tuning)
            turn = dot(before, heading)
            length = state[LENGTH + lane] + np.sqrt(dot(move, move))
            gentle = turn * abs(turn) > limits.cos_squared * dot(before, before) * dot(heading, heading) + TINY
            above, below = support(site, heading)
            if LOW_PASS:  # the limits apply to running means, so one bad voxel does not end a fibre
                now, earlier = above / (below + TINY), state[SUPPORT + lane]
                above, below = (now if earlier < ZERO else now + tuning.inertia * (earlier - now)), ONE
                angle = np.arccos(min(turn, ONE))
                state[SUPPORT + lane] = above
                state[ANGLE + lane] = angle + tuning.inertia * (state[ANGLE + lane] - angle)
                gentle = state[ANGLE + lane] < limits.radians
            # Each later reason to stop overrules those before it.
            code = np.int32(GOING_ON) if length <= limits.length_mm else np.int32(LENGTH_LIMIT)
            code = code if gentle else np.int32(SHARP_TURN)
            code = code if above > limits.support * below else np.int32(LOW_ANISOTROPY)
            code = code if state[INSIDE + lane] > ZERO else np.int32(LEFT_MASK)
            whole[STOP + lane] = code
            state[LENGTH + lane] = length if code == GOING_ON else state[LENGTH + lane]
            shift = in_voxels(field, move)
            _put(state, POINT + lane, position)
            _put(state, POSITION + lane, (position[0] + shift[0], position[1] + shift[1], position[2] + shift[2]))
            _put(state, HEADING + lane, heading)


_loops: dict[str, Callable[..., None]] = {}
_lock = threading.Lock()


def compiled_loop(name: str, kernels: FieldKernels) -> Callable[..., None]:
    """`_follow` with one tracker and field built in. It compiles on its first call, and is cached by their names."""
    tracker, title = TRACKERS[name], f"_follow_{name}_{kernels.name}"
    with _lock:
        if title not in _loops:
            built_in = {
                "advance": tracker.advance,
                "fetch": tracker.fetch,
                "first_direction": kernels.first_direction,
                "decoded": kernels.decoded,
                "support": kernels.support,
                "inside": kernels.inside,
                "NEAREST": tracker.nearest,
                "STOCHASTIC": is_stochastic(name),
                "LOW_PASS": tracker.low_pass,
            }
            # numba takes globals as constants, so a copy of the function with its own globals is specialised to them.
            loop = FunctionType(_follow.__code__, globals() | built_in)
            loop.__qualname__ = title
            _loops[title] = kernel(algebra, sampling, steering, trackers, choosing, fields, crossing_fields)(loop)
        return _loops[title]
