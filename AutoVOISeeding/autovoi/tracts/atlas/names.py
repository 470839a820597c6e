"""The names of the built-in atlas's tracts. Nothing heavy is imported here, so they are listed at once."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from autovoi.core.tract_names import Side, TractName

BUILT_IN = Path(__file__).with_name("builtin")


class Listed(NamedTuple):
    name: str
    title: str
    group: str
    by_default: bool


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
