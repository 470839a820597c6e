"""A hidden folder to write in, whose files then take their places all together or not at all.

There is one writer at a time, across threads, processes and the machines that share a folder.
"""

import json
import os
import secrets
import shutil
import threading
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from autovoi.io.files import HIDDEN_PREFIX, FileError

PATIENCE_S = 120.0  # far longer than the largest result takes to save
_owners: dict[Path, int] = {}
"""The thread that holds each lock file."""


def files_in(folder: Path) -> list[str]:
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.rename(destination)


class Scratch:
    """`path` lies in the folder that it serves. Write in `new`."""

    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, path.parent
        self.new, self._old = path / "new", path / "old"
        self._journal = path / "swap.json"  # it exists during a swap, so that the next writer can undo a killed one

    def swap(self, leaving: Sequence[str], arriving: Sequence[str]) -> None:
        """Take `leaving` out of the folder and move `arriving` in from `new`, each in its order."""
        draft = self._journal.with_suffix(".draft")
        draft.write_text(json.dumps({"leaving": leaving, "arriving": arriving}), "ascii")
        draft.replace(self._journal)
        for name in leaving:
            _move(self._folder / name, self._old / name)
        for name in arriving:
            _move(self.new / name, self._folder / name)
        self._journal.unlink()
        self._remove_emptied(leaving)

    def _undo_swap(self) -> None:
        names = json.loads(self._journal.read_text("ascii"))
        for name in reversed(names["arriving"]):
            if not (self.new / name).exists() and (self._folder / name).exists():
                _move(self._folder / name, self.new / name)
        for name in reversed(names["leaving"]):
            if os.path.lexists(self._old / name):
                _move(self._old / name, self._folder / name)
        self._journal.unlink()
        self._remove_emptied(names["arriving"])

    def _remove_emptied(self, names: Sequence[str]) -> None:
        for subfolder in {(self._folder / name).parent for name in names} - {self._folder}:
            with suppress(OSError):
                subfolder.rmdir()

    def discard(self) -> None:
        if self._journal.exists():
            self._undo_swap()
        shutil.rmtree(self._path, ignore_errors=True)


def _key(purpose: str) -> str:
    return f"{zlib.crc32(os.fsencode(purpose)):08x}"


def leftovers(folder: Path, purpose: str) -> list[Path]:
    """The scratch folders of a writer that is at work or was killed."""
    return list(folder.glob(f"{HIDDEN_PREFIX}partial-{_key(purpose)}-*"))


@contextmanager
def _locked(lock_file: Path, patience_s: float) -> Iterator[None]:
    """The system frees the lock of a process that is killed."""
    import filelock  # slow to import, and only writers need it

    lock, deadline = filelock.FileLock(lock_file), time.monotonic() + patience_s
    key = lock_file.resolve()
    while not lock.is_locked:
        if time.monotonic() > deadline or _owners.get(key) == threading.get_ident():  # it would wait for itself
            raise FileError(
                f"{lock_file.parent}: is in use by another run. Try again when that has ended, or choose another "
                "output."
            )
        # A writer that gives up removes the folder that it made, perhaps at this moment.
        with suppress(filelock.Timeout, FileNotFoundError):
            lock_file.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=1)
    _owners[key] = threading.get_ident()
    try:
        yield
    finally:
        del _owners[key]
        # Removed while it is held, which filelock's waiters notice. On Windows, filelock removes it.
        if os.name != "nt" and not isinstance(lock, filelock.SoftFileLock):
            with suppress(OSError):
                lock_file.unlink()
        lock.release()


@contextmanager
def scratch_in(folder: Path, purpose: str, patience_s: float | None = None) -> Iterator[Scratch]:
    """Writers with the same `purpose` take turns. What a killed one left is undone and cleared away."""
    created = not folder.exists()
    try:
        with _locked(folder / f"{HIDDEN_PREFIX}lock-{_key(purpose)}", patience_s or PATIENCE_S):
            for stale in leftovers(folder, purpose):
                # Version 0.1.0 kept no journal. The earlier results of its killed swap stay for the user to find.
                if stale.name.endswith("-journalled") or not (stale / "old").exists():
                    Scratch(stale).discard()
            # Not by tempfile: on Windows its folders are the owner's alone, and files keep that when they move out.
            scratch = Scratch(folder / f"{HIDDEN_PREFIX}partial-{_key(purpose)}-{secrets.token_hex(4)}-journalled")
            try:
                scratch.new.mkdir(parents=True)
                yield scratch
            finally:
                scratch.discard()
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()
