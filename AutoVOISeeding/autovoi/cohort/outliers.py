"""The scans of a cohort that are unlike the others, and why. None of this is a diagnosis.

Distances are in robust standard deviations from the median. Each has a least spread, since among a few similar scans
the measured one can be near zero.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from autovoi.bundles.nodes import NODES
from autovoi.core.columns import COLUMNS, Row
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.tractometry.acquisitions import by_acquisition
from autovoi.tractometry.profiles import column_medians

FEWEST_SCANS = 5  # fewer have no usual value
_OF_THE_DATA = (
    # The column, the way in which it is worse, its least spread, and its words.
    ("motion_mm", 1, 0.4, "The head moved {:.1f} mm, against the usual {:.1f}."),
    ("spoilt_percent", 1, 0.25, "{:.1f} % of its slices are spoilt, against the usual {:.1f}."),
    ("snr", -1, 3.0, "Its signal to noise is {:.0f}, against the usual {:.0f}."),
    ("correlation", -1, 0.015, "The atlas fits it with a correlation of {:.2f}, against the usual {:.2f}."),
)
_DATA_LIMIT, _TRACT_LIMIT = 3.5, 5.0  # deviations; tracts give each scan many more chances to be far out
_JUDGED = ("fa", "md")
_LEAST_WHOLE_SPREAD, _LEAST_NODE_SPREAD = 0.02, 0.05  # of the median
_STRETCH_NODES = 5  # in a row must differ, since one may be noise
_POOLED_NODES = 15  # share their spread, which few scans give only roughly
_MOST_TOLD = 3  # reasons for a scan
_GRAVE = 3.0  # the score of a reason that is no distance


@dataclass(eq=False)
class GroupTract:
    """NaN is what a scan lacks."""

    profiles: np.ndarray
    """(scans, measures, NODES)"""
    rows: dict[int, Row] = field(default_factory=dict)
    """Its row of bundles.csv, by the number of each scan that has one."""
    ends: tuple[str, str] = ("start", "end")
    corresponds: bool = True
    """Whether every scan has its nodes on a centre line."""

    def whole(self, measure: str) -> np.ndarray:
        return np.array([self.rows.get(scan, {}).get(measure) for scan in range(len(self.profiles))], float)


@dataclass(eq=False)
class Group:
    scans: list[str]
    measures: list[str]
    tracts: dict[str, GroupTract] = field(default_factory=dict)

    def tract(self, name: str) -> GroupTract:
        """Made if it is new."""
        if name not in self.tracts:
            self.tracts[name] = GroupTract(np.full((len(self.scans), len(self.measures), NODES), np.nan, np.float32))
        return self.tracts[name]

    def only(self, scans: Sequence[int]) -> "Group":
        """With these scans, numbered anew."""
        part = Group([self.scans[scan] for scan in scans], self.measures)
        for name, tract in self.tracts.items():
            rows = {new: tract.rows[old] for new, old in enumerate(scans) if old in tract.rows}
            part.tracts[name] = replace(tract, profiles=tract.profiles[scans], rows=rows)
        return part


class Reason(NamedTuple):
    score: float
    """How many times over its limit it is."""
    text: str
    place: tuple[str, str] | None = None
    """The tract and the measure that show it."""


def _centre_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Over the scans; NaN where too few have a value."""
    centre = np.where(np.isfinite(values).sum(axis=0) >= FEWEST_SCANS, column_medians(values), np.nan)
    return centre, 1.4826 * column_medians(np.abs(values - centre))


def _of_the_data(scans: Sequence[Row]) -> Iterator[tuple[int, Reason]]:
    for index, scan in enumerate(scans):
        if scan.get("data") == "poor":
            yield index, Reason(_GRAVE, "Its data are poor.")
        if volume := scan.get("abnormal_ml"):
            yield index, Reason(_GRAVE, f"It has an abnormal region of {volume:.0f} ml.")
    for name, way, least, words in _OF_THE_DATA:
        values = np.array([scan.get(name) for scan in scans], float)
        centre, spread = _centre_and_spread(values)
        scores = way * (values - centre) / np.maximum(spread, least) / _DATA_LIMIT
        for index in np.flatnonzero(scores >= 1).tolist():
            yield index, Reason(float(scores[index]), words.format(values[index], centre))


def _unusual_statuses(group: Group) -> Iterator[tuple[int, Reason]]:
    faults: dict[int, list[str]] = {}
    for name, tract in group.tracts.items():
        not_ok = [scan for scan, row in tract.rows.items() if row["status"] != Status.OK]
        if len(tract.rows) >= FEWEST_SCANS and len(not_ok) <= max(1, 0.02 * len(tract.rows)):
            for scan in not_ok:
                faults.setdefault(scan, []).append(f"{name} is {tract.rows[scan]['status']}")
    for scan, words in faults.items():
        more = f", and {len(words) - _MOST_TOLD} more are not ok" if len(words) > _MOST_TOLD else ""
        score = min(1 + 0.1 * (len(words) - 1), _GRAVE)
        yield scan, Reason(score, f"{', '.join(words[:_MOST_TOLD])}{more}, unlike in the other scans.")


