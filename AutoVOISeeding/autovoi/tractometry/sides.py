"""A tract's tissue against its twin's, place by place.

Fibres go round a lesion, so their own profile hides it. The places are therefore those of the twin's fibres, mirrored.
Healthy sides agree closely in the middle of a deep tract and hardly at all among the gyri, and the limits follow that.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts only on first use, which spares start-up time

from autovoi.bundles.bundle import Bundle
from autovoi.bundles.nodes import NODES, Course, places_along
from autovoi.core.kernels import kernel
from autovoi.models.dti import DTI
from autovoi.models.tensors import mean_diffusivity
from autovoi.tractometry.body import Body
from autovoi.tractometry.profiles import MOST_FIBRES

_WINDOW_MM = 4.5  # the deviation of the Gaussian around each place; it suits a lesion of 15 mm or more
_SLACK_MM = 3.0  # by which a mirror image may miss, so the best of the places that far off counts
_SHIFTS = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
_SPACING_MM = 3.5  # between the places that are judged
_LEAST_WEIGHED, _LEAST_JUDGED = 0.1, 0.3  # of the usual length of the twin's fibres in a voxel
END_NODES = 8  # are not judged, since they lie in the cortex
_LEAST_IN_BRAIN = 0.9  # of a window
_LINE_SMOOTHING_NODES = 15.0  # a registration bends a centre line round a lesion, and the places must not follow
_MOST_UNLIKE = 0.2  # of their length, by which two centre lines may miss being mirror images

# What healthy sides explain, as the logarithm of a ratio. It was set on five healthy heads.
_LEAST_LIMIT = 0.25
_FA_LIMIT, _DEEP_FA, _PER_FA = 0.35, 0.6, 3.0  # where the atlas has that FA; it grows exponentially as that falls
_MIDDLE_MM, _OFF_MIDDLE_POWER = 8.0, 0.8  # it also grows with the distance from the centre line, beyond that
_MD_LIMIT = 0.3
_NOISE_DEVIATIONS = 4.0  # a brain has thousands of places


class Difference(NamedTuple):
    """Of one measure, at the place where it is furthest beyond its limit."""

    measure: str
    score: float
    value: float
    expected: float
    place_ras: np.ndarray
    node: int
    """Counted from 0."""
    nodes: tuple[int, int]
    """The first and last of the stretch around it that differs."""


def has_two_halves(course: Course) -> bool:
    """Whether it joins like places of the two hemispheres, so that each half is the other's twin."""
    first, last = course.ends
    return first.startswith("left ") and last == first.replace("left", "right", 1)


