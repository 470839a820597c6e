"""A VOI's course, which says how its bundle runs in a voxel that it shares with others.

A course is (POINTS, 4): points in world RAS along the bundle's middle, each with the bundle's reach from there, in mm.
An edit of the voxels leaves it as it is, and a VOI that was joined from several has the course of each.
"""

from dataclasses import dataclass

import numpy as np

from autovoi.bundles.nodes import places_along
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.core.morphology import grown
from autovoi.models.dti import DTI

POINTS = 12
_NODES = 4 * POINTS
_MARGIN_MM = 4.5  # in an adult, by which fibres may leave the VOI: probes keep to a bundle's strongest part


@dataclass(frozen=True, eq=False)
class Part:
    """The voxels of a VOI that lie along one of its courses."""

    voxels: np.ndarray
    line_ras: np.ndarray
    """(nodes, 3), evenly spaced."""

    def places_mm(self, voxels: np.ndarray, grid: Grid) -> np.ndarray:
        """How far along the line each voxel lies. Beyond either end the line goes straight on."""
        return places_along(grid.centres_ras(voxels), self.line_ras) * self._step_mm

    @property
    def _step_mm(self) -> float:
        return max(float(np.linalg.norm(np.diff(self.line_ras, axis=0), axis=1).mean()), 1e-6)

    def nodes_at(self, places_mm: np.ndarray) -> np.ndarray:
        return np.clip(np.rint(places_mm / self._step_mm), 0, len(self.line_ras) - 1).astype(int)

    def directions_at(self, places_mm: np.ndarray) -> np.ndarray:
        tangents = np.gradient(self.line_ras, axis=0)
        tangents /= np.maximum(np.linalg.norm(tangents, axis=1, keepdims=True), 1e-12)
        return tangents[self.nodes_at(places_mm)]

    def corridor(self, dti: DTI) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the brain that its fibres may enter, and its direction in each."""
        grid = dti.grid
        steps = np.maximum(np.rint(_MARGIN_MM * dti.scale / grid.spacing), 1).astype(int)
        indices = grid.indices(self.voxels)
        low, high = np.maximum(indices.min(axis=0) - steps, 0), np.minimum(indices.max(axis=0) + steps + 1, grid.shape)
        inside = np.zeros(high - low, bool)
        inside[tuple((indices - low).T)] = True
        rows = dti.rows[:-1].reshape(grid.shape)[tuple(map(slice, low, high))][grown(inside, steps)]
        rows = rows[rows >= 0]
        return rows, self.directions_at(self.places_mm(dti.voxels[rows], grid))


def _line_of(points_ras: np.ndarray) -> np.ndarray:
    return Streamlines.of([points_ras[:, :3]]).resampled(_NODES)[0].astype(float)


def _from_points(centres_ras: np.ndarray, course: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of some places, the course's nearest point and its distance from that."""
    nearest = np.clip(np.rint(places_along(centres_ras, course[:, :3])), 0, POINTS - 1).astype(int)
    return nearest, np.linalg.norm(centres_ras - course[nearest, :3], axis=1)


def course_of(line_ras: np.ndarray, voxels: np.ndarray, grid: Grid) -> np.ndarray:
    """For a bundle with this middle and these voxels. It is rounded, so that a scene keeps it exactly."""
    course = np.column_stack([line_ras, np.zeros(POINTS)]).round(2)
    nearest, distances = _from_points(grid.centres_ras(voxels), course)
    np.maximum.at(course[:, 3], nearest, np.ceil(10 * distances) / 10)
    return course


def parts_of(voxels: np.ndarray, courses: tuple[np.ndarray, ...], grid: Grid) -> list[Part]:
    """A voxel belongs to every course that reaches it. One that was painted beyond them all goes to the nearest."""
    if len(courses) < 2:
        return [Part(voxels, _line_of(course)) for course in courses if len(voxels)]
    centres, beyond = grid.centres_ras(voxels), []
    for course in courses:
        nearest, distances = _from_points(centres, course)
        beyond.append(distances - course[nearest, 3])
    limit = np.maximum(np.min(beyond, axis=0), 0)
    parts = [Part(voxels[own <= limit], _line_of(course)) for course, own in zip(courses, beyond, strict=True)]
    return [part for part in parts if len(part.voxels)]
