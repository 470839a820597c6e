"""A tract's name: the one place where its side is read from it."""

from dataclasses import dataclass, replace
from enum import StrEnum


class Side(StrEnum):
    LEFT = "left"
    RIGHT = "right"

    @property
    def letter(self) -> str:
        return self.value[0].upper()

    @property
    def other(self) -> "Side":
        return Side.RIGHT if self is Side.LEFT else Side.LEFT


@dataclass(frozen=True)
class TractName:
    """CST_L is the base name CST on the left side. A commissure, or a name of the user's own, has no side."""

    base: str
    side: Side | None = None
    lower_case: bool = False
    """Whether the ending is written _l and _r, as XTRACT's are."""

    @classmethod
    def parse(cls, name: str) -> "TractName":
        base, _, ending = name.rpartition("_")
        for side in Side:
            if base and ending.upper() == side.letter:
                return cls(base, side, ending.islower())
        return cls(name)

    def __str__(self) -> str:
        if self.side is None:
            return self.base
        if self.lower_case:
            return f"{self.base}_{self.side.letter.lower()}"
        return f"{self.base}_{self.side.letter}"

    def row(self) -> dict[str, str]:
        """Its columns in a table. No cell is blank, since statistics programs drop such rows when they group."""
        return {"tract": self.base, "hemisphere": str(self.side or "none")}

    def on(self, side: Side | None) -> "TractName":
        return replace(self, side=side)

    @property
    def opposite(self) -> str | None:
        """The name of the same tract on the other side, if it has sides."""
        if self.side is None:
            return None
        return str(self.on(self.side.other))
