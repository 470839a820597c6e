"""A bundle: its fibres, why each ended, what became of the seeds that gave none, and its measures."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from autovoi.bundles.deviation import Deviation
from autovoi.bundles.nodes import Course
from autovoi.bundles.occupancy import occupancy
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.colours import Colour
from autovoi.core.columns import Row
from autovoi.core.statuses import FINE, Outcome, Status
from autovoi.core.tract_names import TractName
from autovoi.models.dti import DTI


class Stop(IntEnum):
    """Why one end of a fibre is where it is."""

    LOW_ANISOTROPY = 1
    LEFT_MASK = 2
    SHARP_TURN = 3
    LENGTH_LIMIT = 4
    CROPPED = 5


REJECTIONS = {
    "seed_unusable": "started outside the mask or below the anisotropy threshold",
    "too_short": "were too short",
    "too_long": "were too long",
    "missed_reception": "missed a reception plane",
    "missed_and": "missed an AND region",
    "missed_or": "missed every OR region",
    "met_not": "met a NOT region",
    "passing_through": "only passed through the VOI",
    "wrong_direction": "ran in another direction",
    "left_corridor": "ran outside the tract's corridor",
    "cropped_away": "had nothing left after cropping",
    "stray": "were strays",
    "sampled_out": "were left out of a very large tract",
    "met_csf": "passed through CSF",
    "low_overlap": "overlapped the source bundle too little",
    "unusual_length": "were much shorter or longer than the source's fibres",
    "erased": "were erased by hand",
    "deviated": "strayed over 10 mm from the source bundle",
}


def in_words(rejections: Counter[str]) -> str:
    return ", ".join(f"{count:,} {REJECTIONS[name]}" for name, count in rejections.most_common())


@dataclass(frozen=True, eq=False)
class Tracked:
    """What a set of seeds gave. Each seed is one fibre or one rejection."""

    fibres: Streamlines
    stops: np.ndarray
    """(fibres, 2): the `Stop` at each fibre's first and last point."""
    rejections: Counter[str]

    @classmethod
    def given(cls, fibres: Streamlines) -> "Tracked":
        """Fibres that were tracked elsewhere, for reasons unknown."""
        return cls(fibres, np.zeros((len(fibres), 2), np.uint8), Counter())

    @classmethod
    def joined(cls, parts: Sequence["Tracked"]) -> "Tracked":
        stops = np.concatenate([np.empty((0, 2), np.uint8), *(part.stops for part in parts)])
        rejections = sum((part.rejections for part in parts), Counter[str]())
        return cls(Streamlines.joined([part.fibres for part in parts]), stops, rejections)

    @property
    def seeds(self) -> int:
        return len(self.fibres) + self.rejections.total()

    def keeping(self, keep: np.ndarray, rejection: str) -> "Tracked":
        """Only the fibres marked in `keep`; the others are counted under `rejection`."""
        if keep.all():
            return self
        dropped = Counter({rejection: int(np.count_nonzero(~keep))})
        return replace(
            self, fibres=self.fibres.take(keep), stops=self.stops[keep], rejections=self.rejections + dropped
        )

    def cut_to(self, runs: Streamlines, kept: np.ndarray) -> "Tracked":
        """With the result of `cleaning.cropped` in place of the fibres."""
        whole = self.keeping(kept, "cropped_away")
        ends = [lines.points_ras[lines.runs - [0, 1]] for lines in (whole.fibres, runs)]
        stops = np.where((ends[0] == ends[1]).all(axis=-1), whole.stops, Stop.CROPPED).astype(np.uint8)
        return Tracked(runs, stops, whole.rejections)

    def why_empty(self) -> str:
        if not self.rejections:
            return "There were no seeds."
        return f"Of {self.seeds:,} seeds, {in_words(self.rejections)}."


