"""Prune and merge: from the split's leaves to a hierarchy of VOIs."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from autovoi.models.dti import DTI


def prune(leaves: np.ndarray, anisotropy: np.ndarray, dti: DTI, threshold: float) -> np.ndarray:
    """Renumber from 0 the leaves whose mean anisotropy is above `threshold`; the others become -1."""
    sizes = np.bincount(leaves.ravel())
    kept = np.bincount(leaves.ravel()[dti.voxels], anisotropy, len(sizes)) > threshold * sizes
    return np.where(kept, np.cumsum(kept) - 1, -1).astype(np.int32)[leaves]


def touching_pairs(regions: np.ndarray) -> np.ndarray:
    """(n, 2) numbers of regions that share a face, the lower first."""
    count = int(regions.max()) + 1
    keys = []
    for axis in range(3):
        a, b = np.moveaxis(regions, axis, 0)[:-1], np.moveaxis(regions, axis, 0)[1:]
        border = (a != b) & (a >= 0) & (b >= 0)
        a, b = a[border].astype(np.int64), b[border].astype(np.int64)
        keys.append(np.minimum(a, b) * count + np.maximum(a, b))
    return np.column_stack(np.divmod(np.unique(np.concatenate(keys)), max(count, 1)))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Kept regions and the order in which they merge, so that any VOI count is a look-up."""

    members: np.ndarray
    """What the regions are made of, sorted: voxels, or the probes of strands."""
    regions: np.ndarray
    """The region of each member."""
    merges: list[tuple[int, int]]
    """(survivor, absorbed)"""
    suggested: int = 0
    """The VOI count to use if the user gives none."""

    @classmethod
    def of(cls, regions: np.ndarray, merges: list[tuple[int, int]]) -> "Hierarchy":
        voxels = np.flatnonzero(regions >= 0)
        return cls(voxels, regions.ravel()[voxels], merges)

    @cached_property
    def most(self) -> int:
        return int(self.regions.max(initial=-1)) + 1

    @property
    def fewest(self) -> int:
        return self.most - len(self.merges)

    def owners(self, count: int) -> np.ndarray:
        """For each region, the one that it is a part of when `count` are left."""
        owners = np.arange(self.most)
        for survivor, absorbed in reversed(self.merges[: self.most - count]):
            owners[absorbed] = owners[survivor]
        return owners

    @cached_property
    def _numbers(self) -> np.ndarray:
        """The last VOIs are numbered by size, and each undone merge adds the next number: no count renumbers."""
        sizes = np.bincount(self.owners(self.fewest)[self.regions], minlength=self.most)
        order = [*np.argsort(-sizes, kind="stable")[: self.fewest], *(absorbed for _, absorbed in self.merges[::-1])]
        return np.argsort(order)

    def cut(self, count: int) -> list[np.ndarray]:
        """The members of VOIs 1 to `count`, which must be from `fewest` to `most`."""
        if not count:
            return []
        numbers = self._numbers[self.owners(count)].astype(np.min_scalar_type(count))[self.regions]
        return np.split(self.members[np.argsort(numbers, kind="stable")], np.cumsum(np.bincount(numbers))[:-1])


Cost = Callable[[int, np.ndarray], np.ndarray]
"""The cost of merging a region with each of some others; infinite where they must stay apart."""


def agglomerate(
    pairs: np.ndarray, sizes: np.ndarray, cost: Cost, absorb: Callable[[int, int], None]
) -> list[tuple[int, int]]:
    """Merge neighbours, given as `pairs`, cheapest first. The larger survives; `sizes` is kept up to date."""
    neighbours: list[set[int]] = [set() for _ in sizes]
    for a, b in pairs.tolist():
        neighbours[a].add(b)
        neighbours[b].add(a)
    queue: list[tuple[float, int, int, int]] = []
    merges: list[tuple[int, int]] = []
    changed = [0] * len(sizes)  # how many merges had been made when each region last took part in one

    def offer(a: int, others: list[int]) -> None:
        for other, price in zip(others, cost(a, np.array(others, int)).tolist(), strict=True):
            if price < math.inf:
                heapq.heappush(queue, (price, a, other, len(merges)))

    for a, others in enumerate(neighbours):
        offer(a, sorted(other for other in others if other > a))
    while queue:
        _, a, b, offered = heapq.heappop(queue)
        if max(changed[a], changed[b]) > offered:
            continue
        a, b = (a, b) if sizes[a] >= sizes[b] else (b, a)
        merges.append((a, b))
        absorb(a, b)
        sizes[a] += sizes[b]
        changed[a] = changed[b] = len(merges)
        for other in neighbours[b]:
            neighbours[other].discard(b)
            neighbours[other].add(a)
        neighbours[a] = (neighbours[a] | neighbours[b]) - {a}
        offer(a, sorted(neighbours[a]))
    return merges


def merge_by_colour(regions: np.ndarray, colours: np.ndarray) -> Hierarchy:
    """Merge neighbours with the same dominant channel, nearest mean colour first. `colours` is (X, Y, Z, 3)."""
    inside = regions >= 0
    labels, values = regions[inside], colours[inside]
    sizes = np.bincount(labels)
    sums = np.column_stack([np.bincount(labels, values[:, channel]) for channel in range(3)])
    dominant = sums.argmax(axis=1)  # a mean of colours with one dominant channel has that channel too

    def cost(a: int, others: np.ndarray) -> np.ndarray:
        distances = np.linalg.norm(sums[others] / sizes[others, None] - sums[a] / sizes[a], axis=1)
        return np.where(dominant[others] == dominant[a], distances, np.inf)

    def absorb(a: int, b: int) -> None:
        sums[a] += sums[b]

    return Hierarchy.of(regions, agglomerate(touching_pairs(regions), sizes, cost, absorb))
