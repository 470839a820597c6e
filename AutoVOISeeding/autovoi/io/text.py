"""Text as people write and save it. Each error in a word suggests the nearest right one."""

import codecs
import difflib
import json
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.io.files import naming

MOST_TEXT_BYTES = 2**24  # of a header, table or settings file; the table of 4,096 gradients takes a fiftieth of it
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_KINDS = {str: "text in quotes", bool: "true or false, without quotes", list: "a list in [ ]", dict: "a table"}


def read_text(path: Path) -> str:
    """The text of a small file in any usual encoding, with plain line ends."""
    return text_and_guess(path)[0]


def text_and_guess(path: Path) -> tuple[str, bool]:
    """Also whether its encoding had to be guessed, so that letters beyond ASCII may be wrong."""
    if path.stat().st_size > MOST_TEXT_BYTES:
        raise InputError("far too large for a text file of this kind. Check that it is the right file.")
    data = path.read_bytes()
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text, is_guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        text, is_guessed = data.decode("cp1252", errors="replace"), True
    return "\n".join(text.replace("\ufeff", "").rstrip("\x1a\0").splitlines()), is_guessed


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise InputError(f"the key {key!r} is there twice. Keep one.")
        content[key] = value
    return content


def read_json(path: Path) -> dict[str, Any]:
    """A JSON object; comments and trailing commas are tolerated."""
    with naming(path):
        text = read_text(path)
        for noise in (r"(?://|#)[^\n]*|/\*.*?\*/", r",(?=\s*[}\]])"):
            text = re.sub(rf'("(?:\\.|[^"\\])*")|{noise}', lambda match: match[1] or "", text, flags=re.DOTALL)
        try:
            content = json.loads(text, object_pairs_hook=_without_repeats)
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"not valid JSON ({error}). Use straight double quotes, and a point as the decimal mark."
            ) from error
        if not isinstance(content, dict):
            raise InputError('not a JSON object. Write it as {"name": value, ...}.')
        return content


def _commas_are_decimal(lines: list[str]) -> bool:
    """True if something else already separates the numbers, or each line is a single number."""
    text = "\n".join(lines)
    if "." in text or re.search(r",\s|\s,|,$|,\D|,\d+,", text):
        return False
    return bool(re.search(r"\d,\d", text))


def read_numbers(path: Path) -> list[np.ndarray]:
    """The rows of numbers in a file separated by spaces, tabs, commas or semicolons."""
    raw = read_text(path).replace("\u2212", "-").split("\n")
    lines = [re.split(r"#|%|//", line)[0].strip() for line in raw]
    lines = [re.sub(r'"(-?\d+),(\d+)"', r" \1.\2 ", line) if '","' in line or ',"' in line else line for line in lines]
    lines = [re.sub(r"[\"'\[\]]", " ", line).strip() for line in lines]
    if _commas_are_decimal(lines):
        text = " ".join(lines)
        grouped = re.search(r"(?<![\d,])[1-9]\d?,\d00(?!\d)", text)
        if grouped and not re.search(r"(?<![\d,])(\d{4}|0,\d)", text):
            raise InputError(
                f"'{grouped[0]}' is ambiguous: the comma may mark thousands or decimals. "
                "Write numbers without thousands separators and with a decimal point."
            )
        lines = [line.replace(",", ".") for line in lines]
    rows = []
    for number, line in enumerate(lines, 1):
        words = [word for word in re.split(r"[\s,;]+", line) if word]
        for word in words:
            if not _NUMBER.fullmatch(word):
                raise InputError(f"line {number} has {word[:20]!r} where a number should be. Remove or correct it.")
        if words:
            rows.append(np.array(words, float))
    if not rows:
        raise InputError("the file has no numbers. Use the gradient files that were converted with this scan.")
    return rows


def nearest(word: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, 1, likeness)
    return by_lower_case[close[0]] if close else None


def suggestion(word: str, known: Collection[str]) -> str:
    if close := nearest(word, known):
        return f"Did you mean {close!r}?"
    return f"Choose from: {', '.join(sorted(known))}."


def check_keys(keys: Iterable[str], known: Collection[str], where: str) -> None:
    for key in keys:
        if key not in known:
            raise InputError(f"{where} has the unknown key {key!r}. {suggestion(key, known)}")


def of_kind(value: Any, kind: type, what: str) -> Any:
    if not isinstance(value, kind):
        raise InputError(f"{what} must be {_KINDS[kind]}, not {value!r:.60}.")
    return value


def words(value: Any, what: str) -> list[str]:
    return [of_kind(word, str, f"each item of {what}") for word in of_kind(value, list, what)]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and value == value


def numbers(value: Any, count: int, what: str) -> list[float]:
    if not (isinstance(value, list) and len(value) == count and all(map(is_number, value))):
        raise InputError(f"{what} must be {count} numbers in [ ], not {value!r:.60}.")
    return [float(number) for number in value]
