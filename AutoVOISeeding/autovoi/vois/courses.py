"""A VOI's course, which says how its bundle runs in a voxel that it shares with others.

An edit of the voxels leaves the course as it is, and a VOI that was joined from several has the course of each.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from autovoi.bundles.nodes import places_along
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.core.morphology import grown
from autovoi.models.dti import DTI

POINTS = 12
_NODES = 4 * POINTS
_REACHED_BY = 0.9  # of a bundle's probes, at each of the places that count as its ends
_MARGIN_MM = 5.0  # in an adult, by which fibres may leave the VOI: probes keep to a bundle's strongest part


@dataclass(frozen=True, eq=False)
class VoiCourse:
    points_ras: np.ndarray
    """(POINTS, 3), along the bundle's middle."""
    radii_mm: np.ndarray
    """How far the bundle reaches from each point."""
    ends_mm: np.ndarray
    """The two places along it, between which most of its fibres run."""

    @classmethod
    def of(cls, points_ras: np.ndarray, probes_ras: np.ndarray, centres_ras: np.ndarray) -> "VoiCourse":
        """From a bundle's middle, its (n, points, 3) probes, and the centres of its voxels."""
        course = cls(points_ras.round(2), np.zeros(POINTS), np.zeros(2))
        nearest, distances = course._from_points(centres_ras)
        np.maximum.at(course.radii_mm, nearest, np.ceil(10 * distances) / 10)
        first, last = np.sort(course.places_mm(probes_ras[:, [0, -1]]), axis=1).T
        return replace(
            course, ends_mm=np.round([np.quantile(first, _REACHED_BY), np.quantile(last, 1 - _REACHED_BY)], 1)
        )

    @cached_property
    def _line_ras(self) -> np.ndarray:
        return Streamlines.of([self.points_ras]).resampled(_NODES)[0].astype(float)

    @cached_property
    def _step_mm(self) -> float:
        return max(float(np.linalg.norm(np.diff(self._line_ras, axis=0), axis=1).mean()), 1e-6)

    @cached_property
    def _tangents(self) -> np.ndarray:
        tangents = np.gradient(self._line_ras, axis=0)
        return tangents / np.maximum(np.linalg.norm(tangents, axis=1, keepdims=True), 1e-12)

    def places_mm(self, points_ras: np.ndarray) -> np.ndarray:
        """How far along the course each point lies. Beyond either end it goes straight on."""
        return places_along(points_ras, self._line_ras) * self._step_mm

    def directions_at(self, places_mm: np.ndarray) -> np.ndarray:
        return self._tangents[np.clip(np.rint(places_mm / self._step_mm), 0, _NODES - 1).astype(int)]

    def _from_points(self, centres_ras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each of some places, the course's nearest point and its distance from that."""
        nearest = np.clip(np.rint(places_along(centres_ras, self.points_ras)), 0, POINTS - 1).astype(int)
        return nearest, np.linalg.norm(centres_ras - self.points_ras[nearest], axis=1)

    def beyond_mm(self, centres_ras: np.ndarray) -> np.ndarray:
        """How far each of some places lies outside the bundle; negative inside it."""
        nearest, distances = self._from_points(centres_ras)
        return distances - self.radii_mm[nearest]


@dataclass(frozen=True, eq=False)
class Part:
    """The voxels of a VOI that lie along one of its courses."""

    voxels: np.ndarray
    course: VoiCourse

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
        return rows, self.course.directions_at(self.course.places_mm(grid.centres_ras(dti.voxels[rows])))


def parts_of(voxels: np.ndarray, courses: tuple[VoiCourse, ...], grid: Grid) -> list[Part]:
    """A voxel belongs to every course that reaches it. One that was painted beyond them all goes to the nearest."""
    if len(courses) < 2:
        return [Part(voxels, course) for course in courses if len(voxels)]
    centres = grid.centres_ras(voxels)
    beyond = [course.beyond_mm(centres) for course in courses]
    limit = np.maximum(np.min(beyond, axis=0), 0)
    parts = [Part(voxels[own <= limit], course) for course, own in zip(courses, beyond, strict=True)]
    return [part for part in parts if len(part.voxels)]
