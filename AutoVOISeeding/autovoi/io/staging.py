"""Results are written aside and moved into place when whole, so a failed run leaves earlier ones as they were."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from autovoi.core.errors import AlreadyExists
from autovoi.io.files import HIDDEN_PREFIX, FileError, PathLike
from autovoi.io.ownership import RECORD, EarlierRun, Inputs, check_replaceable, earlier_runs, record_aside
from autovoi.io.scratch import files_in, leftovers, scratch_in


@contextmanager
def writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise FileError(
            f"{target}: cannot be written ({error.strerror or error}). Free some disk space or choose another "
            "place. Earlier results are unchanged."
        ) from error


def _refuse_existing(paths: Sequence[Path]) -> None:
    for path in paths:
        if path.exists():
            raise AlreadyExists(
                f"{path}: already exists. Choose another output, or replace it with --overwrite (overwrite=True)."
            )


def check_free(target: PathLike, overwrite: bool, names: Sequence[str] | None = None, command: str = "") -> Path:
    """Fail before the work if the file `target`, or any of `names` in the folder `target`, may not be written.

    With `command`, those that exist must be that command's own.
    """
    path = Path(target).expanduser()
    with writing(path):
        if path.exists() and path.is_dir() != (names is not None):
            found, wanted = ("file", "folder") if names is not None else ("folder", "file")
            raise FileError(f"{path}: is a {found}, and the output is a {wanted}. Choose another output.")
        if not overwrite:
            _refuse_existing([path] if names is None else [path / name for name in (RECORD, *names)])
        if command and names and not leftovers(path, RECORD):  # in the middle of a swap, nothing can be told
            check_replaceable(path, [RECORD, *names], command)
        nearest = next(folder for folder in (path.absolute(), *path.absolute().parents) if folder.exists())
        if nearest == path.absolute() and names is None:
            nearest = nearest.parent
        tempfile.TemporaryFile(prefix=HIDDEN_PREFIX, dir=nearest).close()  # hidden, or another run may take it for data
    return path


@contextmanager
def staged_file(target: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yields a path to write, which then takes the place of `target`."""
    path = check_free(target, overwrite)
    with writing(path), scratch_in(path.parent, path.name) as scratch:
        yield scratch.new / path.name
        if not overwrite:  # another run may have written it meanwhile
            _refuse_existing([path])
        (scratch.new / path.name).replace(path)


def _making_way(folder: Path, new: Path, command: str) -> list[str]:
    """The files that leave an output folder. Another command's stay, and its record moves to `new`, renamed."""
    check_replaceable(folder, files_in(new), command)
    leaving = []
    for run in earlier_runs(folder):
        if run.command == command:
            leaving += [run.record, *run.outputs]
        elif run.record == RECORD:
            check_replaceable(folder, [record_aside(run.command)], run.command)
            shutil.copyfile(folder / RECORD, new / record_aside(run.command))
            leaving.append(RECORD)
    return leaving


@contextmanager
def staged_folder(target: PathLike, overwrite: bool, record: str = RECORD) -> Iterator[Path]:
    """Yields an empty folder, whose files then replace the earlier run's in `target`.

    `record` must be among them: it tells the command and its inputs. Under a name of its own it is that of a
    cohort's scan, whose files are replaced whichever job made them.
    """
    folder = check_free(target, overwrite, ())
    with writing(folder), scratch_in(folder, record) as scratch:
        yield scratch.new
        content = json.loads((scratch.new / record).read_text("ascii"))
        inputs = Inputs.recorded(content.get("inputs", {}))
        replaced = [name for name in files_in(scratch.new) if (folder / name).exists()]
        for name in replaced:
            inputs.protect(folder / name)
        if not overwrite:
            _refuse_existing([folder / name for name in replaced])
        if record == RECORD:
            leaving = _making_way(folder, scratch.new, content["command"])
        else:
            earlier = EarlierRun.read(folder, record)
            leaving = [name for name in replaced if (folder / name).is_file()] + (earlier.outputs if earlier else [])
        leaving = [name for name in dict.fromkeys(leaving) if folder / name not in inputs]
        # The record leaves first and arrives last: a folder that has one is complete.
        scratch.swap(
            sorted(leaving, key=lambda name: name != record),
            sorted(files_in(scratch.new), key=lambda name: name == record),
        )
