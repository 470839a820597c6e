"""Tracking from seeds, and selecting by regions. Both go a chunk at a time, so memory follows the fibres kept."""

import copy
import math
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from autovoi.bundles.bundle import Tracked
from autovoi.bundles.occupancy import runs_meet, visits
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.parameters import TRACKER_WEIGHTS, Settings
from autovoi.core.regions import Region, Rule
from autovoi.core.work import Work, spans
from autovoi.tracking.fields import DirectionField
from autovoi.tracking.loop import LANES, Limits, compiled_loop
from autovoi.tracking.sampling import BORDER, Tuning
from autovoi.tracking.seeds import Seeds
from autovoi.tracking.steering import steering
from autovoi.tracking.trackers import shortest_step_mm

_POINTS_PER_CHUNK = 2**21  # 25 MB for each thread
_SATURATED = 1.2  # twice the seeds reach less than this many times the voxels
_MOST_PER_VOXEL, _MOST_SEEDS = 32, 2**16  # seeds at which the doubling ends regardless


@dataclass(frozen=True, eq=False)
class Selection:
    reception: Sequence[Region] = ()
    rules: Sequence[Rule] = ()

    def _regions(self, operator: str) -> list[Region]:
        return [rule.region for rule in self.rules if rule.operator == operator]

    def apply(self, points: np.ndarray, runs: np.ndarray, to_ras: np.ndarray) -> tuple[np.ndarray, Counter[str]]:
        """Which (start, stop) runs of `points` pass. A fibre is rejected by the first test it fails."""
        tests = [("missed_reception", [plane], True) for plane in self.reception]
        tests += [("missed_and", [region], True) for region in self._regions("and")]
        tests += [("missed_or", self._regions("or"), True), ("met_not", self._regions("not"), False)]
        kept, rejections = np.arange(len(runs)), Counter[str]()
        for rejection, regions, wanted in tests:
            if regions:
                passed = np.any([runs_meet(points, runs[kept], to_ras, region) for region in regions], axis=0) == wanted
                rejections[rejection] += int(np.count_nonzero(~passed))
                kept = kept[passed]
        return kept, +rejections

    def of(self, tracked: Tracked) -> Tracked:
        """Select among fibres that are already tracked."""
        lines = tracked.fibres
        kept, rejections = self.apply(lines.points_ras, lines.runs, np.eye(4))
        if not rejections:
            return tracked
        return Tracked(lines.take(kept), tracked.stops[kept], tracked.rejections + rejections)


