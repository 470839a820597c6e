"""Which runs have the opposite phase encoding, along which axis, and whether their field is to be used."""

from dataclasses import dataclass, replace

import numpy as np

from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.core.grid import Grid
from autovoi.core.work import Work, one_blas_thread
from autovoi.models.distortion import LEAST_SHIFT_MM, ShiftField
from autovoi.models.gradients import Scheme, shells_in
from autovoi.models.scan import SAME_DIRECTION, Acquisition, Dwi, Run, Scan
from autovoi.preprocess.distortion.opposite import Pair, PairFit, Side
from autovoi.preprocess.survey import Survey
from autovoi.preprocess.tensor_model import mean_image

# Shares of the rigid fit's misfit that the field may leave. Opposite runs leave about a third, and runs of one
# direction between which the head has turned leave 0.7 or more.
_MOST_LEFT, _MOST_LEFT_IF_STATED = 0.55, 0.85
_LEAST_AGREEMENT = 0.7  # one head gives over 0.8, and two heads under 0.6
_SURE_MISFIT = 0.12  # of each contrast, for a phantom with no detail to agree in; two heads leave over 0.3
_MOST_SHELLS = 2  # the baselines and the lowest shell; a higher one has the same contrast and more noise
_MOST_BASELINES, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 4, 6, 12  # for a mean image
_CHECK = "Check that it is this head, with the opposite phase encoding."


@dataclass(frozen=True, eq=False)
class Opposed:
    """How a second phase encoding lies against the first."""

    field: ShiftField
    move: np.ndarray
    """Rigid, in world axes, from the head's place in the first to its place in the second."""
    step: np.ndarray
    """The world vector by which the second is shifted where the first is shifted by 1 mm."""
    gain: float


def phase_axis_of(scan: Scan, acquisition: Acquisition | None) -> int | None:
    """On the canonical grid, by the headers or else by the parameter."""
    stated = [] if acquisition is None else [*acquisition.phase_directions, *acquisition.phase_axes]
    if letter := scan.provenance.parameters.get("phase_axis"):
        stated.append(scan.stored.directions[:, "ijk".index(letter)])
    return int(np.argmax(np.abs(stated[0] @ scan.grid.directions))) if stated else None


def stated_cosine(one: Acquisition, other: Acquisition) -> float | None:
    """Between two phase encodings: near 1, -1 or 0. None unless the headers settle it."""
    if one.phase_directions and other.phase_directions:
        return float(one.phase_directions[0] @ other.phase_directions[0])
    axes = [(*each.phase_directions, *each.phase_axes) for each in (one, other)]
    return 0.0 if all(axes) and abs(axes[0][0] @ axes[1][0]) < SAME_DIRECTION else None


def _best_rough(pair: Pair, axis: int | None, work: Work, most_left: float = _MOST_LEFT) -> tuple[PairFit, bool]:
    """Along the axis that explains most, and whether that is so much that the two must be opposite."""
    rigid = pair.rigid(work)
    axes = range(3) if axis is None else [axis]
    best = min(work.map(lambda each: pair.rough(each, rigid, work), axes, counted=False), key=lambda fit: fit.misfit)
    return best, best.misfit < most_left * rigid.misfit and pair.spread_mm(best) > LEAST_SHIFT_MM


