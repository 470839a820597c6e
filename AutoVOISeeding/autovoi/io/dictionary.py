"""The data dictionary that goes with a folder's tables."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from autovoi.core.columns import Column
from autovoi.core.statuses import Status
from autovoi.io.tables import write_csv

DICTIONARY = "data_dictionary.csv"


def write_dictionary(path: Path, tables: Mapping[str, Iterable[Column]]) -> None:
    """One row for each column of each table, and then one for each status that a tract can have."""
    rows = []
    for table, columns in tables.items():
        rows += [{"table": table, "column": each.name, "unit": each.unit, "meaning": each.meaning} for each in columns]
    rows += [{"column": "status", "value": status, "meaning": status.meaning} for status in Status]
    write_csv(path, rows, ("table", "column", "unit", "value", "meaning"))
