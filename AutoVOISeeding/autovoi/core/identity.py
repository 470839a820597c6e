"""Whether two images are of one patient and one frame of reference, without keeping who that is."""

import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache

_ROUNDS = 100_000
# A name or an ID can be guessed, so its digest is so short that one in 65,536 of all guesses matches it.
_BYTES = {"id": 2, "name": 2, "frame": 8}

Marks = Mapping[str, str]
"""A salt, and a digest of each of "id", "name" and "frame" that the image states. They may go into run.json."""


def _plain(field: str, text: str) -> str:
    """Systems differ in how they pad an ID, and in how they punctuate and order a name."""
    if field == "name":
        return " ".join(sorted(re.findall(r"\w+", text.partition("=")[0].replace("_", " ").casefold())))
    return text.strip().casefold()


@lru_cache(maxsize=32)
def _digest(field: str, plain: str, salt: str) -> str:
    return hashlib.pbkdf2_hmac("sha256", plain.encode(), (salt + field).encode(), _ROUNDS, _BYTES[field]).hex()


def marks_of(fields: Mapping[str, str], series_uid: str) -> dict[str, str]:
    """The salt comes from the series, so a run repeats exactly, and two scans of one patient cannot be linked."""
    marks = {"salt": hashlib.sha256(series_uid.encode()).hexdigest()[:16]}
    for field, text in fields.items():
        if plain := _plain(field, text):
            marks[field] = _digest(field, plain, marks["salt"])
    return marks


def _same(marks: Marks | None, fields: Mapping[str, str], names: tuple[str, ...]) -> bool | None:
    if not marks:
        return None
    known = [name for name in names if name in marks and _plain(name, fields[name])]
    if not known:
        return None

    def fits(name: str) -> bool:
        # Version 0.2.0 made its marks from undeclared UTF-8 as it looks in Latin-1.
        spellings = (fields[name], fields[name].encode(errors="replace").decode("latin-1"))
        return any(marks[name] == _digest(name, _plain(name, text), marks["salt"]) for text in spellings)

    return all(map(fits, known))


def same_patient(marks: Marks | None, fields: Mapping[str, str]) -> bool | None:
    """False if the ID or the name differs. None if neither is known of both."""
    return _same(marks, fields, ("id", "name"))


def same_frame(marks: Marks | None, fields: Mapping[str, str]) -> bool | None:
    """None unless both state their frame of reference."""
    return _same(marks, fields, ("frame",))
