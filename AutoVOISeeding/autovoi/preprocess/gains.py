"""The brightness of whole volumes: steps between joined runs, slow drift, and a baseline marked as weighted."""

import itertools

import numpy as np

from autovoi.models.gradients import Scheme, dyads
from autovoi.preprocess.motion import FEWEST_FOR_A_TENSOR

_LEAST_STEP = np.log(1.08)  # baselines of one run differ by a few percent
_LEAST_DRIFT = 0.02  # of the signal; less is not worth changing a scan for
_LEAST_NOISE = 0.003  # of a volume's mean, so that a perfect phantom convinces of nothing
_CONVINCING_T = 5.0  # standard errors


def _spread_within_shells(logs: np.ndarray, shells: list[np.ndarray]) -> float:
    return float(sum(np.abs(logs[shell] - np.median(logs[shell])).sum() for shell in shells))


def run_gains(scheme: Scheme, means: np.ndarray) -> np.ndarray:
    """Each volume's gain against the first run's. A new run shows as a step between one baseline and the next."""
    logs, shells = np.log(means), scheme.shells()
    steps = np.zeros(len(logs))
    baselines = np.flatnonzero(~scheme.weighted)
    for before, after in itertools.pairwise(baselines):
        step = logs[after] - logs[before]
        if abs(step) < _LEAST_STEP:
            continue
        # A run usually starts with its baseline. It starts earlier only if a shell that both runs have shows that.
        stretch = [shell[(shell >= before) & (shell <= after)] for shell in shells]
        stretch = [shell for shell in stretch if len(shell)]
        places = np.arange(len(logs))
        starts = np.arange(after, before, -1)
        spreads = [_spread_within_shells(logs - step * (places >= start), stretch) for start in starts]
        start = starts[np.argmin(spreads)] if min(spreads) < spreads[0] - 0.5 * abs(step) else after
        # Drift alone can add up to a step. It leaves the shells just as uneven with the step taken out.
        if not _is_gradual(
            logs[before + 1 : after], scheme.part(places[before + 1 : after]), step, bool(start < after)
        ):
            steps[start:] += step
    return np.exp(steps)


def _is_gradual(logs: np.ndarray, between: Scheme, step: float, has_jump: bool) -> bool:
    """Whether the volumes between two baselines climb evenly through their difference."""
    shell = max(between.shells(), key=len, default=np.empty(0, int))
    if len(shell) < 8:
        return False
    times = shell / len(logs)
    slope, intercept = np.polyfit(times, logs[shell], 1)
    off_the_line = np.std(logs[shell] - slope * times - intercept)
    return bool(slope / step > 0.6 and (not has_jump or off_the_line < 0.15 * abs(step)))


def drift_gains(scheme: Scheme, means: np.ndarray) -> np.ndarray:
    """The slow change of the signal through the scan (Vos et al. 2017), or ones if none is convincing.

    The weighted volumes show it too, once their shell and direction are allowed for, so one baseline is enough.
    """
    times, logs = np.linspace(0, 1, len(means)), np.log(means)
    for part in (np.full(len(means), True), ~scheme.weighted):
        for degree in (2, 1):
            powers = times[:, None] ** np.arange(1, degree + 1)
            fit = _trend(logs[part], _expected(scheme.part(part)), powers[part])
            if fit is not None and np.ptp(powers @ fit) > _LEAST_DRIFT:
                return np.exp(powers @ fit)
    return np.ones(len(means))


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
    attenuation = np.log(np.median(means[~scheme.weighted]) / means)
    for shell in scheme.shells()[1:]:
        usual = np.median(attenuation[shell])
        found[shell] = (usual > 0.2) & (np.abs(attenuation[shell]) < 0.2 * usual)
    return found