@kernel()
def _window_sums(
    centres: np.ndarray, points: np.ndarray, weights: np.ndarray, values: np.ndarray, deviation: float
) -> tuple[np.ndarray, np.ndarray]:
    """Around each centre: the weighted sums of the (points, n) values, and the sum of the squared weights."""
    sums, squares = np.zeros((len(centres), values.shape[1]), np.float32), np.zeros(len(centres))
    reach = 2.5 * deviation
    for centre in range(len(centres)):
        x, y, z = centres[centre, 0], centres[centre, 1], centres[centre, 2]
        for i in range(len(points)):
            squared = (points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2 + (points[i, 2] - z) ** 2
            if squared < reach**2:
                weight = np.float32(weights[i] * np.exp(-squared / (2 * deviation**2)))
                squares[centre] += weight**2
                for n in range(values.shape[1]):
                    sums[centre, n] += weight * values[i, n]
    return sums, squares


def _reflection(from_line: np.ndarray, to_line: np.ndarray) -> np.ndarray:
    across = from_line - to_line
    normal = np.linalg.eigh(across.T @ across)[1][:, -1]
    return np.eye(3) - 2 * np.outer(normal, normal)


def are_mirror_images(line: np.ndarray, other: np.ndarray) -> bool:
    """In a user's own atlas, the two sides' centre lines may run opposite ways, or have nothing in common."""
    middle = (line + other).mean(axis=0) / 2
    misses = other - middle - (line - middle) @ _reflection(line, other)
    length = np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
    return bool(np.linalg.norm(misses, axis=1).mean() < _MOST_UNLIKE * length)


def _mirrored(points: np.ndarray, nodes: np.ndarray, from_line: np.ndarray, to_line: np.ndarray) -> np.ndarray:
    """Reflected, and then moved as the nearest node must be. The two lines know of a tilted or a shifted midline."""
    reflection = _reflection(from_line, to_line)
    moves = to_line - from_line @ reflection
    moves = scipy.ndimage.gaussian_filter1d(moves, _LINE_SMOOTHING_NODES, axis=0, mode="nearest")
    return points @ reflection + moves[nodes]


def _noise(values: np.ndarray, body: Body, dti: DTI) -> float:
    """Of one voxel. A tract hardly changes from one voxel to the next along it, so what does is noise."""
    points = dti.grid.centres_ras(dti.voxels[body.rows])
    ahead = dti.rows[dti.grid.voxels_at(points + dti.grid.spacing.max() * body.directions)]
    differences = np.abs(values[ahead] - values[body.rows])[ahead >= 0]
    return float(1.4826 * np.median(differences) / np.sqrt(2)) if len(differences) else np.inf


@dataclass(frozen=True, eq=False)
class Places:
    """Where a tract is judged. Each array has a value for each place."""

    points_ras: np.ndarray
    nodes: np.ndarray
    own: dict[str, np.ndarray]
    """By measure, (places, shifts), the first of which is no shift."""
    twins: dict[str, np.ndarray]
    noise: dict[str, np.ndarray]
    """The standard error of the difference."""
    usual_fa: np.ndarray
    off_middle_mm: np.ndarray


class Sides:
    def __init__(self, dti: DTI, usual_fa: np.ndarray) -> None:
        """`usual_fa` is the atlas's at each voxel of the brain, in hundredths."""
        self._dti, self._usual_fa = dti, usual_fa / 100
        self._values = {"fa": dti.brain_fa, "md": mean_diffusivity(dti.brain_tensors)}

    def places(self, line: np.ndarray, twin: Bundle, twin_line: np.ndarray) -> Places:
        dti, body = self._dti, Body.of(twin.fibres.thinned(MOST_FIBRES), self._dti)
        weights = np.minimum(body.lengths_mm / body.usual_length_mm(), 1)
        kept = weights > _LEAST_WEIGHED
        body, weights = Body(body.rows[kept], body.lengths_mm[kept], body.directions[kept]), weights[kept]
        points = dti.grid.centres_ras(dti.voxels[body.rows])
        nodes = np.clip(np.rint(places_along(points, twin_line)), 0, NODES - 1).astype(int)
        mirrored = _mirrored(points, nodes, twin_line, line)
        rows = dti.rows[dti.grid.voxels_at(mirrored[:, None] + _SLACK_MM * dti.scale * _SHIFTS)]

        judged = np.flatnonzero((weights > _LEAST_JUDGED) & (np.minimum(nodes, NODES - 1 - nodes) >= END_NODES))
        cells = (points[judged] // (_SPACING_MM * dti.scale)).astype(np.int64) @ [2**40, 2**20, 1]
        judged = judged[np.unique(cells, return_index=True)[1]]
        # Each has the twin's voxel first, and then the tract's own at each shift.
        both = np.column_stack([body.rows, rows])
        stacked = np.hstack([both >= 0, *(values[both] * (both >= 0) for values in self._values.values())])
        sums, squares = _window_sums(points[judged], points, weights, stacked.astype("f4"), _WINDOW_MM * dti.scale)
        whole = sums[:, 1] > _LEAST_IN_BRAIN * sums[:, 0]
        judged, (totals, *of_measures) = judged[whole], np.split(sums[whole], 1 + len(self._values), axis=1)
        with np.errstate(invalid="ignore"):
            means = {name: each / totals for name, each in zip(self._values, of_measures, strict=True)}
        of_noise = np.sqrt(2 * squares[whole]) / totals[:, 0]
        return Places(
            mirrored[judged],
            nodes[judged],
            {name: values[:, 1:] for name, values in means.items()},
            {name: values[:, 0] for name, values in means.items()},
            {name: of_noise * _noise(values, body, dti) for name, values in self._values.items()},
            self._usual_fa[both[judged, :2]].mean(axis=1),
            np.linalg.norm(points[judged] - twin_line[nodes[judged]], axis=1) / dti.scale,
        )

    def scores(self, places: Places) -> Iterator[tuple[str, np.ndarray]]:
        """For each measure, how many times over its limit it is lower than the twin's at each place."""
        off_middle = np.maximum(places.off_middle_mm / _MIDDLE_MM, 1) ** _OFF_MIDDLE_POWER
        of_fa = np.maximum(_FA_LIMIT * np.exp(_PER_FA * (_DEEP_FA - places.usual_fa)) * off_middle, _LEAST_LIMIT)
        # Fluid beside the twin raises its MD, so the tract's must also be below that of all white matter.
        expected = places.twins | {"md": np.minimum(places.twins["md"], self._dti.usual_diffusivity)}
        for measure, healthy in (("fa", of_fa), ("md", _MD_LIMIT)):
            with np.errstate(all="ignore"):
                limits = np.hypot(healthy, _NOISE_DEVIATIONS * places.noise[measure] / expected[measure])
                best = np.maximum(np.fmax.reduce(places.own[measure], axis=1), 0.01 * expected[measure])
                yield measure, np.nan_to_num(np.log(expected[measure] / best) / limits)

    def _around(self, middle: int, points: np.ndarray, losses: np.ndarray) -> np.ndarray:
        """The places that are joined to `middle` and have half of its loss. The window blurs, but keeps that width."""
        lossy = np.flatnonzero(losses >= losses[middle] / 2)
        touching = scipy.spatial.distance.cdist(points[lossy], points[lossy]) < 2 * _SPACING_MM * self._dti.scale
        groups = scipy.sparse.csgraph.connected_components(touching)[1]
        return lossy[groups == groups[lossy == middle]]

    def differences(self, line: np.ndarray, twin: Bundle, twin_line: np.ndarray) -> Iterator[Difference]:
        """Of the tract that has this centre line. The twin's must have the matching nodes."""
        places = self.places(line, twin, twin_line)
        for measure, scores in self.scores(places):
            if not (scores >= 1).any():
                continue
            own, twins, points = places.own[measure][:, 0], places.twins[measure], places.points_ras
            reach_mm, worst = 2 * _WINDOW_MM * self._dti.scale, scores.argmax()
            # The score is greatest where the limit is least, which may be the lesion's edge. Its middle is told.
            near = np.flatnonzero((scores >= 1) & (np.linalg.norm(points - points[worst], axis=1) <= reach_mm))
            middle = near[np.argmin(own[near] / twins[near])]
            nodes = places.nodes[self._around(middle, points, 1 - own / twins)]
            values = float(scores[worst]), float(own[middle]), float(twins[middle])
            stretch = int(nodes.min()), int(nodes.max())
            yield Difference(measure, *values, points[middle], int(places.nodes[middle]), stretch)
