"""The tables of an output folder."""

from collections.abc import Mapping

from autovoi.bundles.bundle import Bundle
from autovoi.core.columns import Table
from autovoi.core.work import Work
from autovoi.export.afq import afq_columns, afq_rows
from autovoi.results import Results

_LEAST_COLUMNS = ("name", "voi", "status", "seeds", "fibres", "reason", "tract", "hemisphere", "file")


def tables_of(
    results: Results, files: Mapping[Bundle, str], subject: str, session: str | None, work: Work
) -> dict[str, Table]:
    """By the stem of each file. `files` has the fibre file of each bundle that has one."""
    known = results.columns
    rows = [bundle.row() | {"file": files.get(bundle)} for bundle in results]
    tables = {"bundles": Table.of(rows, None if rows else _LEAST_COLUMNS, known)}
    tables |= {name: Table.of(rows, known=known) for name, rows in results.further_tables(work).items()}
    if "profiles" in tables:
        rows = list(afq_rows(tables["profiles"].rows, results.measures, subject, session))
        tables["nodes"] = Table(tuple(afq_columns(results.measures, known)), rows)
    if (volumes := results.analysis.scan.record) is not None:
        tables["volumes"] = Table.of(volumes.rows())
    return tables