class _Deviation(NamedTuple):
    """Of one tract's measure, with a value for each scan."""

    tract: str
    measure: str
    distances: np.ndarray
    shares: np.ndarray
    """By how much of the median it is higher."""
    nodes: np.ndarray | None = None

    def in_words(self, scan: int) -> str:
        where = "" if self.nodes is None else f" around node {self.nodes[scan]}"
        way = "above" if self.shares[scan] > 0 else "below"
        heading = COLUMNS[self.measure].heading
        return f"{heading} of {self.tract} is {abs(self.shares[scan]):.0%} {way} the usual{where}."


def _whole(name: str, values: np.ndarray, measure: str) -> _Deviation:
    centre, spread = _centre_and_spread(values)
    distances = np.abs(values - centre) / np.maximum(spread, _LEAST_WHOLE_SPREAD * centre)
    return _Deviation(name, measure, np.nan_to_num(distances), values / centre - 1)


def _worst_stretches(name: str, values: np.ndarray, measure: str) -> Iterator[tuple[int, _Deviation]]:
    """Below the usual (-1) and above it (1). One node may be noise, so a stretch counts with the least of its nodes."""
    # Without each scan's own level in this tract, which differs between scanners and would hide a focal change.
    values = values / column_medians((values / column_medians(values)).T)[:, None]
    centre, spread = _centre_and_spread(values)
    nearby = sliding_window_view(np.pad(spread, _POOLED_NODES // 2, constant_values=np.nan), _POOLED_NODES)
    spread = np.maximum(np.maximum(spread, column_medians(nearby.T)), _LEAST_NODE_SPREAD * centre)
    stretches = sliding_window_view(np.nan_to_num((values - centre) / spread), _STRETCH_NODES, axis=1)
    scans = np.arange(len(values))
    for way in (-1, 1):
        distances = reduce(np.minimum, (way * shifted for shifted in np.moveaxis(stretches, -1, 0)))
        middles = distances.argmax(axis=1) + _STRETCH_NODES // 2
        shares = values[scans, middles] / centre[middles] - 1
        yield way, _Deviation(name, measure, distances.max(axis=1), shares, middles + 1)


def _deviations_of(name: str, group: Group) -> list[tuple[tuple[str, int] | None, _Deviation]]:
    """Each with its kind: None for the whole tract, and for a stretch its measure and way."""
    tract, covered = group.tracts[name], np.ones(len(group.scans))
    # Where the scan's edge cuts a tract, its measures differ for that reason alone.
    covered[[scan for scan, row in tract.rows.items() if row["status"] == Status.PARTLY_COVERED]] = np.nan
    found: list[tuple[tuple[str, int] | None, _Deviation]] = []
    with np.errstate(all="ignore"):
        for measure in (measure for measure in _JUDGED if measure in group.measures):
            found.append((None, _whole(name, covered * tract.whole(measure), measure)))
            if tract.corresponds:
                profiles = covered[:, None] * tract.profiles[:, group.measures.index(measure)]
                found += [((measure, way), worst) for way, worst in _worst_stretches(name, profiles, measure)]
    return found


def _worst_of(deviations: Sequence[_Deviation]) -> Iterator[tuple[int, Reason]]:
    """Among so many tracts everyone is far out somewhere, so a scan's worst must stand out from the others' worst."""
    distances = np.array([deviation.distances for deviation in deviations])
    centre, spread = _centre_and_spread(distances.max(axis=0))
    limit = max(_TRACT_LIMIT, float(centre + 3 * spread))
    for scan in np.flatnonzero(distances.max(axis=0) >= limit).tolist():
        for index in np.argsort(-distances[:, scan])[:_MOST_TOLD].tolist():
            if distances[index, scan] >= limit:
                found = deviations[index]
                score = float(distances[index, scan] / limit)
                yield scan, Reason(score, found.in_words(scan), (found.tract, found.measure))


def _together(reasons: Sequence[Reason]) -> Reason:
    place = next((reason.place for reason in reasons if reason.place), None)
    return Reason(reasons[0].score, " ".join(reason.text for reason in reasons[:_MOST_TOLD]), place)


def outliers(scans: Sequence[Row], group: Group) -> dict[str, Reason]:
    """By scan, its greatest score and its gravest reasons. `scans` are the rows of scans.csv for `group.scans`."""
    found: dict[str, Reason] = {}
    for alike in by_acquisition(scans):
        part = group if len(alike) == len(scans) else group.only(sorted(alike))
        found |= _among([scans[index] for index in sorted(alike)], part)
    return found


def _among(scans: Sequence[Row], group: Group) -> dict[str, Reason]:
    """For scans of one acquisition."""
    # Each kind is judged alone, or the noisiest would set the limit for all.
    kinds: dict[tuple[str, int] | None, list[_Deviation]] = {}
    names = list(group.tracts) if len(scans) >= FEWEST_SCANS else []
    for deviations in Work().map(lambda name: _deviations_of(name, group), names):
        for kind, deviation in deviations:
            kinds.setdefault(kind, []).append(deviation)
    with np.errstate(all="ignore"):
        found = [*_of_the_data(scans), *_unusual_statuses(group)]
        for of_a_kind in kinds.values():
            found += _worst_of(of_a_kind)
    reasons: dict[str, list[Reason]] = {}
    for scan, reason in sorted(found, key=lambda pair: -pair[1].score):
        reasons.setdefault(group.scans[scan], []).append(reason)
    return {scan: _together(own) for scan, own in reasons.items()}
