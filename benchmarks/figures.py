"""Holds each measurement against the figure in the manual, which is the one place where that figure stands.

A benchmark wraps a measurement in its kind, as in `score(0.77)`, and hands it to `documented` as a cell of one of the
manual's tables, or to `stated` as part of a sentence. What falls short is added to `MISSED`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

PAGES = [Path(__file__).parents[1] / "docs" / "reference" / f"{name}.md" for name in ("validation", "performance")]
MISSED: list[str] = []
_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?"


@dataclass(frozen=True)
class Kind:
    """In which direction a measurement can miss, and how far it may go that way beyond the figure's rounding."""

    may_be_lower: bool = False
    may_be_higher: bool = False
    slack: float = 0.0
    relative_slack: float = 0.0

    def __call__(self, *values: float) -> "Figure":
        return Figure(self, tuple(map(float, values)))

    def meets(self, value: float, written: str) -> bool:
        figure = Decimal(written.replace(",", ""))
        rounding = 0.5 * 10.0 ** int(figure.as_tuple().exponent)
        allowed = rounding + self.slack + self.relative_slack * float(figure)
        excess = value - float(figure)
        return (self.may_be_lower or excess >= -allowed) and (self.may_be_higher or excess <= allowed)


# A registration's last digits depend on the processor, and with them a voxel here and there of an ROI.
score = Kind(may_be_higher=True, slack=0.01)
error = Kind(may_be_lower=True, relative_slack=0.1)
about = Kind(relative_slack=0.1)
"""For what is no better for being higher or lower, such as a count."""
# Times vary by some 15 % from run to run, and a ratio of two by twice that.
cost = Kind(may_be_lower=True, relative_slack=0.3)
"""Seconds, megabytes, or a share of a peer's time."""
speed = Kind(may_be_higher=True, relative_slack=0.3)
peer = Kind(may_be_lower=True, may_be_higher=True)
"""Another program's figure, which is shown and cannot be missed."""


@dataclass(frozen=True)
class Figure:
    """The measurements of one cell, in the order in which the manual gives them."""

    kind: Kind
    values: tuple[float, ...]

    def __str__(self) -> str:
        return ", ".join(f"{value:,.0f}" if value >= 1000 else f"{value:.3g}" for value in self.values)

    def meets(self, text: str) -> bool:
        written = re.findall(_NUMBER, text)
        return len(written) == len(self.values) and all(map(self.kind.meets, self.values, written))


def _manual() -> str:
    return "\n".join(page.read_text("utf-8") for page in PAGES)


def written_table(headings: Sequence[str]) -> list[list[str]]:
    """The rows of the manual's one table with these headings."""
    tables = [
        [[cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines()]
        for block in re.findall(r"(?:^\|.*\n?)+", _manual(), re.MULTILINE)
    ]
    found = [table[2:] for table in tables if table[0] == list(headings)]
    if len(found) != 1:
        raise LookupError(f"The manual has {len(found)} tables with the headings {' | '.join(headings)}.")
    return found[0]


def written_numbers(sentence: str) -> tuple[str, ...]:
    """The manual's numbers in place of each {} of a sentence that it has once."""
    pattern = f"({_NUMBER})".join(map(re.escape, sentence.split("{}")))
    found = list(re.finditer(pattern, " ".join(_manual().split())))
    if len(found) != 1:
        raise LookupError(f"The manual says {len(found)} times: {sentence}")
    return found[0].groups()


def _check(where: str, measured: Figure | str, written: str) -> None:
    if not (measured.meets(written) if isinstance(measured, Figure) else measured == written):
        MISSED.append(f"{where}: measured {str(measured) or 'nothing'}, and the manual has {written or 'nothing'}")


def documented(headings: Sequence[str], rows: Sequence[Sequence[Figure | str]]) -> None:
    """Prints a table and checks it against the manual's. A cell of text, such as a name or a status, must be equal."""
    lines = ("| " + " | ".join(map(str, row)) + " |" for row in (headings, ["---"] * len(headings), *rows))
    print("", *lines, sep="\n", flush=True)
    written = written_table(headings)
    if len(written) != len(rows):
        MISSED.append(f"{' | '.join(headings)}: measured {len(rows)} rows, and the manual has {len(written)}")
        return
    for row, written_row in zip(rows, written, strict=True):
        name = ", ".join(cell for cell in row[:2] if isinstance(cell, str) and cell)
        for heading, cell, text in zip(headings, row, written_row, strict=True):
            _check(f'{name}, under "{heading}"', cell, text)


def stated(sentence: str, *figures: Figure, holds: bool = True) -> None:
    """The same for a sentence of the manual, with a {} for each figure. `holds` is whether its words are true."""
    print("", sentence.format(*figures) + ("" if holds else " (untrue)"), sep="\n", flush=True)
    for figure, text in zip(figures, written_numbers(sentence), strict=True):
        _check(f'"{sentence}"', figure, text)
    if not holds:
        MISSED.append(f'"{sentence}" is untrue')
