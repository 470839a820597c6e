"""Naming each VOI after the tract that its fibres run as, if there is one.

Fibres are compared with fibres. Voxels would not do: a tract also fills the bundles that it crosses.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.kernels import inline, kernel
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.jobs.results import Results
from autovoi.tracts.sides import midline, side_of
from autovoi.tracts.status import FEW_FIBRES
from autovoi.vois.collection import Vois
from autovoi.vois.voi import Voi, default_name

_POINTS = 16  # to a fibre
_FIBRES_OF_A_VOI, _FIBRES_OF_A_TRACT = 40, 200  # a tract's must reach into every part of its fan
_NEAR_MM = 6.0  # in an adult, the mean distance between two fibres that run together: about a tract's half width
_FURTHEST_MM = 15.0  # at any one point, the ends included: about a gyrus's width
_LEAST_OF_THE_WAY = 0.6  # of a tract's fibre, that a VOI's must go along. Tensors often stop short of the cortex
_LEAST_TYPICAL = 0.8  # of the median length of a tract's fibres
_LEAST_SHARE = 0.5  # of a VOI's fibres, that must run as the tract does
_NEARLY_AS_WELL = 0.8  # of the whole tract's likeness, that a part of it must have


@inline
def _nearest(point: np.ndarray, line: np.ndarray) -> tuple[int, float]:
    """Which point of a line is nearest, and how far away it is."""
    least, nearest = np.float32(1e9), 0
    for i in range(len(line)):
        squared = (point[0] - line[i, 0]) ** 2 + (point[1] - line[i, 1]) ** 2 + (point[2] - line[i, 2]) ** 2
        if squared < least:
            least, nearest = squared, i
    return nearest, np.sqrt(least)


@inline
def _likeness_of_fibres(line: np.ndarray, other: np.ndarray, near_mm: float, furthest_mm: float) -> float:
    """From 1 if they are the same, to 0 unless `line` stays near `other` and its ends span most of that."""
    start, first_mm = _nearest(line[0], other)
    if first_mm > furthest_mm:
        return 0.0
    way = abs(_nearest(line[-1], other)[0] - start) / (len(other) - 1)
    if way < _LEAST_OF_THE_WAY:
        return 0.0
    mean_mm = 0.0
    for point in line[::-1]:
        distance_mm = _nearest(point, other)[1]
        mean_mm += distance_mm / len(line)
        if distance_mm > furthest_mm or mean_mm > near_mm:
            return 0.0
    return way * np.exp(-2 * mean_mm / near_mm)


@kernel()
def _likenesses(lines: np.ndarray, others: np.ndarray, near_mm: float, furthest_mm: float) -> np.ndarray:
    """Of each of `lines` to the most like of the `others`."""
    best = np.zeros(len(lines))
    for index in range(len(lines)):
        for other in others:
            best[index] = max(best[index], _likeness_of_fibres(lines[index], other, near_mm, furthest_mm))
    return best


def _likeness(own: np.ndarray, tract: np.ndarray, scale: float) -> float:
    """Of two bundles, each (fibres, points, 3). It is 0 if too few of the first run as the second does."""
    furthest_mm = _FURTHEST_MM * scale
    low, high = tract.min(axis=0).min(axis=0) - furthest_mm, tract.max(axis=0).max(axis=0) + furthest_mm
    if ((low <= own) & (own <= high)).all(axis=(1, 2)).mean() < _LEAST_SHARE:  # which spares most of the work
        return 0.0
    likenesses = _likenesses(own, tract, _NEAR_MM * scale, furthest_mm)
    return float(likenesses.mean()) if np.mean(likenesses > 0) >= _LEAST_SHARE else 0.0


def _typical(fibres: Streamlines) -> Streamlines:
    """Without a tract's shortest fibres, which a neighbouring short bundle may well resemble."""
    return fibres.take(fibres.lengths_mm >= _LEAST_TYPICAL * np.median(fibres.lengths_mm)).thinned(_FIBRES_OF_A_TRACT)


def _best_name(likeness: Mapping[str, float], wholes: Mapping[str, str]) -> str:
    """The tract that is most alike, or a part of that tract which is nearly as much so."""
    best = max(likeness, key=lambda name: likeness[name], default="")
    if not likeness.get(best):
        return ""
    enough = _NEARLY_AS_WELL * likeness[best]
    parts = [name for name in likeness if wholes.get(name) == best and likeness[name] >= enough]
    return max(parts, key=lambda name: likeness[name], default=best)


def _named(voi: Voi, tract: str) -> Voi:
    """A name that the user gave stays."""
    if voi.name not in (default_name(voi.id), f"{voi.runs_as}_{voi.id:03d}"):
        return replace(voi, runs_as=tract)
    return replace(voi, runs_as=tract, name=f"{tract}_{voi.id:03d}" if tract else default_name(voi.id))


def named_after(vois: Vois, fibres: Mapping[int, Streamlines], tracts: Results, work: Work) -> Vois:
    """With the VOIs that have `fibres`, by their number, compared with the tracts and named."""
    dti = vois.dti
    # A name has no status, so it must not come from a tract whose own place is in doubt.
    trusted = [one for one in tracts if len(one.fibres) >= FEW_FIBRES and one.status != Status.DOUBTFUL_REGISTRATION]
    outlines = {tract: _typical(tract.fibres).resampled(2 * _POINTS) for tract in trusted}
    sides = {tract: tract.tract.side or side_of(tract.fibres, dti) for tract in trusted}
    wholes = {protocol.name: protocol.part_of for protocol in tracts.protocols}

    def compared(voi: Voi) -> Voi:
        if voi.id not in fibres:
            return voi
        if not trusted or not len(fibres[voi.id]):
            return _named(voi, "")
        own, side = fibres[voi.id].thinned(_FIBRES_OF_A_VOI).resampled(_POINTS), side_of(fibres[voi.id], dti)
        likeness = {one.name: _likeness(own, outlines[one], dti.scale) for one in trusted if sides[one] is side}
        return _named(voi, _best_name(likeness, wholes))

    if trusted:
        midline(dti)  # once, and not in each thread
    return replace(vois, items=tuple(work.map(compared, vois.items, counted=False)))
