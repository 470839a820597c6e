"""Bundles that arrive part by part and must fit in memory, however large their source is."""

from dataclasses import replace

import numpy as np

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.streamlines import Streamlines, offsets_of

MOST_POINTS = 30_000_000  # 360 MB
_WIDEST_MM = 1.1


def _coarser(tracked: Tracked) -> Tracked:
    """With every so many of each fibre's own points, up to about 1 mm apart, and both of its ends."""
    lines = tracked.fibres
    stride = int(_WIDEST_MM * (len(lines.points_ras) - len(lines)) / max(lines.lengths_mm.sum(), 1e-9))
    if stride < 2:
        return tracked
    counts = (lines.counts + stride - 2) // stride + 1
    offsets = offsets_of(counts)
    along = stride * (np.arange(offsets[-1]) - np.repeat(offsets[:-1], counts))
    points = np.minimum(np.repeat(lines.offsets[:-1], counts) + along, np.repeat(lines.offsets[1:] - 1, counts))
    return replace(tracked, fibres=Streamlines(lines.points_ras[points], offsets))


class _Pile:
    """Of one bundle. It keeps every `stride`th fibre."""

    def __init__(self) -> None:
        self.parts: list[Tracked] = []
        self.stride, self.found, self.points = 1, 0, 0

    def add(self, part: Tracked) -> None:
        numbers = self.found + np.arange(len(part.fibres))
        self.found += len(numbers)
        self.parts.append(part.keeping(numbers % self.stride == 0, "sampled_out"))
        self.points += len(self.parts[-1].fibres.points_ras)

    def replace_by(self, whole: Tracked) -> None:
        self.parts, self.points = [whole], len(whole.fibres.points_ras)

    def halve(self) -> None:
        whole = Tracked.joined(self.parts)
        self.stride *= 2
        self.replace_by(whole.keeping(np.arange(len(whole.fibres)) % 2 == 0, "sampled_out"))


class FibreBuffer:
    """When it is full, fibres first lose points that are closer than any scan resolves. Then the largest bundles keep
    an even sample of their fibres."""

    def __init__(self, bundles: int, most_points: int = MOST_POINTS) -> None:
        self._piles, self._most_points = [_Pile() for _ in range(bundles)], most_points
        self.is_coarse = False

    def _is_full(self) -> bool:
        return sum(pile.points for pile in self._piles) > self._most_points

    def add(self, parts: list[Tracked]) -> None:
        """One for each bundle."""
        for pile, part in zip(self._piles, parts, strict=True):
            pile.add(_coarser(part) if self.is_coarse else part)
        if self._is_full() and not self.is_coarse:
            self.is_coarse = True
            for pile in self._piles:
                pile.replace_by(Tracked.joined([_coarser(part) for part in pile.parts]))
        while self._is_full():
            max(self._piles, key=lambda pile: pile.points).halve()

    def bundles(self) -> list[Tracked]:
        for pile in self._piles:  # one at a time, so that only one is held twice
            pile.replace_by(Tracked.joined(pile.parts))
        return [pile.parts[0] for pile in self._piles]
