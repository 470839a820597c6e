"""Pruning and merging through crossings. Regions grow into strands along their probes, and strands merge by course.

A strand runs from end to end, so no merge has to find the way through a crossing, and VOIs may share any voxel.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy  # loads its parts only on first use, which spares start-up time

from autovoi.bundles.cleaning import body_of
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.kernels import kernel
from autovoi.core.work import Work, spans
from autovoi.models.dti import DTI
from autovoi.vois.courses import POINTS, VoiCourse
from autovoi.vois.merge import Hierarchy, agglomerate
from autovoi.vois.populations import LAYERS
from autovoi.vois.probes import Probes
from autovoi.vois.refine import MOST_SUGGESTED
from autovoi.vois.voi import Voi

_MOST_STRANDS, _FEWEST_PROBES, _REFINEMENTS = 1000, 8, 3
_REACH = 500  # whole numbers up to this keep the sums of `_nearest` exact in float32, whatever their order
_NEIGHBOURS = 12  # strands that each may merge with at first
_NEAR, _STRONGER = 0.1, 2  # a course so near (of its length) to one with twice its probes is only a length of that
_SAME_BUNDLE = 0.1  # of their length: two courses that are nowhere farther apart are strips of one bundle
_WEAKEST = 0.1  # of the probes of a usual bundle. A weaker one is a few probes that took the same wrong turn
_SIZE_PENALTY = 0.25  # small bundles merge first, or one large one would swallow its neighbours in turn
_LATER = 1e12  # a cost above that of any two strips


def _sums(lines: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of the (n, points, 3) lines of each group."""
    members = scipy.sparse.csr_matrix((np.ones(len(groups)), (groups, np.arange(len(groups)))))
    return (members @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:])


def _turned_like(lines: np.ndarray, models: np.ndarray) -> np.ndarray:
    """Each line the way round in which it lies nearer to its model."""
    backwards = np.einsum("...ij,...ij->...", lines - lines[..., ::-1, :], models) < 0
    return np.where(backwards[..., None, None], lines[..., ::-1, :], lines)


def _nearest(lines: np.ndarray, courses: np.ndarray, work: Work) -> np.ndarray:
    """The nearest course to each line, either way round. Both are in whole numbers."""
    both_ways = np.concatenate([courses, courses[:, ::-1]]).reshape(2 * len(courses), -1).astype(np.float32)
    halves = (both_ways**2).sum(axis=1) / 2

    def nearest(span: slice) -> np.ndarray:
        products = lines[span].reshape(-1, both_ways.shape[1]) @ both_ways.T
        products -= halves
        return products.argmax(axis=1) % len(courses)

    return np.concatenate(work.map(nearest, spans(len(lines), 256), counted=False))


def _strands_of(lines: np.ndarray, regions: np.ndarray, work: Work) -> np.ndarray:
    """Each probe's strand. It starts in the region at its middle, and moves to the strand that it runs most like."""
    centred = lines - lines.mean(axis=(0, 1), dtype=float)
    lines = np.round(centred * _REACH / np.abs(centred).max()).astype(np.float32)
    _, firsts, strands = np.unique(regions, return_index=True, return_inverse=True)
    courses, fewest = lines[firsts], _FEWEST_PROBES // 2
    for _ in range(_REFINEMENTS):
        sizes = np.bincount(strands)
        kept = np.argsort(-sizes, kind="stable")[: int(np.clip(np.sum(sizes >= fewest), 1, _MOST_STRANDS))]
        courses = np.round(_sums(_turned_like(lines, courses[strands]), strands)[kept] / sizes[kept, None, None])
        strands, fewest = _nearest(lines, courses, work), _FEWEST_PROBES
    return np.unique(strands, return_inverse=True)[1]


def _mean_courses(lines: np.ndarray, groups: np.ndarray) -> np.ndarray:
    courses = lines[np.unique(groups, return_index=True)[1]]
    for _ in range(2):  # the first line of a group may be an odd one
        courses = _sums(_turned_like(lines, courses[groups]), groups) / np.bincount(groups)[:, None, None]
    return courses


