"""How a scan was taken, as far as that changes a tract's measures, and which scans were taken alike."""

from collections.abc import Sequence

import numpy as np

from autovoi.core.columns import Row
from autovoi.models.gradients import shells_in
from autovoi.models.scan import Scan

ACQUISITION = {"b_values": "b-values", "voxel_mm": "voxel sizes", "scanner": "scanners"}
"""Its columns, each with its name in a sentence."""
_TOLERANCE = 0.06  # b-values vary by a few per cent within one protocol, and voxels with the field of view


def acquisition_row(scan: Scan) -> Row:
    """None is what the scan does not tell."""
    row = {"b_values": None, "voxel_mm": " x ".join(f"{size:.3g}" for size in sorted(scan.stored.spacing))}
    if scan.dwi is not None:
        b_values = scan.dwi.scheme.b_values[scan.dwi.scheme.weighted]
        row["b_values"] = " ".join(f"{round(b_values[shell].mean(), -1):.0f}" for shell in shells_in(b_values))
    return row | {"scanner": scan.provenance.choices.get("scanner")}


def _agree(column: str, first: str, second: str) -> bool:
    if column == "scanner":
        return first.casefold() == second.casefold()
    one, other = ([float(word) for word in text.split() if word != "x"] for text in (first, second))
    return len(one) == len(other) and bool(np.allclose(one, other, rtol=_TOLERANCE))


def unlike(first: Row, second: Row) -> list[str]:
    """The columns in which two scans are known to differ."""
    known = [column for column in ACQUISITION if first.get(column) and second.get(column)]
    return [name for name in known if first[name] != second[name] and not _agree(name, first[name], second[name])]


def in_words(row: Row) -> str:
    b_values, voxel_mm, scanner = map(row.get, ACQUISITION)
    parts = [b_values and f"b {b_values.replace(' ', ' and ')}", voxel_mm and f"{voxel_mm} mm", scanner]
    return ", ".join(filter(None, parts)) or "not recorded"


def by_acquisition(rows: Sequence[Row]) -> list[list[int]]:
    """The numbers of the scans that were taken alike, the largest group first. Each starts with its best known scan.

    A scan that does not tell all goes with the largest group that it may belong to.
    """
    groups: list[list[int]] = []
    for index in sorted(range(len(rows)), key=lambda index: sum(not rows[index].get(name) for name in ACQUISITION)):
        fitting = [group for group in groups if not unlike(rows[group[0]], rows[index])]
        if fitting:
            max(fitting, key=len).append(index)
        else:
            groups.append([index])
    return sorted(groups, key=len, reverse=True)
