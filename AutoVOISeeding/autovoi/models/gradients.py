"""Gradient tables: checked against the signal, in world axes, and which of their shells are used."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note, warning
from autovoi.models.tensors import COLUMNS, ROWS

BASELINE_B = 50.0  # s/mm2; scanners report up to this for a volume with no diffusion gradient
USE_OWN_GRADIENTS = "Use the gradient files that were converted with this scan."
_BLANK = 0.02  # of the median volume; noise alone is brighter
_LOW_SHELL_B = 1600.0  # above this, signal decay in tissue is too far from a tensor's
_ENOUGH_INFORMATION = 2.2  # what some 17 directions have at the best b-value
_WORTH_THE_BIAS = 2.0  # times the information, that a higher shell must bring
_NO_DIRECTION = 1e-3  # the length of a gradient vector


@dataclass(frozen=True, eq=False)
class Gradients:
    """b-values and vectors as a file gives them; `frame` takes those vectors to world RAS."""

    b_values: np.ndarray
    vectors: np.ndarray
    frame: np.ndarray


@dataclass(frozen=True, eq=False)
class Scheme:
    """Volumes of a scan, with b in s/mm2 and unit directions in world RAS (zero where there is none)."""

    volumes: np.ndarray
    b_values: np.ndarray
    directions_ras: np.ndarray

    def design(self) -> np.ndarray:
        """The matrix that takes (1000 D, log S0) to log signals."""
        return np.column_stack(
            [-1e-3 * self.b_values[:, None] * dyads(self.directions_ras), np.ones(len(self.volumes))]
        )

    def part(self, chosen: np.ndarray) -> "Scheme":
        return Scheme(self.volumes[chosen], self.b_values[chosen], self.directions_ras[chosen])

    def turned(self, turn: np.ndarray) -> "Scheme":
        return Scheme(self.volumes, self.b_values, self.directions_ras @ turn.T)

    @property
    def weighted(self) -> np.ndarray:
        return self.b_values > BASELINE_B

    def distinct_directions(self) -> int:
        directions = self.directions_ras[self.weighted]
        repeats = np.triu(np.abs(directions @ directions.T) > np.cos(np.radians(1)), 1).any(axis=0)
        return int(np.count_nonzero(~repeats))

    def shells(self) -> list[np.ndarray]:
        """The places of the volumes of each shell, from the baselines up."""
        return shells_in(self.b_values)

    @property
    def lowest(self) -> np.ndarray:
        """Which volumes are baselines or, without any, on the lowest shell."""
        return self.b_values <= self.b_values.min() + BASELINE_B


def dyads(directions: np.ndarray) -> np.ndarray:
    return directions[:, ROWS] * directions[:, COLUMNS] * np.where(ROWS == COLUMNS, 1, 2)


def spans_a_tensor(directions: np.ndarray) -> bool:
    return len(directions) >= 6 and np.linalg.cond(dyads(directions)) < 100


def shells_in(b_values: np.ndarray) -> list[np.ndarray]:
    """The places of the b-values of each shell, lowest first. Scanners vary b a little with the direction."""
    shells: list[list[int]] = []
    for place in np.argsort(b_values, kind="stable"):
        if shells and _same_shell(b_values[shells[-1][0]], b_values[place]):
            shells[-1].append(place)
        else:
            shells.append([place])
    return [np.sort(shell) for shell in shells]


def _same_shell(lower: float, upper: float) -> bool:
    if lower <= BASELINE_B:
        return upper <= BASELINE_B
    return upper - lower <= max(BASELINE_B, 0.08 * lower)


def shells_in_words(b_values: np.ndarray) -> str:
    return ", ".join(f"{b_values[shell].mean():.0f}" for shell in shells_in(b_values))


def _in_standard_unit(b_values: np.ndarray, findings: list[Finding]) -> np.ndarray:
    if not np.isfinite(b_values).all() or b_values.min() < 0:
        raise InputError("the b-values include a negative or missing value. Correct the b-value file.")
    for factor, unit, applies in ((1e3, "ms/um2", 0 < b_values.max() <= 20), (1e-6, "s/m2", b_values.max() > 1e7)):
        if applies:
            findings.append(note(Subject.GRADIENTS, f"The b-values look like {unit} and were converted to s/mm2."))
            return b_values * factor
    return b_values


def volumes_in_words(volumes: np.ndarray) -> str:
    """Volumes as the user counts them, from 1."""
    return ", ".join(map(str, volumes + 1))


def _with_lengths(
    b_values: np.ndarray, lengths: np.ndarray, attenuation: np.ndarray, findings: list[Finding]
) -> np.ndarray:
    """The b-values of weighted volumes whose vectors may not be of unit length.

    Some scanners get several shells by shortening the vectors. The signal shows whether this one did.
    """
    if np.abs(lengths - 1).max() <= 0.01:
        return b_values
    if np.ptp(lengths) >= 0.05 * lengths.max() and attenuation.min() > 0:
        # With the right b-values, every volume gives about the same diffusivity.
        scaled = b_values * lengths**2
        if np.std(np.log(attenuation / scaled)) < np.std(np.log(attenuation / b_values)):
            cause = "The gradient vectors are not of unit length; b was scaled by their squared length."
            findings.append(note(Subject.GRADIENTS, cause))
            return scaled
    cause = "The gradient vectors are not of unit length and were normalised."
    if np.ptp(lengths) < 0.05 * lengths.max() and abs(lengths.mean() - 1) > 0.05:
        # With one length for all, the signal cannot tell whether it scales b.
        cause += f" If their length scales b, diffusivities are {lengths.mean() ** 2:.2f} times the true ones."
        findings.append(warning(Subject.GRADIENTS, cause, "Check the b-values against the scanner's protocol."))
    else:
        findings.append(note(Subject.GRADIENTS, cause))
    return b_values


def _from_true_baseline(
    b_values: np.ndarray, undirected: np.ndarray, signals: np.ndarray, findings: list[Finding]
) -> np.ndarray:
    """b-values counted from the baseline's, where its own is not near zero.

    The imaging gradients of small-bore scanners weight every volume. The baselines are then told by having the
    lowest b, no direction and the most signal.
    """
    lowest = shells_in(b_values)[0]
    others = np.delete(signals, lowest)
    if b_values.min() <= BASELINE_B or not undirected[lowest].all() or not len(others):
        return b_values
    if signals[lowest].min() < 1.1 * np.median(others):
        return b_values
    common = b_values[lowest].mean()
    cause = f"The bright volumes with b = {common:.0f} and no direction were taken as baselines, and b counted from it."
    findings.append(note(Subject.GRADIENTS, cause))
    counted = b_values - common
    counted[lowest] = 0
    return counted


def checked_scheme(gradients: Gradients, signals: np.ndarray, findings: list[Finding]) -> Scheme:
    """Check a table against the mean signal of each volume, and leave out what no model can use."""
    if not len(gradients.b_values) == len(gradients.vectors) == len(signals):
        raise InputError(
            f"the counts disagree: {len(signals)} volumes, {len(gradients.b_values)} b-values and "
            f"{len(gradients.vectors)} directions. {USE_OWN_GRADIENTS}"
        )
    missing = ~(np.abs(gradients.vectors) < 1e6).all(axis=1)
    vectors = np.where(missing[:, None], 0.0, gradients.vectors)
    lengths = np.linalg.norm(vectors, axis=1)
    directions = vectors @ gradients.frame.T
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)
    b_values = _in_standard_unit(np.array(gradients.b_values, float), findings)
    b_values = _from_true_baseline(b_values, lengths < _NO_DIRECTION, signals, findings)

    blank = signals < _BLANK * np.median(signals)
    baseline = (b_values <= BASELINE_B) & ~blank
    derived = (b_values > BASELINE_B) & (lengths < _NO_DIRECTION) & ~blank
    weighted = ~baseline & ~derived & ~blank
    check_directions(directions[weighted])
    if b_values[baseline].any():
        cause = f"Volumes with b up to {b_values[baseline].max():g} were taken as baselines."
        findings.append(note(Subject.GRADIENTS, cause))
    if (missing & baseline).any():
        findings.append(note(Subject.GRADIENTS, "Baselines with no direction (NaN) were accepted."))
    if derived.any():
        numbers = volumes_in_words(np.flatnonzero(derived))
        cause = f"Volume {numbers} has a b-value but no direction (a derived trace image) and was left out."
        findings.append(note(Subject.GRADIENTS, cause))
    if blank.any():
        numbers = volumes_in_words(np.flatnonzero(blank))
        findings.append(note(Subject.DATA, f"Volume {numbers} is blank and was left out."))
    if baseline.any() and signals[baseline].min() < np.median(signals[weighted]) and _is_alone(baseline, signals):
        raise InputError(
            "a volume marked as a baseline is darker than the diffusion-weighted ones, so the b-values do not "
            f"belong to these volumes or are out of order. {USE_OWN_GRADIENTS}"
        )
    reference = signals[baseline].mean() if baseline.any() else 0.0
    attenuation = np.log(max(reference, 1e-30) / signals[weighted])
    b_values[weighted] = _with_lengths(b_values[weighted], lengths[weighted], attenuation, findings)
    return Scheme(np.arange(len(b_values)), b_values, directions).part(baseline | weighted)


def _is_alone(baseline: np.ndarray, signals: np.ndarray) -> bool:
    """Whether the darkest baseline is no brighter than the weighted volumes after it. A dim run's own would be."""
    darkest = np.flatnonzero(baseline)[np.argmin(signals[baseline])]
    following = signals[darkest:][~baseline[darkest:]][:6]
    return len(following) < 6 or signals[darkest] < 1.3 * following.max()