class Tractography:
    """One direction field and one set of tracking parameters, ready for any seeds. Safe to share between threads."""

    def __init__(self, field: DirectionField, settings: Settings) -> None:
        self.field, self.dti, self.settings = field, field.dti, settings
        voxel_mm = float(self.dti.grid.spacing.min())
        self.step_mm = settings.step_mm or min(settings.value("step_mm"), round(voxel_mm, 6))
        tracker = settings.value("tracker")
        self._loop = compiled_loop(tracker, field.kernels)
        self._steering = None
        if field.directions is not None:
            self._steering = steering(settings.value("max_angle"), settings.prior_strength)
        self._field = field.for_loop(self._steering, settings.value("max_angle"))

        turn = math.radians(settings.value("max_angle"))
        threshold = field.kernels.threshold(settings.value("stop_below"))
        longest_mm = settings.max_length_mm * (1 + 1e-5)  # rounding must not cost a fibre its last step
        self._limits = Limits(*map(np.float32, (threshold, math.cos(turn) ** 2, turn, longest_mm)))
        weights = [settings.value(name) for name in TRACKER_WEIGHTS]
        self._tuning = Tuning(*map(np.float32, (self.step_mm, voxel_mm, *weights)))

        self._most_points = int(settings.max_length_mm / shortest_step_mm(tracker, self.step_mm, voxel_mm)) + 3
        self._chunk = max(_POINTS_PER_CHUNK // self._most_points, LANES)
        self._scratch = threading.local()

    @property
    def can_be_guided(self) -> bool:
        return self._steering is not None

    def within(self, rows: np.ndarray, prior: np.ndarray, firmness: np.ndarray | float = 1.0) -> "Tractography":
        """The same, kept to a corridor and guided by its prior: see `DirectionField.within`."""
        guided = copy.copy(self)
        guided.field = self.field.within(rows, prior, firmness)
        guided._field = guided.field.for_loop(self._steering, self.settings.value("max_angle"))
        return guided

    @property
    def chosen(self) -> dict[str, object]:
        """The values in effect for parameters that the user may have left to the method."""
        left_open = ("model", "tracker", "stop_below", "max_angle", "min_length_mm", *TRACKER_WEIGHTS)
        return {"step_mm": self.step_mm} | {name: self.settings.value(name) for name in left_open}

    def seeds(self, voxels: np.ndarray, per_voxel: int, first: int = 0) -> Seeds:
        return Seeds(voxels, per_voxel, self.settings.random_seed, first, self.settings.placement)

    def usable(self, voxels: np.ndarray) -> np.ndarray:
        """Those of `voxels` that are anisotropic enough to start a fibre in."""
        return voxels[self.dti.at(self.field.stopping, voxels) > self.settings.value("stop_below")]

    def chunks(self, seeds: Seeds) -> list[slice]:
        return spans(len(seeds), self._chunk)

    def track_chunk(self, seeds: Seeds, span: slice, selection: Selection) -> Tracked:
        if not hasattr(self._scratch, "points"):
            self._scratch.trails = np.empty(3 * LANES * (2 * self._most_points + 1), np.float32)
            self._scratch.points = np.empty((self._chunk * (self._most_points + 1), 3), np.float32)
        points, to_ras = self._scratch.points, self.field.packed.grid.affine
        positions, keys = seeds.chunk(span, self.dti)
        runs, stops = np.zeros((len(positions), 2), np.int64), np.zeros((len(positions), 2), np.uint8)
        starts = (positions + BORDER).astype(np.float32, order="C")
        self._loop(
            self._field, self._limits, self._tuning, starts, keys, self._scratch.trails, points.reshape(-1), runs, stops
        )

        counts = runs[:, 1] - runs[:, 0]
        lines = np.flatnonzero(counts > 1)
        kept, rejections = selection.apply(points, runs[lines], to_ras)
        kept = lines[kept]
        rejections += Counter(seed_unusable=int(np.sum(counts == 0)), too_short=int(np.sum(counts == 1)))
        tracked = Tracked(Streamlines.gathered(points, runs[kept, 0], counts[kept], to_ras), stops[kept], rejections)
        if self.settings.min_length_mm:
            tracked = tracked.keeping(tracked.fibres.lengths_mm >= self.settings.min_length_mm, "too_short")
        return tracked

    def stream(self, seeds: Seeds, selection: Selection, work: Work, *, counted: bool = True) -> Iterator[Tracked]:
        """The fibres of each chunk, in the order of the seeds."""
        return work.stream(lambda span: self.track_chunk(seeds, span, selection), self.chunks(seeds), counted=counted)

    def saturate(self, voxels: np.ndarray, selection: Selection, work: Work) -> Tracked:
        """Double the seeds per voxel until the fibres stop reaching new voxels."""
        parts: list[Tracked] = []
        reached, per_voxel = np.empty(0, np.int32), 0
        while not per_voxel or (per_voxel < _MOST_PER_VOXEL and per_voxel * len(voxels) < _MOST_SEEDS):
            more = self.seeds(voxels, max(per_voxel, 1), first=per_voxel)
            parts.append(self.track(more, selection, work, counted=False))
            per_voxel, before = per_voxel + more.per_voxel, len(reached)
            reached = np.union1d(reached, visits(parts[-1].fibres, self.dti.grid).voxels)
            if len(reached) < _SATURATED * before:
                break
        return Tracked.joined(parts)

    def track(self, seeds: Seeds, selection: Selection, work: Work, *, counted: bool = True) -> Tracked:
        return Tracked.joined(list(self.stream(seeds, selection, work, counted=counted)))
