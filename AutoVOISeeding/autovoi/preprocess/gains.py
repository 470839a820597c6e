"""The brightness of whole volumes: steps between runs, slow drift, an odd baseline, and one marked as weighted."""

import itertools
from typing import NamedTuple

import numpy as np

from autovoi.models.gradients import Scheme, dyads
from autovoi.preprocess.motion import FEWEST_FOR_A_TENSOR
from autovoi.preprocess.slices import MOST_DIMMING

_LEAST_STEP = np.log(1.08)  # baselines of one run differ by a few percent
_NEAREST = 10  # volumes on each side of a step, whose median evens out their directions
_LEAST_DRIFT = 0.02  # of the signal; less is not worth changing a scan for
_LEAST_NOISE = 0.003  # of a volume's mean, so that a perfect phantom convinces of nothing
_CONVINCING_T = 5.0  # standard errors


def _spread_within_shells(logs: np.ndarray, shells: list[np.ndarray]) -> float:
    return float(sum(np.abs(logs[shell] - np.median(logs[shell])).sum() for shell in shells))


class Gains(NamedTuple):
    """Three factors for each volume, by which it is brighter than it should be."""

    of_runs: np.ndarray
    drift: np.ndarray
    of_baselines: np.ndarray
    """Not 1 for a baseline that is unlike the others, and unlike what the volumes around it show."""

    @property
    def total(self) -> np.ndarray:
        product = self.of_runs * self.drift * self.of_baselines
        return product / product[0]


def find_gains(scheme: Scheme, means: np.ndarray, sound: np.ndarray) -> Gains:
    """From the `means` of the `sound` volumes. Any other takes its gain from those around it."""
    places, logs = np.arange(len(means)), np.log(means)
    steps, has_odd_baseline = _steps(scheme.part(sound), logs[sound])
    of_runs = np.exp(steps[np.minimum(np.searchsorted(places[sound], places), len(steps) - 1)])
    logs = logs - np.log(of_runs)
    baselines, odd = sound & ~scheme.weighted, np.zeros(len(means), bool)
    if has_odd_baseline:
        # Of two, the brighter is the odd one: a run's first volume is so, before the magnetisation has settled.
        usual = np.quantile(logs[baselines], 0.5, method="lower")
        odd = baselines & (np.abs(logs - usual) > _LEAST_STEP / 2) & (np.abs(logs - usual) < -np.log(1 - MOST_DIMMING))
    drift = _drift(scheme, logs, sound & ~odd)
    logs = logs - np.log(drift)
    of_baselines = np.ones(len(means))
    if odd.any():
        of_baselines[odd] = np.exp(logs[odd] - np.median(logs[baselines & ~odd]))
    return Gains(of_runs, drift, of_baselines)


def _steps(scheme: Scheme, logs: np.ndarray) -> tuple[np.ndarray, bool]:
    """The log of each volume's gain against the first run's, and whether baselines differ for no such reason.

    A new run shows as a step between one baseline and the next, if the weighted volumes take that step too.
    """
    shells, places = scheme.shells(), np.arange(len(logs))
    steps, has_odd_baseline = np.zeros(len(logs)), False
    for before, after in itertools.pairwise(np.flatnonzero(~scheme.weighted).tolist()):
        step = logs[after] - logs[before]
        if abs(step) < _LEAST_STEP:
            continue
        # A run usually starts with its baseline. It starts earlier only if a shell that both runs have shows that.
        stretch = [shell[(shell >= before) & (shell <= after)] for shell in shells]
        stretch = [shell for shell in stretch if len(shell)]
        starts = np.arange(after, before, -1)
        spreads = [_spread_within_shells(logs - step * (places >= start), stretch) for start in starts]
        start = int(starts[np.argmin(spreads)]) if min(spreads) < spreads[0] - 0.5 * abs(step) else after
        # Drift alone can add up to a step. It leaves the shells just as uneven with the step taken out.
        between = places[before + 1 : after]
        if _is_gradual(logs[between], scheme.part(between), step, bool(start < after)):
            continue
        shown = _weighted_step(scheme, logs - steps, start, before, after)
        if abs(shown - step) > max(_LEAST_STEP / 2, abs(step) / 5):
            step, has_odd_baseline = shown * (abs(shown) >= _LEAST_STEP), True
        steps[start:] += step
    return steps, has_odd_baseline


