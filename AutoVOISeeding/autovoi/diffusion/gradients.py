"""Gradient tables: which volumes to fit, and with what weighting."""

from dataclasses import dataclass

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note
from autovoi.diffusion.tensors import COLUMNS, ROWS

BASELINE_B = 50.0
LOW_SHELL_B = 1500.0  # above this, signal decay in tissue is too far from a tensor's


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
            [-1e-3 * self.b_values[:, None] * _dyads(self.directions_ras), np.ones(len(self.volumes))]
        )

    def part(self, chosen: np.ndarray) -> "Scheme":
        return Scheme(self.volumes[chosen], self.b_values[chosen], self.directions_ras[chosen])

    def turned(self, turn: np.ndarray) -> "Scheme":
        return Scheme(self.volumes, self.b_values, self.directions_ras @ turn.T)

    @property
    def lowest(self) -> np.ndarray:
        """Which volumes are baselines or, without any, on the lowest shell."""
        return self.b_values <= self.b_values.min() + BASELINE_B


def _dyads(directions: np.ndarray) -> np.ndarray:
    return directions[:, ROWS] * directions[:, COLUMNS] * np.where(ROWS == COLUMNS, 1, 2)


def _spans_a_tensor(directions: np.ndarray) -> bool:
    return len(directions) >= 6 and np.linalg.cond(_dyads(directions)) < 100


def _shells(b_values: np.ndarray) -> str:
    ordered = np.sort(b_values)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > BASELINE_B) + 1)
    return ", ".join(f"{group.mean():.0f}" for group in groups)


def _in_standard_unit(b_values: np.ndarray, findings: list[Finding]) -> np.ndarray:
    if not np.isfinite(b_values).all() or b_values.min() < 0:
        raise InputError("the b-values include a negative or missing value. Correct the b-value file.")
    for factor, unit, applies in ((1e3, "ms/um2", 0 < b_values.max() <= 20), (1e-6, "s/m2", b_values.max() > 1e7)):
        if applies:
            findings.append(note(Subject.GRADIENTS, f"The b-values look like {unit} and were converted to s/mm2."))
            return b_values * factor
    return b_values


def _lengths_encode_b(b_values: np.ndarray, lengths: np.ndarray, attenuation: np.ndarray) -> bool:
    """Some scanners get several shells by shortening the vectors. The mean signal shows whether this one did."""
    if np.ptp(lengths) < 0.05 * lengths.max() or attenuation.min() <= 0:
        return False
    return bool(np.std(np.log(attenuation / (b_values * lengths**2))) < np.std(np.log(attenuation / b_values)))


def checked_scheme(gradients: Gradients, mean_signal: np.ndarray, findings: list[Finding]) -> Scheme:
    """Check a table against the mean signal of each volume, and leave out what no model can use."""
    if not len(gradients.b_values) == len(gradients.vectors) == len(mean_signal):
        raise InputError(
            f"the counts disagree: {len(mean_signal)} volumes, {len(gradients.b_values)} b-values and "
            f"{len(gradients.vectors)} directions. Use the gradient files that were converted with this scan."
        )
    b_values = _in_standard_unit(np.array(gradients.b_values, float), findings)
    missing = ~(np.abs(gradients.vectors) < 1e6).all(axis=1)
    vectors = np.where(missing[:, None], 0.0, gradients.vectors)
    lengths = np.linalg.norm(vectors, axis=1)
    directions = vectors @ gradients.frame.T
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)

    baseline = b_values <= BASELINE_B
    undirected = ~baseline & (lengths < 1e-3)
    weighted = ~baseline & ~undirected
    if b_values[baseline].any():
        findings.append(
            note(Subject.GRADIENTS, f"Volumes with b up to {b_values[baseline].max():g} were taken as baselines.")
        )
    if (missing & baseline).any():
        findings.append(note(Subject.GRADIENTS, "Baselines with no direction (NaN) were accepted."))
    if not _spans_a_tensor(directions[weighted]):
        cause = "there are only" if weighted.sum() < 6 else "too many are collinear or coplanar among the"
        raise InputError(
            f"a tensor needs six independent gradient directions, and {cause} {weighted.sum()} diffusion-weighted "
            "volumes. Check the gradient files, or use the full DTI series."
        )
    if undirected.any():
        numbers = ", ".join(map(str, np.flatnonzero(undirected) + 1))
        findings.append(
            note(
                Subject.GRADIENTS,
                f"Volume {numbers} has a b-value but no direction (a derived trace image) and was left out.",
            )
        )
    if baseline.any() and mean_signal[baseline].min() < np.median(mean_signal[weighted]):
        raise InputError(
            "a volume marked as a baseline is darker than the diffusion-weighted ones, so the b-values do not "
            "belong to these volumes or are out of order. Use the gradient files that were converted with this scan."
        )
    if np.abs(lengths[weighted] - 1).max() > 0.01:
        reference = mean_signal[baseline].mean() if baseline.any() else 0.0
        attenuation = np.log(max(reference, 1e-30) / np.maximum(mean_signal[weighted], 1e-30))
        if _lengths_encode_b(b_values[weighted], lengths[weighted], attenuation):
            b_values[weighted] *= (lengths[weighted] / lengths[weighted].max()) ** 2
            findings.append(
                note(
                    Subject.GRADIENTS,
                    "The gradient vectors are not of unit length; b was scaled by their squared length.",
                )
            )
        else:
            findings.append(note(Subject.GRADIENTS, "The gradient vectors are not of unit length and were normalised."))
    return Scheme(np.arange(len(b_values)), b_values, directions).part(~undirected)


def tensor_shells(scheme: Scheme, findings: list[Finding]) -> Scheme:
    """The low shells, with the next ones too if those alone do not determine a tensor."""
    b_values = scheme.b_values
    weighted = b_values > BASELINE_B
    for limit in [LOW_SHELL_B, *np.unique(b_values[b_values > LOW_SHELL_B])]:
        used = b_values <= limit * 1.03 + BASELINE_B
        contrast = np.ptp(b_values[used]) if used.any() else 0
        if _spans_a_tensor(scheme.directions_ras[used & weighted]) and (contrast > 300 or (~weighted & used).any()):
            break
    else:
        raise InputError("there is no baseline (b = 0) volume and only one shell. Include the baseline in the series.")
    if not used.all():
        fitted, left_out = _shells(b_values[used & weighted]), _shells(b_values[~used])
        findings.append(
            note(Subject.GRADIENTS, f"Several shells: b = {fitted} was fitted and b = {left_out} was left out.")
        )
    return scheme.part(used)
