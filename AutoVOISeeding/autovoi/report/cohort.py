"""The index page of a cohort."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from autovoi.core.columns import COLUMNS, Row
from autovoi.report.html import link, page, table, tag

_ORDER = ("failed", "doubtful", "ok")


def write_index(path: Path, scans: Sequence[Row]) -> None:
    """Failed scans first, then the doubtful ones, and among equals the worst registration."""
    ordered = sorted(scans, key=lambda scan: (_ORDER.index(scan["status"]), scan.get("correlation") or 1, scan["scan"]))
    rows = [
        scan | {"scan": link(quote(scan["report"]), scan["scan"])} if scan.get("report") else scan for scan in ordered
    ]
    tally = ", ".join(f"{sum(scan['status'] == status for scan in scans)} {status}" for status in _ORDER)
    headings = {name: COLUMNS[name].heading for name in ("scan", "status", "found", "correlation", "message")}
    parts = [tag("h1", "AutoVOISeeding cohort"), tag("p", f"{len(scans)} scans: {tally}."), table(rows, headings)]
    parts += [tag("p", link(name, name)) for name in ("measures.csv", "profiles.csv", "scans.csv")]
    path.write_text(page("AutoVOISeeding cohort", parts), "utf-8", errors="replace")
