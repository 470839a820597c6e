"""Which cells of a grid a fibre passes through. Whole segments are tested, so no ROI is too thin."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from autovoi.bundles.streamlines import Streamlines, offsets_of, sample_of
from autovoi.core.grid import Grid, transform, translation
from autovoi.core.kernels import inline, kernel
from autovoi.core.regions import Region

Point = tuple[float, float, float]
Cell = tuple[int, int, int]
Row = tuple[float, float, float, float]

# In the kernels, cell (i, j, k) spans [i, i + 1) and so on.
_TO_CORNERS = translation([0.5, 0.5, 0.5])
_CUBE = np.mgrid[:2, :2, :2].reshape(3, -1).T


@inline
def _row(m: np.ndarray, index: int) -> Row:
    return m[index, 0], m[index, 1], m[index, 2], m[index, 3]


@inline
def _coordinate(row: Row, points: np.ndarray, index: int) -> float:
    i = np.uint64(index)
    return row[0] * points[i, 0] + row[1] * points[i, 1] + row[2] * points[i, 2] + row[3]


@inline
def _local(rows: tuple[Row, Row, Row], points: np.ndarray, i: int) -> Point:
    return _coordinate(rows[0], points, i), _coordinate(rows[1], points, i), _coordinate(rows[2], points, i)


@inline
def _sides(points: np.ndarray, index: int, bounds: tuple[Point, Point]) -> int:
    """One bit for each face of a box that the point is beyond."""
    i, (low, high) = np.uint64(index), bounds
    x, y, z = points[i, 0], points[i, 1], points[i, 2]
    return (
        (x < low[0]) + 2 * (x > high[0]) + 4 * (y < low[1]) + 8 * (y > high[1]) + 16 * (z < low[2]) + 32 * (z > high[2])
    )


@inline
def _clipped(a: Point, b: Point, shape: Cell) -> tuple[float, float]:
    """The range of t in which a + t (b - a) is inside the grid; it is empty if the first is larger."""
    enter, leave = 0.0, 1.0
    for axis in range(3):
        if max(a[axis], b[axis]) < 0 or min(a[axis], b[axis]) >= shape[axis]:
            return 1.0, 0.0
        if min(a[axis], b[axis]) < 0 or max(a[axis], b[axis]) > shape[axis]:
            low, high = -a[axis] / (b[axis] - a[axis]), (shape[axis] - a[axis]) / (b[axis] - a[axis])
            enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
    return enter, leave


@inline
def _cell_at(a: Point, b: Point, t: float, shape: Cell) -> Cell:
    return (
        max(min(int(a[0] + t * (b[0] - a[0])), shape[0] - 1), 0),
        max(min(int(a[1] + t * (b[1] - a[1])), shape[1] - 1), 0),
        max(min(int(a[2] + t * (b[2] - a[2])), shape[2] - 1), 0),
    )


@inline
def _next_cell(a: Point, b: Point, cell: Cell, goal: Cell) -> Cell:
    """The cell that the segment enters next on its way to `goal` (Amanatides and Woo 1987)."""
    soonest, chosen = np.inf, -1
    for axis in range(3):
        if cell[axis] != goal[axis]:
            t = (cell[axis] + (goal[axis] > cell[axis]) - a[axis]) / (b[axis] - a[axis])
            if chosen < 0 or t < soonest:
                soonest, chosen = t, axis
    step = 1 if goal[chosen] > cell[chosen] else -1
    return cell[0] + step * (chosen == 0), cell[1] + step * (chosen == 1), cell[2] + step * (chosen == 2)


@kernel()
def _cross_sheet(points: np.ndarray, runs: np.ndarray, m: np.ndarray, cells: np.ndarray, met: np.ndarray) -> None:
    rows = (_row(m, 0), _row(m, 1), _row(m, 2))
    for line in range(len(runs)):
        after = _coordinate(rows[2], points, runs[line, 0]) - 0.5
        for i in range(runs[line, 0] + 1, runs[line, 1]):
            before, after = after, _coordinate(rows[2], points, i) - 0.5
            if before * after <= 0 and before != after:
                a, b, t = _local(rows, points, i - 1), _local(rows, points, i), before / (before - after)
                u, v = a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1])
                if 0 <= u < cells.shape[0] and 0 <= v < cells.shape[1] and cells[int(u), int(v), 0]:
                    met[line] = True
                    break


@kernel()
def _enter_solid(
    points: np.ndarray, runs: np.ndarray, m: np.ndarray, bounds: tuple[Point, Point], cells: np.ndarray, met: np.ndarray
) -> None:
    """`bounds` are the corners of a box around the region, in the points' own coordinates."""
    rows, shape = (_row(m, 0), _row(m, 1), _row(m, 2)), cells.shape
    for line in range(len(runs)):
        sides = -1
        for i in range(runs[line, 0], runs[line, 1]):
            before, sides = sides, _sides(points, i, bounds)
            if before & sides:  # both ends lie beyond one face, as most do
                continue
            a, b = _local(rows, points, max(i - 1, runs[line, 0])), _local(rows, points, i)
            enter, leave = _clipped(a, b, shape)
            if enter <= leave:
                cell, goal = _cell_at(a, b, enter, shape), _cell_at(a, b, leave, shape)
                while not cells[cell] and cell != goal:
                    cell = _next_cell(a, b, cell, goal)
                if cells[cell]:
                    met[line] = True
                    break


