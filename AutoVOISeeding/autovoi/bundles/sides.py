"""Left against right."""

from collections.abc import Iterator, Mapping, Sequence

from autovoi.core.columns import COLUMNS, Column, Row
from autovoi.core.names import Side, TractName
from autovoi.core.statuses import Status

WHOLE, NODE = "whole", "node"


def _asymmetry(left: float | None, right: float | None) -> float | None:
    if left is None or right is None or left + right == 0:
        return None
    return (left - right) / (left + right)


def _compared(left: Row, right: Row, measures: Sequence[str]) -> list[str]:
    if "node" in left:
        return list(measures)
    of_size = ["volume_mm3", "length_mean_mm"]
    if "seeds_per_ml" in left and "seeds_per_ml" in right:  # both were seeded at a stated density
        return [*of_size, *measures, "dense_volume_mm3", "yield"]
    return [*of_size, *measures]


def left_right_rows(
    table: Sequence[Row], profiles: Sequence[Row], measures: Sequence[str], columns: Mapping[str, Column] = COLUMNS
) -> Iterator[Row]:
    """Each measure of paired tracts, whole and node by node. Asymmetry is (L - R) / (L + R)."""
    rows = {(row["name"], row.get("node")): row for row in (*table, *profiles)}
    for (name, node), left in rows.items():
        tract = TractName.parse(name)
        right = rows.get((tract.opposite, node))
        if tract.side is not Side.LEFT or right is None:
            continue
        of_pair = {"left_status": left.get("status"), "right_status": right.get("status")}
        of_pair["status"] = right.get("status") if left.get("status") == Status.OK else left.get("status")
        of_pair |= {"level": WHOLE if node is None else NODE, "hemisphere": "both"}
        for measure in _compared(left, right, measures):
            sides = {"left": left[measure], "right": right[measure]}
            row = {"tract": tract.base, "node": node, "measure": measure, **sides, "asymmetry": _asymmetry(**sides)}
            yield row | of_pair | {"unit": columns[measure].unit}
