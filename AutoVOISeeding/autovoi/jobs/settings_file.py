"""Settings files: a run.json, or one that a user wrote."""

import re
from dataclasses import dataclass, field
from typing import Any

from autovoi.core.errors import InputError
from autovoi.core.parameters import (
    FIBRE_FORMATS,
    TENSOR_FRAMES,
    TENSOR_ORDERS,
    TENSOR_UNITS,
    Settings,
    as_meant_in,
    names,
)
from autovoi.io.files import PathLike, existing, naming, unmasked
from autovoi.io.record import FORMAT_VERSION, MAP_ROLE, check_version
from autovoi.io.text import check_keys, nearest, of_kind, read_json, suggestion, words
from autovoi.jobs.requests import LANDMARKS, NO_LESION, OPTIONS

LESIONS_FROM_BIDS = "bids"
"""In the place of a mask, for `batch`: each scan's own."""

Rules = dict[str, type | tuple[str, ...]]
"""For each key, the type of its value or its choices. None is always allowed; `object` leaves the check to its user."""
_OPTIONS: Rules = {name: str for name, option in OPTIONS.items() if option.holds == "text"}
_OPTIONS |= {name: (option.word,) for name, option in OPTIONS.items() if option.word}
_OPTIONS |= {"only": object, "lesion": (NO_LESION, LESIONS_FROM_BIDS), "format": FIBRE_FORMATS, "regions": list}
_OPTIONS |= dict.fromkeys(("density", "save_dwi", "join_runs", "given_fibres"), bool)
_INPUT_OPTIONS: Rules = {
    "series": object,
    "tensor_order": TENSOR_ORDERS,
    "tensor_frame": TENSOR_FRAMES,
    "tensor_unit": tuple(TENSOR_UNITS),
    "fix_gradients": bool,
}
_OF_A_SCAN = ("input", "bval", "bvec", "grad", "mask", "reverse", "data", "L1", "L2", "L3", "V1", "V2", "V3")
_ROLES = (*_OF_A_SCAN, "region", *(name for name, option in OPTIONS.items() if option.holds != "text"))
# fmt: off
_ACCOUNT = (
    "format_version", "version", "command", "seconds", "detected", "notes", "warnings", "findings", "chosen", "counts",
    "registration", "edited", "vois", "bundles", "outputs", "batch", "verdict", "lesion", "anatomy", "date",
    "acquisition",
)
"""The keys of a run.json that tell what happened."""
# fmt: on
_SECTIONS = ("parameters", "inputs", "input_options", "options")


@dataclass(frozen=True)
class Saved:
    """A settings file. Only a run.json needs more than `parameters`."""

    parameters: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)
    input_options: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    edited: bool = False

    def of_runs(self, role: str) -> list[dict[str, str]]:
        """The files of one role, such as "input" or "bval", for each run in turn."""
        files = []
        key = role
        while key in self.inputs:
            files.append(self.inputs[key])
            key = f"{role}_{len(files) + 1}"
        return files


def implied_options(record: dict[str, Any]) -> dict[str, str]:
    """In version 1 the built-in atlas was the landmark protocols, which follow tensors."""
    is_first = "version" in record and record.get("format_version", 1) == 1
    if is_first and record.get("command") == "tracts" and not {"atlas", "templates"} & set(record.get("inputs", {})):
        return {"atlas": LANDMARKS}
    return {}


def _check_top_level(content: dict[str, Any]) -> None:
    """A setting outside its section would be ignored."""
    homes = dict.fromkeys(names(), "parameters") | dict.fromkeys(_OPTIONS, "options")
    homes |= dict.fromkeys(_INPUT_OPTIONS, "input_options") | dict.fromkeys(_ROLES, "inputs") | {"vois": "parameters"}
    is_record = "version" in content and "outputs" in content
    for key, value in content.items():
        tells_what_happened = key in _ACCOUNT and (key not in homes or isinstance(value, dict | list))
        if key in _SECTIONS or tells_what_happened:
            continue
        if key in homes:
            raise InputError(f'the key {key!r} has no effect where it is. Move it into "{homes[key]}".')
        # A record of a later release may tell more, but not under a name so near to a setting's.
        if not is_record or nearest(key, [*homes, *_SECTIONS], 0.8):
            raise InputError(f"it has the unknown key {key!r}. {suggestion(key, [*_SECTIONS, *homes])}")


def _check_section(section: dict[str, Any], rules: Rules, name: str) -> None:
    check_keys(section, rules, f'"{name}"')
    for key, value in section.items():
        if value is None:
            continue
        rule = rules[key]
        if not isinstance(rule, tuple):
            of_kind(value, rule, f'"{key}"')
        elif value not in rule:
            raise InputError(f'"{key}" cannot be {value!r:.60}. {suggestion(str(value), rule)}')


def _check_inputs(inputs: dict[str, Any]) -> None:
    for role, file in inputs.items():
        if role not in _ROLES and not role.startswith(MAP_ROLE):  # a role with several files numbers them
            check_keys([re.sub(r"[\d_]+$", "", role)], _ROLES, '"inputs"')
        if not isinstance(file, dict) or not isinstance(file.get("path"), str):
            raise InputError(f'the input "{role}" must be written as {{"path": "FILE"}}, not {file!r:.60}.')


def read_settings(source: PathLike) -> Saved:
    """A run.json, or a plain JSON object of parameters."""
    path = existing(source)
    content = read_json(path)
    with naming(path):
        check_version(content, FORMAT_VERSION)
        if not any(nearest(key, _SECTIONS, 0.85) for key in content):
            content = {"parameters": {name: value for name, value in content.items() if name != "format_version"}}
        _check_top_level(content)
        parameters, inputs, input_options, options = (
            of_kind(content.get(name, {}), dict, f'"{name}"') for name in _SECTIONS
        )
        if "version" in content:
            parameters = as_meant_in(content.get("format_version", 1), parameters)
        options = implied_options(content) | options
        Settings().changed(parameters)
        _check_inputs(inputs)
        inputs = {role: unmasked(file) for role, file in inputs.items()}
        _check_section(input_options, _INPUT_OPTIONS, "input_options")
        _check_section(options, _OPTIONS, "options")
        if not isinstance(options.get("only"), str | None):
            words(options["only"], '"only"')
        return Saved(parameters, inputs, input_options, options, bool(content.get("edited")))