def _weighted_step(scheme: Scheme, logs: np.ndarray, start: int, before: int, after: int) -> float:
    """The step at `start` in the weighted volumes around it. `before` and `after` are the baselines around it."""
    if not scheme.weighted[:start].any() or not scheme.weighted[start:].any():
        return 0.0
    steps = []
    for shell in scheme.shells()[1:]:
        earlier, later = shell[shell < start][-_NEAREST:], shell[shell >= start][:_NEAREST]
        if len(earlier) and len(later):
            steps.append(np.median(logs[later]) - np.median(logs[earlier]))
    if steps:
        return float(np.median(steps))
    # Runs that share no shell have only their baselines to go by: those in a row with these two.
    rows = np.where(scheme.weighted, -1, np.cumsum(scheme.weighted))
    earlier, later = logs[:start][rows[:start] == rows[before]], logs[start:][rows[start:] == rows[after]]
    return float(np.median(later) - np.median(earlier))


def _is_gradual(logs: np.ndarray, between: Scheme, step: float, has_jump: bool) -> bool:
    """Whether the volumes between two baselines climb evenly through their difference."""
    shell = max(between.shells(), key=len, default=np.empty(0, int))
    if len(shell) < 8:
        return False
    times = shell / len(logs)
    slope, intercept = np.polyfit(times, logs[shell], 1)
    off_the_line = np.std(logs[shell] - slope * times - intercept)
    return bool(slope / step > 0.6 and (not has_jump or off_the_line < 0.15 * abs(step)))


def _drift(scheme: Scheme, logs: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """The slow change of the signal through the scan (Vos et al. 2017), or ones if none is convincing.

    The weighted volumes show it too, once their shell and direction are allowed for, so one baseline is enough.
    """
    times = np.linspace(0, 1, len(logs))
    for part in (sound, sound & ~scheme.weighted):
        for degree in (2, 1):
            powers = times[:, None] ** np.arange(1, degree + 1)
            fit = _trend(logs[part], _expected(scheme.part(part)), powers[part])
            if fit is not None and np.ptp(powers @ fit) > _LEAST_DRIFT:
                return np.exp(powers @ fit)
    return np.ones(len(logs))


def _expected(scheme: Scheme) -> np.ndarray:
    """Columns for how a volume's mean follows from its shell and its direction."""
    columns = [np.zeros((len(scheme.volumes), 0))]
    for shell in scheme.shells():
        by_direction = len(shell) >= FEWEST_FOR_A_TENSOR and scheme.weighted[shell].all()
        columns.append(np.zeros((len(scheme.volumes), 6 if by_direction else 1)))
        columns[-1][shell] = dyads(scheme.directions_ras[shell]) if by_direction else 1
    return np.column_stack(columns)


def _trend(logs: np.ndarray, expected: np.ndarray, powers: np.ndarray) -> np.ndarray | None:
    """The factors of the powers of time, if the highest is convincing."""
    design = np.column_stack([expected, powers])
    spare = len(logs) - design.shape[1]
    if spare < 2 or np.linalg.matrix_rank(design) < design.shape[1]:
        return None
    inverse = np.linalg.pinv(design)
    fit = inverse @ logs
    noise = max(float(np.linalg.norm(logs - design @ fit)) / np.sqrt(spare), _LEAST_NOISE)
    error = np.linalg.norm(inverse[-1])
    # Directions that were taken in order, as along a spiral, change with time themselves and hide a drift.
    alone = np.linalg.pinv(np.column_stack([np.ones(len(logs)), powers]))[1:]
    is_hidden = np.linalg.norm(powers @ inverse[-len(alone) :]) > 2.5 * np.linalg.norm(powers @ alone)
    if is_hidden or abs(fit[-1]) < _CONVINCING_T * noise * error:
        return None
    return fit[-powers.shape[1] :]


def unattenuated(scheme: Scheme, means: np.ndarray) -> np.ndarray:
    """Which volumes are marked as weighted and are as bright as a baseline."""
    found = np.zeros(len(means), bool)
    if scheme.weighted.all():
        return found
    means = means / np.exp(_steps(scheme, np.log(means))[0])
    attenuation = np.log(np.median(means[~scheme.weighted]) / means)
    for shell in scheme.shells()[1:]:
        usual = np.median(attenuation[shell])
        found[shell] = (usual > 0.2) & (np.abs(attenuation[shell]) < 0.2 * usual)
    return found
