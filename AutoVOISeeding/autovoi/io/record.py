"""run.json: what a run read, chose and wrote. It is also a settings file that repeats the run."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from autovoi.core.errors import InputError
from autovoi.core.parameters import Settings
from autovoi.core.version import VERSION
from autovoi.io.files import PathLike, existing, naming
from autovoi.io.staging import RECORD, files_in
from autovoi.io.text import read_json

FORMAT_VERSION = 1


def check_version(content: dict[str, Any], newest: int) -> None:
    version = content.get("format_version", 1)
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"its format version is {version!r}, and this release reads up to {newest}. Update AutoVOISeeding."
        )


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, default=lambda value: value.tolist()) + "\n", encoding="ascii")


def record_head(command: str) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "version": VERSION, "command": command, "seconds": {}}


def write_record(folder: Path, record: dict[str, Any], name: str = RECORD) -> None:
    """Write it last: it lists the folder's other files."""
    seconds = {stage: round(value, 3) for stage, value in record["seconds"].items()}
    write_json(folder / name, record | {"seconds": seconds, "outputs": files_in(folder)})


@dataclass(frozen=True)
class Saved:
    """A settings file. Only a run.json has more than `parameters`."""

    parameters: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)
    input_options: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    edited: bool = False


def read_settings(source: PathLike) -> Saved:
    """A run.json, or a plain JSON object of parameters."""
    path = existing(source)
    content = read_json(path)
    with naming(path):
        check_version(content, FORMAT_VERSION)
        if "parameters" not in content:
            content = {"parameters": {name: value for name, value in content.items() if name != "format_version"}}
        parts = [content.get(name, {}) for name in ("parameters", "inputs", "input_options", "options")]
        if not all(isinstance(part, dict) for part in parts) or not all(
            isinstance(file, dict) and isinstance(file.get("path"), str) for file in parts[1].values()
        ):
            raise InputError("it is not laid out like a run.json. Use one that a run wrote, or a list of parameters.")
        Settings().changed(parts[0])
        return Saved(parts[0], parts[1], parts[2], parts[3], bool(content.get("edited")))