@kernel()
def _strips(courses: np.ndarray) -> np.ndarray:
    """For each two courses, whether they are strips of one bundle, one way round or the other."""
    lengths = np.sqrt(((courses[:, 1:] - courses[:, :-1]) ** 2).sum(axis=2)).sum(axis=1)
    strips = np.zeros((len(courses), len(courses)), np.bool_)
    for a in range(len(courses)):
        for b in range(a + 1):
            forwards, backwards = 0.0, 0.0
            for point in range(POINTS):
                x, y, z = courses[a, point]
                u, v, w = courses[b, point]
                forwards = max(forwards, (x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2)
                u, v, w = courses[b, POINTS - 1 - point]
                backwards = max(backwards, (x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2)
            strips[a, b] = strips[b, a] = min(forwards, backwards) < (_SAME_BUNDLE * min(lengths[a], lengths[b])) ** 2
    return strips


def _merges(courses: np.ndarray, sizes: np.ndarray, *, strips_only: bool) -> list[tuple[int, int]]:
    """The strips of each bundle merge first, and then the bundles: the nearest first, and small before large."""
    courses, sizes = courses.copy(), sizes.copy()
    strips = _strips(courses)

    def cost(a: int, others: np.ndarray) -> np.ndarray:
        squared = ((_turned_like(courses[others], courses[a]) - courses[a]) ** 2).sum(axis=2)
        size = sizes[a] * sizes[others] / (sizes[a] + sizes[others])
        are_strips = strips[a, others]
        price = squared.sum(axis=1) * size**_SIZE_PENALTY
        return np.where(are_strips, price, np.inf if strips_only else _LATER + price)

    def absorb(a: int, b: int) -> None:
        share = sizes[b] / (sizes[a] + sizes[b])
        courses[a] += share * (_turned_like(courses[b], courses[a]) - courses[a])
        strips[a] &= strips[b]
        strips[:, a] = strips[a]

    flat, backwards = courses.reshape(len(courses), -1), courses[:, ::-1].reshape(len(courses), -1)
    apart = np.minimum(scipy.spatial.distance.cdist(flat, flat), scipy.spatial.distance.cdist(flat, backwards))
    nearest = np.argsort(apart, axis=1, kind="stable")[:, 1 : 1 + _NEIGHBOURS]
    pairs = np.column_stack([np.indices(nearest.shape)[0].ravel(), nearest.ravel()])
    return agglomerate(pairs, sizes, cost, absorb)


@kernel()
def _lengths_of_others(lines: np.ndarray, near_mm: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Whether each line keeps within its `near_mm` of a line with at least `_STRONGER` times its size."""
    found = np.zeros(len(lines), np.bool_)
    for a in range(len(lines)):
        for b in np.flatnonzero(sizes >= _STRONGER * sizes[a]):
            is_near = True
            for x, y, z in lines[a]:
                is_near = False
                for u, v, w in lines[b]:
                    is_near |= (x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2 < near_mm[a] ** 2
                if not is_near:
                    break
            found[a] |= is_near
    return found


def _in_whole_bundles(courses: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, int]:
    """Which strands are in a bundle that is neither weak nor a length of another, and how many of those there are."""
    strands = np.arange(len(sizes))
    strips = Hierarchy(strands, strands, _merges(courses, sizes, strips_only=True))
    largest, bundles = np.unique(strips.owners(strips.fewest), return_inverse=True)
    probes, lines = np.bincount(bundles, sizes), Streamlines.of(courses[largest])
    whole = ~_lengths_of_others(lines.resampled(3 * POINTS), _NEAR * lines.lengths_mm, probes)
    whole &= probes >= _WEAKEST * np.median(np.repeat(probes[bundles], sizes))
    return whole[bundles], int(whole.sum())


@dataclass(frozen=True, eq=False)
class Strands:
    """A `Hierarchy` of probes, from which the VOIs of any count are made."""

    dti: DTI
    fibres: Streamlines
    lines: np.ndarray
    """The same probes, with `POINTS` points each."""
    hierarchy: Hierarchy
    _made: dict[bytes, tuple[np.ndarray, VoiCourse]] = field(default_factory=dict)

    def _bundle(self, probes: np.ndarray) -> tuple[np.ndarray, VoiCourse]:
        """The voxels and the course of some probes."""
        key, dti = probes[[0, -1]].tobytes() + len(probes).to_bytes(8), self.dti
        if key not in self._made:
            line = _mean_courses(self.lines[probes], np.zeros(len(probes), int))[0]
            voxels = body_of(*occupancy(self.fibres.take(probes), dti.grid), dti.grid, dti.scale)
            voxels = voxels[dti.rows[voxels] >= 0]
            self._made[key] = voxels, VoiCourse.of(line, self.lines[probes], dti.grid.centres_ras(voxels))
        return self._made[key]

    def vois(self, count: int, work: Work) -> tuple[Voi, ...]:
        """Below the suggested count whole bundles are joined, and each keeps its own course."""
        groups = self.hierarchy.cut(max(count, self.hierarchy.suggested))
        bundles = work.map(self._bundle, groups, counted=False)
        vois = []
        for number, probes in enumerate(self.hierarchy.cut(count), 1):
            firsts = np.isin([group[0] for group in groups], probes) if count < len(groups) else None
            own = [bundles[i] for i in ([number - 1] if firsts is None else np.flatnonzero(firsts))]
            voxels = own[0][0] if len(own) == 1 else np.unique(np.concatenate([voxels for voxels, _ in own]))
            vois.append(Voi.numbered(number, voxels, tuple(course for _, course in own)))
        return tuple(vois)


def merged_strands(leaves: np.ndarray, probes: Probes, dti: DTI, work: Work) -> Strands:
    """Steps 3 and 4, from the leaf of each voxel."""
    lines = probes.fibres.resampled(POINTS)
    if not len(lines):
        return Strands(dti, probes.fibres, lines, Hierarchy(np.empty(0, int), np.empty(0, int), []))
    rows, layers = np.divmod(probes.middles, LAYERS)
    strands = _strands_of(lines, LAYERS * leaves.ravel()[dti.voxels[rows]] + layers, work)
    courses, sizes = _mean_courses(lines, strands), np.bincount(strands)

    strong, bundles = _in_whole_bundles(courses, sizes)
    kept = np.flatnonzero(strong[strands])
    merges = _merges(courses[strong], sizes[strong], strips_only=False)
    suggested = max(min(bundles, MOST_SUGGESTED), int(strong.sum()) - len(merges))
    return Strands(
        dti, probes.fibres, lines, Hierarchy(kept, (np.cumsum(strong) - 1)[strands[kept]], merges, suggested)
    )