def _shared_shells(one: np.ndarray, other: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Of two lists of b-values, the places in each of the lowest shells that both have."""
    shells = shells_in(np.concatenate([one, other]))
    parts = [(shell[shell < len(one)], shell[shell >= len(one)] - len(one)) for shell in shells]
    return [(first, second) for first, second in parts if len(first) and len(second)][:_MOST_SHELLS]


def _spread_out(directions: np.ndarray) -> np.ndarray:
    """The places of a few of them that lie far apart. Baselines have no direction, and the first ones serve."""
    if not directions.any():
        return np.arange(min(len(directions), _MOST_BASELINES))
    cosines, chosen = np.abs(directions @ directions.T), [0]
    while len(chosen) < min(len(directions), _MOST_DIRECTIONS):
        nearness = cosines[chosen].max(axis=0)
        nearness[chosen] = np.inf
        chosen.append(int(np.argmin(nearness)))
    return np.sort(chosen)


def needed_part(reverse: Dwi, scan: Scheme) -> Dwi:
    """As many of a reverse run's volumes as the field needs. Aligning all would take longer than the rest."""
    scheme = reverse.scheme
    shells = [own for _, own in _shared_shells(scan.b_values, scheme.b_values)] or scheme.shells()[:1]
    places = [own[_spread_out(scheme.directions_ras[own] * scheme.weighted[own, None])] for own in shells]
    return reverse.only(scheme.part(np.sort(np.concatenate(places))))


def _alike(one: Scheme, other: Scheme) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each shared shell, the places of some volumes of each whose means have the same contrast."""
    found = []
    for ones, others in _shared_shells(one.b_values, other.b_values):
        if one.weighted[ones[0]]:
            others = others[_spread_out(other.directions_ras[others])]
            cosines = np.abs(other.directions_ras[others] @ one.directions_ras[ones].T)
            ones = ones[np.argmax(cosines, axis=1)]
        found.append((ones, others))
    # A few directions do not average out the white matter's own contrast.
    return [pair for pair in found if len(pair[1]) >= _FEWEST_DIRECTIONS or not one.weighted[pair[0][0]]] or found


@one_blas_thread
def opposite_runs(scan: Scan, dwi: Dwi, work: Work) -> list[Run]:
    """The runs whose phase encoding is opposite to the first's. There are none if any lies across it."""
    found, scheme = [], dwi.scheme
    runs = [run for run in dwi.runs if np.isin(scheme.volumes, run.volumes).any()]
    for run in runs[1:]:
        cosine = stated_cosine(runs[0].acquisition, run.acquisition)
        if cosine is not None and abs(cosine) < SAME_DIRECTION:
            return []
        if cosine is None:
            parts = [scheme.part(np.isin(scheme.volumes, each.volumes)) for each in (runs[0], run)]
            shared = _shared_shells(parts[0].b_values, parts[1].b_values)
            if not shared:
                continue
            volumes = (part.volumes[places] for part, places in zip(parts, shared[0], strict=True))
            one, other = (Side([mean_image(dwi.signal.values(), own, scan.stored)], scan.grid) for own in volumes)
            pair = Pair(one, replace(other, axes=run.axes))
            cosine = -1 if _best_rough(pair, phase_axis_of(scan, dwi.acquisition), work)[1] else 1
        if cosine < 0:
            found.append(run)
    return found


@dataclass(frozen=True, eq=False)
class Half:
    """The volumes of one phase encoding."""

    dwi: Dwi
    grid: Grid
    survey: Survey
    acquisition: Acquisition
    axes: np.ndarray | None = None
    """The directions of the voxels as they were acquired, if it has been resampled since."""


@one_blas_thread
def opposed(scan: Scan, first: Half, second: Half, name: str, findings: list[Finding], work: Work) -> Opposed | None:
    """None if the field would not make the two agree. `name` is what the `findings` call the second."""
    shared = _alike(first.dwi.scheme, second.dwi.scheme)
    if not shared:
        cause = f"{name} shares no baseline or shell with the scan, so distortion was not corrected from it."
        findings.append(warning(Subject.DISTORTION, cause, "Include the baselines of both."))
        return None
    one, other = (
        Side([half.survey.aligned_mean(places[side]) for places in shared], half.grid, half.axes)
        for side, half in enumerate((first, second))
    )
    times = first.acquisition.readout_s, second.acquisition.readout_s
    pair = Pair(one, other, times[1] / times[0] if times[0] and times[1] else 1.0)
    axis = phase_axis_of(scan, first.acquisition if first.acquisition.has_phase_axis else second.acquisition)
    is_stated = (stated_cosine(first.acquisition, second.acquisition) or 0) < 0
    rough, is_opposite = _best_rough(pair, axis, work, _MOST_LEFT_IF_STATED if is_stated else _MOST_LEFT)
    fit = pair.fine(rough, work)
    if rough.misfit > _SURE_MISFIT * len(shared) and pair.agreement(fit) < _LEAST_AGREEMENT:
        cause = f"{name} does not fit the scan with any distortion, so none was corrected from it."
        findings.append(warning(Subject.DISTORTION, cause, _CHECK))
        return None
    if not is_opposite:
        cause = (
            f"{name} is not distorted the opposite way, so nothing was corrected from it. Either it has the scan's "
            "own phase encoding, or neither is distorted."
        )
        findings.append(note(Subject.DISTORTION, cause))
        return None
    return Opposed(pair.field(fit), fit.move, pair.second_step(fit.axis), fit.gain)
