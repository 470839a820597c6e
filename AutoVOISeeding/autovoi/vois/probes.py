"""Probe fibres through the crossings, and which of them are whole.

A probe that stops where most others of its population go on has broken off, or has left its bundle's side. VOIs that
were made of such probes would be lengths of a bundle.
"""

from dataclasses import dataclass, replace

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.kernels import kernel
from autovoi.core.parameters import Settings
from autovoi.core.work import Work
from autovoi.models.dti import DTI
from autovoi.tracking.tractography import Selection, Tractography
from autovoi.vois.populations import LAYERS
from autovoi.vois.refine import probe_seeds

_SEEDS, _MOST_PER_VOXEL = 80_000, 32
_STEP_MM, _SHORTEST_MM = 1.5, 30.0  # in an adult; a shorter probe joins two neighbouring gyri at most
_TIP_VOXELS = 2.0  # how much of each end is compared with the others there
_MOST_MISSING = 0.1  # of a probe's length, by which the others may outrun it at either end


@dataclass(frozen=True, eq=False)
class Probes:
    fibres: Streamlines
    middles: np.ndarray
    """The population at the middle of each, as its voxel's row in the brain times `LAYERS`, plus its layer."""


def settings_of_probes(dti: DTI) -> Settings:
    """They follow the peaks, since a tracker that draws its directions also turns into the bundles that it crosses."""
    step_mm = min(_STEP_MM, 0.75 * float(dti.grid.spacing.min()))
    return Settings(model="crossing", tracker="peaks", step_mm=step_mm, min_length_mm=_SHORTEST_MM * dti.scale)


@kernel()
def _ways(
    points: np.ndarray, offsets: np.ndarray, to_voxels: np.ndarray, rows: np.ndarray, populations: np.ndarray
) -> np.ndarray:
    """For each point, twice the number of the population that its fibre follows, plus 1 if it runs against that."""
    ways = np.empty(len(points), np.int32)
    index = np.empty(3, np.int64)
    for line in range(len(offsets) - 1):
        for i in range(offsets[line], offsets[line + 1]):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            for axis in range(3):
                place = to_voxels[axis, 0] * x + to_voxels[axis, 1] * y + to_voxels[axis, 2] * z + to_voxels[axis, 3]
                index[axis] = min(max(int(place + 0.5), 0), rows.shape[axis] - 1)
            row = max(rows[index[0], index[1], index[2]], 0)
            ahead = min(i + 1, offsets[line + 1] - 1)
            layer, most = 0, -1.0
            for other in range(LAYERS):
                along = 0.0
                for axis in range(3):
                    along += populations[row, other, axis] * (points[ahead, axis] - points[ahead - 1, axis])
                if abs(along) > most:
                    layer, most = other, abs(along)
            ways[i] = 2 * (LAYERS * row + layer) + (points[ahead, layer] < points[ahead - 1, layer])
    return ways


@kernel()
def _missing_steps(ways: np.ndarray, offsets: np.ndarray, count: int, tip: int) -> np.ndarray:
    """For each fibre, how many steps farther than it those go on average that pass its worse end in its way."""
    passing, to_go = np.zeros(count, np.int32), np.zeros(count, np.int64)
    for line in range(len(offsets) - 1):
        first, last = offsets[line], offsets[line + 1] - 1
        for i in range(first, last + 1):
            forward, backward = ways[i], ways[i] ^ 1
            passing[forward] += 1
            passing[backward] += 1
            to_go[forward] += last - i
            to_go[backward] += i - first
    missing = np.empty(len(offsets) - 1)
    for line in range(len(missing)):
        first, last = offsets[line], offsets[line + 1] - 1
        points, at_first, at_last = min(tip, last - first), 0.0, 0.0
        for own in range(points):
            forward, backward = ways[last - own], ways[first + own] ^ 1
            at_last += to_go[forward] / passing[forward] - own
            at_first += to_go[backward] / passing[backward] - own
        missing[line] = max(at_first, at_last) / points
    return missing


def whole_probes(tractography: Tractography, populations: np.ndarray, white: np.ndarray, work: Work) -> Probes:
    """From seeds on every population of the `white` voxels."""
    dti = tractography.dti
    tractography = Tractography(replace(tractography.field, starts_on_any_peak=True), tractography.settings)
    seeds = probe_seeds(tractography, white, _SEEDS, _MOST_PER_VOXEL)
    rows = dti.rows[:-1].reshape(dti.grid.shape)

    def track(span: slice) -> tuple[Streamlines, np.ndarray]:
        lines = tractography.track_chunk(seeds, span, Selection()).fibres
        return lines, _ways(lines.points_ras, lines.offsets, dti.grid.inverse, rows, populations)

    chunks = work.map(track, tractography.chunks(seeds))
    fibres = Streamlines.joined([lines for lines, _ in chunks])
    ways = np.concatenate([np.empty(0, np.int32), *(ways for _, ways in chunks)])
    tip = int(np.ceil(_TIP_VOXELS * dti.grid.voxel_mm / tractography.step_mm))
    whole = _missing_steps(ways, fibres.offsets, 2 * LAYERS * len(populations), tip) < _MOST_MISSING * fibres.counts
    return Probes(fibres.take(whole), ways[fibres.runs[whole].sum(axis=1) // 2] // 2)
