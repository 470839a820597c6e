"""run.json: what a run read, chose and wrote. `jobs/settings_file.py` reads it to repeat the run."""

import json
from datetime import datetime
from pathlib import Path
from typing import Any

from autovoi.core.errors import InputError
from autovoi.core.version import VERSION
from autovoi.io.ownership import RECORD
from autovoi.io.scratch import files_in

FORMAT_VERSION = 3
MAP_ROLE = "map:"
"""Before its name, the role of one of the user's maps among a record's inputs."""


def check_version(content: dict[str, Any], newest: int) -> None:
    version = content.get("format_version", 1)
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(
            f"its format version is {version!r}, and this release reads up to {newest}. Update AutoVOISeeding."
        )


def write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(content, indent=1, default=lambda value: value.tolist()) + "\n", encoding="ascii")


def record_head(command: str) -> dict[str, Any]:
    date = datetime.now().astimezone().isoformat(timespec="seconds")
    return {"format_version": FORMAT_VERSION, "version": VERSION, "command": command, "date": date, "seconds": {}}


def write_record(folder: Path, record: dict[str, Any], name: str = RECORD) -> None:
    """Write it last: it lists the folder's other files."""
    seconds = {stage: round(value, 3) for stage, value in record["seconds"].items()}
    write_json(folder / name, record | {"seconds": seconds, "outputs": files_in(folder)})
