"""The index page of a cohort."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

from autovoi.core.columns import COLUMNS, Row
from autovoi.core.findings import Finding
from autovoi.report.html import link, page, table, tag

_ORDER = ("failed", "doubtful", "ok", "skipped", "pending")
_SHOWN = ("scan", "status", "data", "snr", "motion_mm", "found", "not_ok", "correlation", "message", "parameters")


def write_index(path: Path, scans: Sequence[Row], warnings: Sequence[Finding]) -> None:
    """Failed scans first, then the doubtful ones, and among equals the worst registration."""
    ordered = sorted(scans, key=lambda scan: (_ORDER.index(scan["status"]), scan.get("correlation") or 1, scan["scan"]))
    rows = [
        scan | {"scan": link(quote(scan["report"]), scan["scan"])} if scan.get("report") else scan for scan in ordered
    ]
    counts = Counter(scan["status"] for scan in ordered)
    tally = ", ".join(f"{count} {status}" for status, count in counts.items())
    headings = {name: COLUMNS[name].heading for name in _SHOWN}
    parts = [tag("h1", "AutoVOISeeding cohort"), tag("p", f"{len(scans)} scans: {tally}.")]
    parts += [*(tag("p", str(warning), "warning") for warning in warnings), table(rows, headings)]
    parts += [tag("p", link(name, name)) for name in ("measures.csv", "profiles.csv", "scans.csv")]
    path.write_text(page("AutoVOISeeding cohort", parts), "utf-8", errors="replace")
