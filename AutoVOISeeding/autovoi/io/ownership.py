"""What a run may replace: the files that the same command wrote there before, unless it reads them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from autovoi.core.errors import InputError
from autovoi.io.files import FileError, places_of, split_label
from autovoi.io.text import read_json

RECORD = "run.json"


class Inputs:
    """The files that a run reads, under whatever name or link."""

    def __init__(self, sources: Iterable[str | os.PathLike[str] | None] = ()) -> None:
        self._files = [split_label(source)[0].expanduser() for source in sources if source]

    @classmethod
    def recorded(cls, files: Mapping[str, Mapping[str, str]]) -> "Inputs":
        """From the `inputs` of a record."""
        sources = [place for file in files.values() for place in places_of(file)]
        for folder in places_of(files["bundles"]) if "bundles" in files else ():  # no other input folder holds results
            for pattern in ("*.t[cr][kx]", "*.vt[kp]"):
                for subfolder in (".", "tracts", "bundles"):
                    sources += (folder / subfolder).glob(pattern)
        return cls(sources)

    def __contains__(self, path: Path) -> bool:
        return path.exists() and any(file.exists() and path.samefile(file) for file in self._files)

    def protect(self, path: Path) -> None:
        if path in self:
            raise FileError(f"{path}: is an input of this run, so it is not replaced. Choose another output.")


@dataclass(frozen=True)
class EarlierRun:
    record: str
    command: str
    outputs: list[str]
    """Those that are still there."""

    @classmethod
    def read(cls, folder: Path, record: str) -> "EarlierRun | None":
        with suppress(InputError, TypeError, KeyError, ValueError):
            content = read_json(folder / record)
            inside = [name for name in content["outputs"] if (folder / name).resolve().is_relative_to(folder.resolve())]
            return cls(record, str(content["command"]), [name for name in inside if (folder / name).is_file()])
        return None


def record_aside(command: str) -> str:
    """The name that a record gets when another command adds its results to the folder."""
    return f"run-{''.join(filter(str.isalpha, command))}.json"


def earlier_runs(folder: Path) -> list[EarlierRun]:
    runs = [EarlierRun.read(folder, RECORD)]
    for file in sorted(folder.glob("run-*.json")):
        run = EarlierRun.read(folder, file.name)
        if run and file.name == record_aside(run.command):  # not a copy that the user made
            runs.append(run)
    return [run for run in runs if run]


def check_replaceable(folder: Path, names: Sequence[str], command: str) -> None:
    """Refuse to write `names` over what `command` did not write."""
    runs = earlier_runs(folder)
    for name in names:
        if not os.path.lexists(folder / name):
            continue
        if name == RECORD and any(run.record == RECORD for run in runs):  # it is replaced or set aside
            continue
        writers = [run.command for run in runs if name in run.outputs]
        if not writers:
            raise FileError(
                f"{folder / name}: was not written by an earlier run, so it is not replaced. "
                "Move it, or choose another output."
            )
        if command not in writers:
            raise FileError(
                f"{folder}: holds the results of another command, '{writers[0]}', which '{command}' does not "
                "replace. Choose another output, or delete them."
            )
