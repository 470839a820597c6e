"""What tracts.toml says of each name. Nothing heavy is imported here, so the names are listed at once."""

import tomllib
import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from autovoi.core.colours import Colour, colour_of
from autovoi.core.tract_names import Side, TractName

BUILT_IN = Path(__file__).with_name("builtin")


class Listed(NamedTuple):
    name: str
    title: str
    group: str
    by_default: bool


@cache
def descriptions() -> dict[str, dict[str, Any]]:
    return tomllib.loads((BUILT_IN / "tracts.toml").read_text("utf-8"))


def built_in_names() -> list[Listed]:
    """Every tract, with each side on its own."""
    listed = []
    for name, described in descriptions().items():
        title, group, by_default = described["title"], described["group"], described.get("by_default", True)
        if described.get("sides", True):
            listed += [Listed(str(TractName(name, side)), f"{title}, {side}", group, by_default) for side in Side]
        else:
            listed.append(Listed(name, title, group, by_default))
    return listed


def _described(name: str) -> dict[str, Any]:
    """Of a name in any letter case, with or without its side. Empty if the built-in atlas has no such tract."""
    base = TractName.parse(name).base.upper()
    return next((described for own, described in descriptions().items() if own.upper() == base), {})


def colour_of_name(name: str) -> Colour:
    """A tract's colour, the same on both sides and in every atlas."""
    by_name = 1 + zlib.crc32(TractName.parse(name).base.upper().encode()) % 1000
    return colour_of(_described(name).get("colour", by_name))


def group_of(name: str) -> str:
    """Such as "Projection", by the name or else by its first word. Empty for an unknown one."""
    return (_described(name) or _described(name.partition("_")[0])).get("group", "")


def main_rank(name: str) -> int | None:
    """From 1, for the few best-known tracts."""
    return _described(name).get("main")


def planning_rank(name: str) -> int | None:
    """From 1, for the few that surgery is planned around."""
    return _described(name).get("planning")


def dicom_code_of(name: str) -> list[str] | None:
    """Value, scheme and meaning, if the standard lists the tract or the one that it is part of."""
    described = _described(name)
    return described.get("dicom") or _described(described.get("part_of", "")).get("dicom")