@dataclass(frozen=True, eq=False, repr=False)
class Bundle:
    """The fibres of one VOI or tract.

    Attributes:
        name: The VOI's or tract's.
        colour: Red, green and blue, each from 0 to 1.
        statistics: Its counts, size and mean measures, by the names of the table's columns.
        status: "ok", or a `Status` that says why it needs care.
        reason: That status in words.
    """

    name: str
    colour: Colour
    tracked: Tracked
    statistics: Row
    status: Status = Status.OK
    reason: str = ""
    voi_id: int | None = None
    details: Row = field(default_factory=dict)
    """Further columns for the table, such as the seeding used."""
    direction: np.ndarray | None = None
    """From the tract's start to its end in world RAS, where its protocol says so."""
    course: Course | None = None
    """Where its profile's nodes are. Without one they are spread along its own fibres."""
    point_values: dict[str, np.ndarray] = field(default_factory=dict)
    """Named values for each point of the fibres."""
    cross_sections_mm2: np.ndarray | None = None
    """At each node of a named tract."""
    deviations: tuple[Deviation, ...] | None = None
    """None if there was nothing to compare it with."""

    def __repr__(self) -> str:
        return f"<Bundle {self.name}: {len(self.fibres):,} fibres, {self.status}>"

    @property
    def tract(self) -> TractName:
        return TractName.parse(self.name)

    @property
    def fibres(self) -> Streamlines:
        """A sequence of (n, 3) arrays of points in world RAS millimetres."""
        return self.tracked.fibres

    @property
    def stops(self) -> list[tuple[str, str]]:
        """The named stop reason at each fibre's first and last point."""
        names = {stop.value: stop.name.lower() for stop in Stop}
        return [
            (names.get(first, "unknown"), names.get(last, "unknown")) for first, last in self.tracked.stops.tolist()
        ]

    @property
    def rejections(self) -> dict[str, int]:
        """How many seeds gave no fibre, by named reason."""
        return dict(self.tracked.rejections)

    def doubted(self, outcome: Outcome) -> "Bundle":
        """With `outcome` in place of a status of ok."""
        if self.status != Status.OK or outcome.status == Status.OK:
            return self
        return replace(self, status=outcome.status, reason=outcome.reason)

    def row(self) -> Row:
        identity = {"name": self.name, "voi": self.voi_id, "status": self.status}
        return identity | self.statistics | self.details | {"reason": self.reason} | self.tract.row()


def statistics(tracked: Tracked, dti: DTI, measures: Sequence[str]) -> Row:
    """Counts, size and mean measures. Each voxel weighs as much as the number of fibres through it.

    An empty bundle has None for what cannot be measured, so that it never counts as a zero.
    """
    row: Row = {"seeds": tracked.seeds, "fibres": len(tracked.fibres)}
    row |= dict.fromkeys(["voxels", "volume_mm3", "length_mean_mm", "length_sd_mm", *measures])
    if not len(tracked.fibres):
        return row
    voxels, density = occupancy(tracked.fibres, dti.grid)
    lengths = tracked.fibres.lengths_mm
    row |= {"voxels": len(voxels), "volume_mm3": len(voxels) * dti.grid.voxel_mm3}
    row |= {"length_mean_mm": float(lengths.mean()), "length_sd_mm": float(lengths.std())}
    rows = dti.rows[voxels]
    if (rows >= 0).any():
        rows, weights = rows[rows >= 0], density[rows >= 0]
        row |= {name: float(np.average(dti.measure_at(name, rows), weights=weights)) for name in measures}
    return row


def measured_bundle(
    name: str,
    colour: Colour,
    tracked: Tracked,
    dti: DTI,
    measures: Sequence[str],
    outcome: Outcome = FINE,
    **fields: Any,
) -> Bundle:
    """A `Bundle` with its statistics; if it is empty and `outcome` does not say why, with the rejections as reason."""
    if outcome is FINE and not len(tracked.fibres):
        outcome = Outcome(Status.NO_FIBRES, tracked.why_empty())
    return Bundle(name, colour, tracked, statistics(tracked, dti, measures), outcome.status, outcome.reason, **fields)
