"""Keeping a patient's name and ID out of what is passed on, where files and folders have been named after them.

Only names of files are masked, and never prose: "white matter" would otherwise give Mrs White away.
"""

import hashlib
import os
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePath
from typing import Self

from autovoi.core.findings import Finding

MASK = "[patient]"
MASKED_NAME = re.compile(r"\[patient-[0-9a-f]{4}\]")
"""For a name in a record's path. The digest finds it again among its neighbours, and is too short to tell it."""
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "\u0131": "i"})
_LETTERS_KEPT = 6  # of a long word, since exports cut names short
_LEAST_INSIDE = 4  # a shorter word counts only on its own, or it would be found in most names
_LEAST_ID = 3  # characters; a shorter ID only counts the participants of a study
_FILE_NAME = re.compile(r"[^\s/\\]*[^\W_]\.[A-Za-z][^\s/\\]*(?<![.,;:)])|(?<=[/\\])[^\s/\\]+(?=[/\\])")
"""A word with an extension, or between two slashes."""
_EXTENSION = re.compile(r"(\.(seg|nii|nrrd|nhdr|hdr|img|mi[fh]|mg[zh]|bvals?|bvecs?|t[cr][kx]|vt[kp]|gz))+$", re.I)

Patient = tuple[str, str]
"""An ID and a name."""


def _folded(text: str) -> str:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFD", text.casefold().translate(_PLAIN_LETTERS))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _spellings(word: str) -> str:
    """A pattern for Müller as muller, mueller, m_ller or mller, and for Mueller as muller."""
    if not re.search("[a-z]", _folded(word)):
        return re.escape(_folded(word))
    parts = []
    for letter in re.findall(r"[aou]e|.", word.lower())[:_LETTERS_KEPT]:
        if letter.isascii():
            parts.append(f"{letter}?" if len(letter) == 2 else letter)
        else:
            parts.append(".{0,2}" if len(word) > _LEAST_INSIDE else f"(?:{re.escape(_folded(letter))}e?|[_?])")
    return "".join(parts)


def _name_patterns(name: str) -> list[str]:
    """DICOM parts a name with ^, and its spellings in other scripts with =. Titles follow the third part."""
    parts = [part for spelling in unicodedata.normalize("NFC", name).split("=") for part in spelling.split("^")[:3]]
    words = [word for part in parts for word in re.findall(r"[^\W\d_]+", part)]
    # An anonymised name such as S017 is an ID.
    patterns = [pattern for part in parts if re.search(r"\d", part) for pattern in _id_patterns(part)]
    short = [_spellings(word) for word in words if 1 < len(word) < _LEAST_INSIDE]
    for word in words:
        if len(word) >= _LEAST_INSIDE or not re.search("[a-z]", _folded(word)):
            patterns.append(_spellings(word))
    if short:  # also when run together, or with an initial: liwei, jdoe
        initials = "|".join(re.escape(_folded(word[0])) for word in words)
        patterns.append(f"(?<![a-z])(?:{initials})?(?:{'|'.join(short)})+(?:{initials})?(?![a-z])")
    return patterns


def _id_patterns(text: str) -> list[str]:
    """With any punctuation, and its number alone without the zeros that pad it."""
    plain = re.sub(r"[\W_]", "", _folded(text))
    forms = [plain] if len(plain) >= _LEAST_ID else []
    forms += re.findall(r"[1-9]\d{4,}", plain)
    return [r"(?<![1-9])" + r"[\W_]*".join(form) + r"(?!\d)" * form[-1].isdigit() for form in forms]


def masked_name(name: str, salt: str) -> str:
    """It keeps a usual extension, by which the kind of file is told."""
    digest = hashlib.sha256(f"{salt}{_folded(name)}".encode(errors="replace")).hexdigest()[:4]
    extension = _EXTENSION.search(name)
    return f"[patient-{digest}]{extension[0] if extension else ''}"


class Privacy:
    """What to mask: whatever spells one of these patients, and the `known` names of files that were seen to."""

    def __init__(self, patients: Iterable[Patient], known: Iterable[str] = ()) -> None:
        patterns = [pattern for own_id, name in patients for pattern in (*_id_patterns(own_id), *_name_patterns(name))]
        self._pattern = re.compile("|".join(patterns)) if patterns else None
        self.known = set(known)

    def reveals(self, name: str) -> bool:
        if name in self.known:
            return True
        if self._pattern is None or MASKED_NAME.match(name):
            return False
        apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)  # DtiLiWei
        return any(self._pattern.search(_folded(spelling)) for spelling in (name, apart))

    def name(self, name: str) -> str:
        """Of a file or a series."""
        return MASK if self.reveals(name) else name

    def knowing(self, paths: Iterable[str | os.PathLike[str]]) -> Self:
        """It then finds the telling names of these paths in a text, also where they have spaces or no extension."""
        self.known |= {name for path in paths for name in PurePath(path).parts if self.reveals(name)}
        return self

    def path(self, path: str, salt: str) -> str:
        parts = PurePath(path).parts
        if not any(map(self.reveals, parts)):
            return path
        return str(PurePath(*(masked_name(name, salt) if self.reveals(name) else name for name in parts)))

    def text(self, text: str) -> str:
        for name in sorted((name for name in self.known if name in text), key=len, reverse=True):
            before = r"(?<=[/\\])" if name.isalpha() else ""  # a plain word is a folder's name only in a path
            text = re.sub(before + re.escape(name), MASK, text)
        return _FILE_NAME.sub(lambda word: self.name(word[0]), text)

    def findings(self, findings: Iterable[Finding]) -> list[Finding]:
        return [replace(one, cause=self.text(one.cause), remedy=self.text(one.remedy)) for one in findings]