def check_directions(directions: np.ndarray) -> None:
    if not spans_a_tensor(directions):
        cause = "there are only" if len(directions) < 6 else "too many are collinear or coplanar among the"
        raise InputError(
            f"a tensor needs six independent gradient directions, and {cause} {len(directions)} diffusion-weighted "
            "volumes. Check the gradient files, or use the full DTI series."
        )


def asked_shells(scheme: Scheme, asked: Sequence[float], findings: list[Finding]) -> Scheme:
    """The baselines and the shells near each b-value of `asked`."""
    used = ~scheme.weighted
    for b in asked:
        near = [shell for shell in scheme.shells() if abs(scheme.b_values[shell].mean() - b) <= max(BASELINE_B, b / 10)]
        if not near and b > BASELINE_B:
            raise InputError(f"it has no shell at b = {b:g}. Choose --shells from: {shells_in_words(scheme.b_values)}.")
        for shell in near:
            used[shell] = True
    check_directions(scheme.directions_ras[used & scheme.weighted])
    if not used.all():
        findings.append(
            note(Subject.GRADIENTS, f"As asked, b = {shells_in_words(scheme.b_values[~used])} was left out.")
        )
    return scheme.part(used)


def _determines_a_tensor(scheme: Scheme) -> bool:
    has_contrast = not scheme.weighted.all() or (len(scheme.b_values) > 0 and np.ptp(scheme.b_values) > 300)
    return bool(has_contrast) and spans_a_tensor(scheme.directions_ras[scheme.weighted])


