"""Which shells of a scan are used: by the user's choice, and for the tensor fit."""

from collections.abc import Sequence

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note
from autovoi.diffusion.gradients import BASELINE_B, Scheme, check_directions, shells_in_words, spans_a_tensor

_LOW_SHELL_B = 1600.0  # above this, signal decay in tissue is too far from a tensor's
_ENOUGH_INFORMATION = 2.2  # what some 17 directions have at the best b-value
_WORTH_THE_BIAS = 2.0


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
