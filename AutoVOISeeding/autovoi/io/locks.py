"""One writer at a time, across threads, processes and the machines that share a folder."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from autovoi.io.files import FileError

PATIENCE_S = 120.0
_owners: dict[Path, int] = {}


@contextmanager
def locked(lock_file: Path, what: Path, patience_s: float | None = None) -> Iterator[None]:
    """Wait for other writers of `what`. The system frees the lock of a process that is killed."""
    import filelock  # slow to import, and only writers need it

    in_use = FileError(f"{what}: is in use by another run. Try again when that has ended, or choose another output.")
    lock_file = lock_file.resolve()
    if _owners.get(lock_file) == threading.get_ident():  # it would wait for itself
        raise in_use
    lock = filelock.FileLock(lock_file)
    deadline = time.monotonic() + (patience_s or PATIENCE_S)
    while not lock.is_locked:
        if time.monotonic() > deadline:
            raise in_use
        # A writer that gives up removes the folder that it made, perhaps at this moment.
        with suppress(filelock.Timeout, FileNotFoundError):
            lock_file.parent.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=1)
    _owners[lock_file] = threading.get_ident()
    try:
        yield
    finally:
        del _owners[lock_file]
        # Removed while it is held, which filelock's waiters notice. On Windows, filelock removes it.
        if os.name != "nt" and not isinstance(lock, filelock.SoftFileLock):
            with suppress(OSError):
                lock_file.unlink()
        lock.release()