def tensor_shells(scheme: Scheme, signals: np.ndarray, all_of_them: bool, findings: list[Finding]) -> Scheme:
    """The low shells, with the next ones too while the fit would otherwise be much noisier.

    `signals` is the mean of each volume. A volume attenuated by exp(-a) tells (a exp(-a))^2 about the tensor.
    """
    if not _determines_a_tensor(scheme):
        raise InputError("there is no baseline (b = 0) volume and only one shell. Include the baseline in the series.")
    if all_of_them:
        return scheme
    attenuation = np.log(signals[scheme.lowest].mean() / signals)
    information = (attenuation * np.exp(-attenuation)) ** 2
    used = scheme.b_values <= _LOW_SHELL_B
    for shell in scheme.shells():
        more = scheme.b_values <= max(scheme.b_values[shell].max(), _LOW_SHELL_B)
        so_far = information[used].sum()
        noisy = so_far < _ENOUGH_INFORMATION and information[more].sum() > _WORTH_THE_BIAS * so_far
        if noisy or not _determines_a_tensor(scheme.part(used)):
            used = more
    if not used.all():
        fitted, left_out = (shells_in_words(scheme.b_values[part]) for part in (used & scheme.weighted, ~used))
        cause = f"Several shells: b = {fitted} was fitted and b = {left_out} was left out of the tensors."
        findings.append(note(Subject.GRADIENTS, cause, "--shells chooses others."))
    return scheme.part(used)
