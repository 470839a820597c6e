"""Checks of what people write by hand. Each error suggests the nearest right word."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any

from autovoi.core.errors import InputError

_KINDS = {str: "text in quotes", bool: "true or false, without quotes", list: "a list in [ ]", dict: "a table"}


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
