"""Where tissue lay before a mass of any shape grew in it.

Tissue is nearly incompressible, so it flows away from a growing mass as water does from a spring. To undo that, the
mass is filled with small sinks, which drift with their own flow until they have swallowed a share of its volume.
Only the shape of the push comes from here. How much of it there was is left to the scan, as is all finer detail.
"""

from dataclasses import dataclass

import numpy as np

from autovoi.core.grid import Grid
from autovoi.core.kernels import kernel
from autovoi.core.work import Work

_SINKS = 110
_STEP = 0.4
"""Each step shrinks the mass's volume by a factor of exp(-_STEP)."""
STEPS = (1, 3, 10)
"""The amounts of shrinking that are tried: a third of the volume, two thirds and nearly all."""
_REACH = 3.5
"""In radii of the mass. The skull does not give way, so the push is absorbed within this distance."""


def share_after(steps: int) -> float:
    return float(1 - np.exp(-_STEP * steps))


@kernel()
def _add_flow(points: np.ndarray, sinks: np.ndarray, sizes: np.ndarray, moves: np.ndarray) -> None:
    """`points` and `moves` are (3, n). `sizes` has each sink's strength, its radius, and its reach."""
    strength, softening, beyond = sizes[0], sizes[1] * sizes[1], np.float32(1) / (sizes[2] * sizes[2] * sizes[2])
    x, y, z, u, v, w = points[0], points[1], points[2], moves[0], moves[1], moves[2]
    for first in range(0, len(x), 512):  # few enough points to stay in the cache
        xs, ys, zs, us, vs, ws = (
            x[first : first + 512],
            y[first : first + 512],
            z[first : first + 512],
            u[first : first + 512],
            v[first : first + 512],
            w[first : first + 512],
        )
        for sink in range(sinks.shape[1]):
            a, b, c = sinks[0, sink], sinks[1, sink], sinks[2, sink]
            for n in range(len(xs)):
                dx, dy, dz = a - xs[n], b - ys[n], c - zs[n]
                squared = max(dx * dx + dy * dy + dz * dz, softening)
                pull = strength * max(np.float32(1) / (squared * np.sqrt(squared)) - beyond, np.float32(0))
                us[n] += pull * dx
                vs[n] += pull * dy
                ws[n] += pull * dz


@dataclass(frozen=True, eq=False)
class _Moment:
    sinks: np.ndarray
    """(3, n) in world RAS."""
    volume_mm3: float
    reach_mm: float

    def flow(self, points: np.ndarray) -> np.ndarray:
        """How far (3, n) points would move in one step of shrinking."""
        each = self.volume_mm3 / self.sinks.shape[1]
        sizes = np.array([_STEP * each / (4 * np.pi), _radius(each), self.reach_mm], np.float32)
        moves = np.zeros_like(points)
        _add_flow(points, self.sinks, sizes, moves)
        return moves

    def later(self, moves: np.ndarray, steps: float) -> "_Moment":
        return _Moment(self.sinks + moves, self.volume_mm3 * np.exp(-_STEP * steps), self.reach_mm)


def _radius(volume: float) -> float:
    return float(np.cbrt(3 * volume / (4 * np.pi)))


def _spread_through(points: np.ndarray) -> np.ndarray:
    """The centres of `_SINKS` compact groups with equally many points, by cutting the widest way again and again."""

    def centres(group: np.ndarray, count: int) -> list[np.ndarray]:
        if count == 1:
            return [group.mean(axis=0)]
        group = group[np.argsort(group[:, group.std(axis=0).argmax()], kind="stable")]
        cut = len(group) * (count // 2) // count
        return centres(group[:cut], count // 2) + centres(group[cut:], count - count // 2)

    return np.array(centres(points, min(_SINKS, len(points))))


class Growth:
    """The history of one mass, backward from the scan. It moves points by the midpoint rule."""

    def __init__(self, mass: np.ndarray, grid: Grid) -> None:
        points = grid.centres_ras(np.flatnonzero(mass))
        volume = len(points) * grid.voxel_mm3
        now = _Moment(np.ascontiguousarray(_spread_through(points).T, np.float32), volume, _REACH * _radius(volume))
        self._moments = [now]  # every half step
        for _ in range(max(STEPS)):
            half = now.later(0.5 * now.flow(now.sinks), 0.5)
            now = now.later(half.flow(half.sinks), 1)
            self._moments += [half, now]

    def _moved(self, points_ras: np.ndarray, moments: list[_Moment], sign: int, work: Work) -> np.ndarray:
        def move(part: np.ndarray) -> np.ndarray:
            points = np.ascontiguousarray(part.T, np.float32)
            for start, middle in zip(moments[:-1:2], moments[1::2], strict=True):
                points += sign * middle.flow(points + np.float32(0.5 * sign) * start.flow(points))
            return points.T

        moved = np.array(points_ras, np.float32).reshape(-1, 3)
        sinks, reach = self._moments[0].sinks, self._moments[0].reach_mm
        centre = sinks.mean(axis=1)
        reach += np.linalg.norm(sinks.T - centre, axis=1).max()
        near = np.linalg.norm(moved - centre, axis=1) < reach
        moved[near] = np.concatenate(work.map(move, np.array_split(moved[near], 8), counted=False))
        return moved.reshape(points_ras.shape)

    def before(self, points_ras: np.ndarray, steps: int, work: Work, done: int = 0) -> np.ndarray:
        """Where points of the scan lay, that many steps ago. `done` of those steps have been taken already."""
        return self._moved(points_ras, self._moments[2 * done : 2 * steps + 1], 1, work)

    def after(self, points_ras: np.ndarray, steps: int, work: Work) -> np.ndarray:
        """The inverse of `before`."""
        return self._moved(points_ras, self._moments[2 * steps :: -1], -1, work)
