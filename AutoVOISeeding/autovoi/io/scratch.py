"""A hidden folder to write in, whose files then take their places all together or not at all."""

import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from autovoi.io.files import HIDDEN_PREFIX
from autovoi.io.locks import locked


def files_in(folder: Path) -> list[str]:
    return sorted(file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file())


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.rename(destination)


@dataclass(frozen=True)
class Scratch:
    """`path` lies in the folder that it serves."""

    path: Path

    @property
    def new(self) -> Path:
        """Where to write."""
        return self.path / "new"

    @property
    def _old(self) -> Path:
        return self.path / "old"

    @property
    def _journal(self) -> Path:
        """It exists while a swap is under way, so that the next writer can undo one that was killed."""
        return self.path / "swap.json"

    def swap(self, leaving: Sequence[str], arriving: Sequence[str]) -> None:
        """Take `leaving` out of the folder and move `arriving` in from `new`, each in its order."""
        folder = self.path.parent
        draft = self._journal.with_suffix(".draft")
        draft.write_text(json.dumps({"leaving": leaving, "arriving": arriving}), "ascii")
        draft.replace(self._journal)
        for name in leaving:
            _move(folder / name, self._old / name)
        for name in arriving:
            _move(self.new / name, folder / name)
        self._journal.unlink()
        self._remove_emptied(leaving)

    def _undo_swap(self) -> None:
        folder = self.path.parent
        names = json.loads(self._journal.read_text("ascii"))
        for name in reversed(names["arriving"]):
            if not (self.new / name).exists() and (folder / name).exists():
                _move(folder / name, self.new / name)
        for name in reversed(names["leaving"]):
            if os.path.lexists(self._old / name):
                _move(self._old / name, folder / name)
        self._journal.unlink()
        self._remove_emptied(names["arriving"])

    def _remove_emptied(self, names: Sequence[str]) -> None:
        folder = self.path.parent
        for subfolder in {(folder / name).parent for name in names} - {folder}:
            with suppress(OSError):
                subfolder.rmdir()

    def discard(self) -> None:
        if self._journal.exists():
            self._undo_swap()
        shutil.rmtree(self.path, ignore_errors=True)


def _key(purpose: str) -> str:
    return f"{zlib.crc32(os.fsencode(purpose)):08x}"


def leftovers(folder: Path, purpose: str) -> list[Path]:
    """The scratch folders of a writer that is at work or was killed."""
    return list(folder.glob(f"{HIDDEN_PREFIX}partial-{_key(purpose)}-*"))


@contextmanager
def scratch_in(folder: Path, purpose: str, patience_s: float | None = None) -> Iterator[Scratch]:
    """Writers with the same `purpose` take turns. What a killed one left is undone and cleared away."""
    created = not folder.exists()
    try:
        with locked(folder / f"{HIDDEN_PREFIX}lock-{_key(purpose)}", folder, patience_s):
            for stale in leftovers(folder, purpose):
                # Version 0.1.0 kept no journal. The earlier results of its killed swap stay for the user to find.
                if stale.name.endswith("-journalled") or not (stale / "old").exists():
                    Scratch(stale).discard()
            scratch = Scratch(Path(tempfile.mkdtemp("-journalled", f"{HIDDEN_PREFIX}partial-{_key(purpose)}-", folder)))
            try:
                scratch.new.mkdir()
                yield scratch
            finally:
                scratch.discard()
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()