@kernel()
def _visit(
    points: np.ndarray, offsets: np.ndarray, m: np.ndarray, seen: np.ndarray, out: np.ndarray, ends: np.ndarray
) -> None:
    """Write the voxels of each line to `out` while there is room, and the running count to `ends` regardless."""
    rows, shape, used = (_row(m, 0), _row(m, 1), _row(m, 2)), seen.shape, 0
    for line in range(len(offsets) - 1):
        b, cell = _local(rows, points, offsets[line]), (-9, -9, -9)
        for i in range(offsets[line], offsets[line + 1]):
            a, b = b, _local(rows, points, i)
            inside = (b[0] >= 0) & (b[0] < shape[0]) & (b[1] >= 0) & (b[1] < shape[1]) & (b[2] >= 0) & (b[2] < shape[2])
            x, y, z = int(b[0]), int(b[1]), int(b[2])
            # Most steps stay in a cell or cross one face. The processor cannot foresee which, so both go one way.
            if inside & (abs(x - cell[0]) + abs(y - cell[1]) + abs(z - cell[2]) <= 1) & (used < len(out)):
                cell, out[used] = (x, y, z), (x * shape[1] + y) * shape[2] + z
                used += seen[cell] != line + 1
                seen[cell] = line + 1
                continue
            enter, leave = _clipped(a, b, shape)
            if not enter <= leave:
                continue
            cell, goal = _cell_at(a, b, enter, shape), _cell_at(a, b, leave, shape)
            while True:
                if seen[cell] != line + 1:
                    seen[cell] = line + 1
                    if used < len(out):
                        out[used] = (cell[0] * shape[1] + cell[1]) * shape[2] + cell[2]
                    used += 1
                if cell == goal:
                    break
                cell = _next_cell(a, b, cell, goal)
            if not inside:
                cell = (-9, -9, -9)
        ends[line + 1] = used


def runs_meet(points: np.ndarray, runs: np.ndarray, to_ras: np.ndarray, region: Region) -> np.ndarray:
    """Whether each (start, stop) run of `points` meets `region`."""
    met = np.zeros(len(runs), bool)
    runs, to_cells = np.ascontiguousarray(runs), _TO_CORNERS @ region.grid.inverse @ to_ras
    if region.flat:
        _cross_sheet(points, runs, to_cells, region.cells, met)
    else:
        corners = transform(np.linalg.inv(to_cells), _CUBE * region.grid.shape)
        low, high = (corners.min(axis=0) - 1e-3).astype(np.float32), (corners.max(axis=0) + 1e-3).astype(np.float32)
        _enter_solid(points, runs, to_cells, (tuple(low), tuple(high)), region.cells, met)
    return met


def meets(lines: Streamlines, region: Region) -> np.ndarray:
    return runs_meet(lines.points_ras, lines.runs, np.eye(4), region)


@dataclass(frozen=True, eq=False)
class Visits:
    """The distinct voxels of each fibre in the order it meets them: `voxels[offsets[i]:offsets[i + 1]]`."""

    voxels: np.ndarray
    offsets: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["Visits"]) -> "Visits":
        counts = np.concatenate([np.empty(0, np.int64), *(np.diff(part.offsets) for part in parts)])
        return cls(np.concatenate([np.empty(0, np.int32), *(part.voxels for part in parts)]), offsets_of(counts))

    def where(self, kept: np.ndarray) -> "Visits":
        """Only the entries of `voxels` marked in `kept`."""
        return Visits(self.voxels[kept], offsets_of(kept)[self.offsets])

    @property
    def fibres(self) -> np.ndarray:
        """The fibre of each entry of `voxels`."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """For each fibre, the mean of `values`, which has one per entry of `voxels`."""
        return np.bincount(self.fibres, values, len(self.offsets) - 1) / np.maximum(np.diff(self.offsets), 1)


def visits(lines: Streamlines, grid: Grid) -> Visits:
    offsets, room = np.zeros(len(lines) + 1, np.int64), len(lines.points_ras)
    while True:
        voxels = np.empty(room, np.int32)
        _visit(
            lines.points_ras, lines.offsets, _TO_CORNERS @ grid.inverse, np.zeros(grid.shape, np.int32), voxels, offsets
        )
        if offsets[-1] <= room:
            return Visits(voxels[: offsets[-1]], offsets)
        room = int(offsets[-1])


_last_occupancy: WeakKeyDictionary[Streamlines, tuple[Grid, bytes, np.ndarray, np.ndarray]] = WeakKeyDictionary()
"""A tract's extent, its measures and its mask all ask for the same."""


def occupancy(lines: Streamlines, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The voxels that fibres pass through, and how many pass through each."""
    known = _last_occupancy.get(lines)
    if known is None or known[0] is not grid or known[1] != sample_of(lines):
        known = grid, sample_of(lines), *np.unique(visits(lines, grid).voxels, return_counts=True)
        _last_occupancy[lines] = known
    return known[2].copy(), known[3].copy()
