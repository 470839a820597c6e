"""The types of `**parameters`, for editors and type checkers, and their text for `help()`.

An editor cannot run the parameter table, so the names are repeated here. A test keeps the two in step.
"""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, TypedDict, TypeVar

from autovoi.core.parameters import PARAMETERS, Settings, default_in_words

F = TypeVar("F", bound=Callable[..., Any])


class TrackingKeywords(TypedDict, total=False):
    seeds: int | None
    model: str | None
    tracker: str | None
    step_mm: float | None
    stop_below: float | None
    max_angle: float | None
    min_length_mm: float | None
    max_length_mm: float
    random_seed: int
    anisotropy: str
    placement: str
    noise: float | None
    inertia: float | None
    puncture: float | None
    power: int | None
    prior_strength: float
    measures: Sequence[str] | str


class ReconstructKeywords(TrackingKeywords, total=False):
    method: str
    planes: float | None


class LabKeywords(TrackingKeywords, total=False):
    registration: str
    fusion: str


class AllKeywords(ReconstructKeywords, LabKeywords, total=False):
    mir: float | None
    count: int | None
    prune_below: float | None


def settings_from(parameters: Any, keywords: type, base: Settings | None = None) -> Settings:
    """`base` with a call's `**parameters`, which must be among `keywords`."""
    return (base or Settings()).changed(parameters, list(keywords.__annotations__))


def _entry(name: str, job: str | None) -> str:
    parameter = PARAMETERS[name]
    allowed = f"From {parameter.low:g} to {parameter.high:g}."
    if parameter.choices:
        allowed = f"From: {', '.join(parameter.choices)}."
    text = f"{name}: {parameter.help} {allowed} Default: {default_in_words(name, job)}."
    return textwrap.fill(text, 110, initial_indent=" " * 4, subsequent_indent=" " * 8)


def describing(keywords: type, job: str | None = None) -> Callable[[F], F]:
    """Adds each of a function's `**parameters` to its docstring. A `job` may have its own defaults."""

    def describe(function: F) -> F:
        entries = [_entry(name, job) for name in PARAMETERS if name in keywords.__annotations__]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:", *entries])
        return function

    return describe
