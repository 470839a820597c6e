"""Seeding and reception planes: a VOI's own cross-sections (the paper's section 2.3.3)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from autovoi.core.grid import Grid, translation
from autovoi.core.regions import Region, frame_around

_END_SHARE = 0.28  # of a VOI's volume, that lies beyond each tilted reception plane
_LEAST_INSET, _MOST_INSET = 0.04, 0.3  # of a whole bundle's length, that lies beyond each reception plane
_TIP = 0.02  # of such a VOI's volume, that does not count towards its length at either end
_MARGIN = 2  # cells around a tilted plane, for the fibres at the VOI's edge


@dataclass(frozen=True, eq=False)
class Planes:
    """Where a VOI's fibres start, and what they must cross.

    Attributes:
        seeding: The flat voxel numbers of each seeding plane.
        reception: The two reception planes; None if the VOI is too short for two.
    """

    seeding: tuple[np.ndarray, ...]
    reception: tuple[Region, Region] | None

    @property
    def seeded_voxels(self) -> np.ndarray:
        return np.concatenate([np.empty(0, np.int64), *self.seeding])


def seeding_positions(length: int, percent: float) -> np.ndarray:
    """Which of `length` slices are seeded: the middle one, and the others evenly spaced to both sides."""
    count = min(max(int(length * percent / 100 + 0.5), 1), length)
    steps = np.arange(count) - count // 2
    return np.clip(length // 2 + np.floor(steps * length / count + 0.5).astype(int), 0, length - 1)


def reception_positions(areas: np.ndarray) -> tuple[int, int] | None:
    """The largest cross-section on each side of the middle one; ties go outward."""
    middle = len(areas) // 2
    if len(areas) < 3:
        return None
    return int(np.argmax(areas[:middle])), len(areas) - 1 - int(np.argmax(areas[:middle:-1]))


def _cross_section(indices: np.ndarray, axis: int, grid: Grid) -> Region:
    """An ROI one voxel thick, as the seeding planes are, with its last axis across the slice."""
    order = [(axis + 1) % 3, (axis + 2) % 3, axis]
    corner = indices.min(axis=0)
    local = (indices - corner)[:, order]
    cells = np.zeros(local.max(axis=0) + 1, bool)
    cells[tuple(local.T)] = True
    return Region(Grid(cells.shape, (grid.affine @ translation(corner))[:, [*order, 3]]), cells)


def place_planes(voxels: np.ndarray, axis: int, grid: Grid, percent: float) -> Planes:
    """Planes on the grid slices across `axis`."""
    if not len(voxels):
        return Planes((), None)
    indices = grid.indices(voxels)
    _, slices, areas = np.unique(indices[:, axis], return_inverse=True, return_counts=True)
    seeding = tuple(voxels[slices == position] for position in seeding_positions(len(areas), percent))
    positions = reception_positions(areas)
    if positions is None:
        return Planes(seeding, None)
    first, second = (_cross_section(indices[slices == position], axis, grid) for position in positions)
    return Planes(seeding, (first, second))


def _tilted_section(centres_ras: np.ndarray, axis_ras: np.ndarray, cell_mm: float) -> Region:
    """An ROI one cell thick across `axis_ras` that covers `centres_ras` with a margin."""
    frame = frame_around(axis_ras)
    local = centres_ras @ frame
    corner = local[:, :2].min(axis=0) - _MARGIN * cell_mm
    places = np.round((local[:, :2] - corner) / cell_mm).astype(int)
    cells = np.zeros(places.max(axis=0) + 1 + _MARGIN, bool)
    cells[tuple(places.T)] = True
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = frame * cell_mm, frame @ [*corner, local[:, 2].mean()]
    for _ in range(_MARGIN):
        before = cells.copy()
        cells[1:] |= before[:-1]
        cells[:-1] |= before[1:]
        cells[:, 1:] |= before[:, :-1]
        cells[:, :-1] |= before[:, 1:]
    return Region(Grid((*cells.shape, 1), affine), np.array(cells[..., None], order="C"))


def place_tilted_planes(voxels: np.ndarray, axis_ras: np.ndarray, grid: Grid, percent: float) -> Planes:
    """Planes across a VOI's own axis. The reception planes cut off a fixed share of its volume at each end."""
    if not len(voxels):
        return Planes((), None)
    centres, thickness = grid.centres_ras(voxels), float(np.linalg.norm(axis_ras @ grid.affine[:3, :3]))
    heights = (grid.indices(voxels) - grid.indices(voxels[:1])) @ (axis_ras @ grid.affine[:3, :3]) / thickness
    _, slices = np.unique(np.floor(heights - heights.min() + 0.5), return_inverse=True)
    length = int(slices.max()) + 1
    seeding = tuple(voxels[slices == position] for position in seeding_positions(length, percent))
    if length < 3:
        return Planes(seeding, None)
    low, high = np.quantile(slices, [_END_SHARE, 1 - _END_SHARE], method="nearest")
    low = min(low, length - 3)
    first, second = (
        _tilted_section(centres[slices == position], axis_ras, grid.voxel_mm) for position in (low, max(high, low + 2))
    )
    return Planes(seeding, (first, second))


def place_planes_along(
    voxels: np.ndarray,
    places_mm: np.ndarray,
    directions_at: Callable[[np.ndarray], np.ndarray],
    ends_mm: np.ndarray,
    grid: Grid,
    percent: float,
) -> Planes:
    """Planes across a course that bends, from each voxel's place along it.

    The reception planes lie at `ends_mm`, unless the voxels end elsewhere, as after an edit.
    """
    order = np.argsort(places_mm, kind="stable")
    voxels, places_mm = voxels[order], places_mm[order]
    starts = np.flatnonzero(np.diff(np.floor(places_mm / grid.voxel_mm), prepend=-np.inf))
    stops = np.append(starts[1:], len(voxels))
    seeding = tuple(np.sort(voxels[starts[one] : stops[one]]) for one in seeding_positions(len(starts), percent))
    if len(starts) < 3:
        return Planes(seeding, None)
    # A few voxels that stick out must not draw a plane to where no fibre reaches.
    tip = int(_TIP * len(voxels))
    first, last = places_mm[tip], places_mm[-1 - tip]
    least, most = _LEAST_INSET * (last - first), _MOST_INSET * (last - first)
    wanted = [np.clip(ends_mm[0], first + least, first + most), np.clip(ends_mm[1], last - most, last - least)]
    low, high = np.searchsorted(places_mm[starts], wanted, "right") - 1
    low = min(low, len(starts) - 3)
    one, other = (slice(starts[position], stops[position]) for position in (low, max(high, low + 2)))

    def across(section: slice) -> Region:
        direction = directions_at(places_mm[section]).mean(axis=0)
        return _tilted_section(grid.centres_ras(voxels[section]), direction, grid.voxel_mm)

    return Planes(seeding, (across(one), across(other)))
