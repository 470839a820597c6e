"""Text files as people save them."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.core.errors import InputError
from autovoi.io.files import naming

_MAX_BYTES = 2**24
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)


def read_text(path: Path) -> str:
    """The text of a small file in any usual encoding, with plain line ends."""
    return text_and_guess(path)[0]


def text_and_guess(path: Path) -> tuple[str, bool]:
    """Also whether its encoding had to be guessed, so that letters beyond ASCII may be wrong."""
    if path.stat().st_size > _MAX_BYTES:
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
