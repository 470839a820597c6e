"""What all readers share: names, checksums, and errors that say which file is at fault."""

import hashlib
import importlib
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

from autovoi.core.errors import AlreadyExists, Cancelled, InputError, SeveralSeries
from autovoi.core.privacy import MASKED_NAME, Privacy, masked_name

PathLike = str | os.PathLike[str]
HIDDEN_PREFIX = ".autovoi-"
"""Of the locks and scratch folders of a writer."""
_IMAGE_WITH_CHOICE = re.compile(r"\.(nii|nrrd|nhdr|hdr|img|mif|mih|mgz|mgh)(\.gz)?:", re.IGNORECASE)


class FileError(InputError):
    """An `InputError` whose message already starts with the file."""


def split_name(path: Path) -> tuple[str, str]:
    """The stem, and the lower-case extension with the likes of .nii.gz as one."""
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return stem, path.name[len(stem) :].lower()


def split_label(source: PathLike) -> tuple[Path, str | None]:
    """The image and the choice of labels or segments in "FILE:CHOICE"."""
    text = os.fspath(source)
    match = _IMAGE_WITH_CHOICE.search(text)
    if match is None or os.path.lexists(text):
        return Path(text), None
    return Path(text[: match.end() - 1]), text[match.end() :]


def visible(folder: Path) -> list[Path]:
    """Its entries in order of name, without hidden ones such as the ._ files of macOS."""
    return sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))


def existing(path: PathLike) -> Path:
    found = Path(path).expanduser()
    with naming(found):
        if not found.exists() and MASKED_NAME.search(str(found)):
            raise InputError("its name is masked in the record, and it has moved or changed since. Name it yourself.")
        if not found.exists():
            raise InputError("no such file. Check the path.")
    return found


def beside(path: Path, *names: str) -> Path | None:
    """The first of `names` in the folder of `path`, in any letter case."""
    present = {entry.name.lower(): entry for entry in sorted(path.parent.iterdir())}
    for name in names:
        for candidate in (path.with_name(name), present.get(name.lower())):
            if candidate and candidate.is_file():
                return candidate
    return None


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's or node's name in front of errors about it."""
    try:
        yield
    except (FileError, AlreadyExists, SeveralSeries):
        raise
    except InputError as error:
        raise FileError(f"{source}: {error}") from error
    except MemoryError as error:
        raise FileError(f"{source}: there is not enough memory for it. Crop it or use a larger machine.") from error
    except (PermissionError, IsADirectoryError, FileNotFoundError, NotADirectoryError) as error:
        raise FileError(
            f"{source}: cannot be opened ({error.strerror}). Check the path and its permissions."
        ) from error


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """`naming` around a third-party parser, which may raise anything at a damaged file."""
    with naming(path):
        try:
            yield
        except (InputError, Cancelled, MemoryError, PermissionError, IsADirectoryError):
            raise
        except Exception as error:
            detail = " ".join(str(error).split())[:160] or type(error).__name__
            if isinstance(error, KeyError):
                detail = f"{detail} is missing or unknown"
            raise InputError(f"damaged, cut off or not {kind} ({detail}). Copy or export the file again.") from error


def describe(path: Path) -> dict[str, str]:
    """The path and SHA-256 of a file, or of the files of a folder in order of name. A study's tables stand for it."""
    digest = hashlib.sha256()
    files = [path]
    tables = [path / "scans.csv", path / "measures.csv"]
    if all(table.is_file() for table in tables):  # its fibres may take terabytes
        files = tables
    elif path.is_dir():
        files = [
            file for file in path.rglob("*") if file.is_file() and HIDDEN_PREFIX not in str(file.relative_to(path))
        ]
    for file in sorted(files):
        with file.open("rb") as stream:
            while block := stream.read(2**22):
                digest.update(block)
    return {"path": str(path.absolute()), "sha256": digest.hexdigest()}


def masked_files(files: Mapping[str, Mapping[str, str]], privacy: Privacy) -> dict[str, dict[str, str]]:
    """Described files by role, as a record may show them."""
    masked = {}
    for role, file in files.items():
        path, label = split_label(file["path"])
        shown = privacy.path(str(path), file["sha256"]) + ("" if label is None else f":{privacy.name(label)}")
        masked[role] = {**file, "path": shown}
    return masked


def places_of(file: Mapping[str, str]) -> list[Path]:
    """Where a recorded file may be. If names in its path are masked, that is wherever their digests fit."""
    places, salt = [Path()], str(file.get("sha256"))
    for name in split_label(file["path"])[0].parts:
        if not MASKED_NAME.match(name):
            places = [place / name for place in places]
            continue
        neighbours = [entry for place in places if place.is_dir() for entry in place.glob("*")]
        places = [entry for entry in neighbours if name in (entry.name, masked_name(entry.name, salt))]
    return places


def unmasked(file: dict[str, str]) -> dict[str, str]:
    """A recorded file under its real path. Another patient's may have the same digest, so the checksum decides."""
    if MASKED_NAME.search(file["path"]):
        label = split_label(file["path"])[1]
        for place in places_of(file):
            with suppress(OSError):
                if describe(place)["sha256"] == file.get("sha256"):
                    return file | {"path": str(place) + ("" if label is None else f":{label}")}
    return file


def optional(module: str, package: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs the {package} package. Install it with: pip install {package}") from error


def cache_folder() -> Path:
    if chosen := os.environ.get("AUTOVOI_CACHE"):
        return Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("autovoi", appauthor=False, opinion=False)
