"""The index page of a cohort. Its text is in templates/cohort.html."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from autovoi.bundles.nodes import NODES
from autovoi.cohort.outliers import FEWEST_SCANS, Group, GroupTract
from autovoi.core.columns import Column, Row
from autovoi.core.findings import Finding
from autovoi.core.statuses import Status
from autovoi.core.work import Work
from autovoi.output.report.page import factor, label, listing, packed, rounded, write_page
from autovoi.output.summary import LIMITS
from autovoi.tractometry.acquisitions import ACQUISITION, by_acquisition, in_words
from autovoi.tracts.atlas.names import main_rank

_ORDER = ("failed", "doubtful", "ok", "skipped", "pending")
_SHOWN = ("scan", "status", "outlier", "deviating", "data", "snr", "motion_mm", "correlation", "tracts_ok")
_MOST_VALUES = 5_600_000  # of the scans' own lines, one byte each
_MOST_LEVELS = 6  # of a grouping; more cannot be told apart in one chart
_MOST_LETTERS = 400  # of a message; scans.csv has all of it


def in_order(scans: Sequence[Row]) -> list[Row]:
    """Failed scans, then outliers from the worst, those with deviations, and doubtful ones; then by registration."""

    def place(scan: Row) -> tuple[Any, ...]:
        rank = _ORDER.index(scan["status"])
        return (
            rank > 0,
            -(scan.get("outlier_score") or 0),
            not scan.get("deviating"),
            rank,
            scan.get("correlation") or 1,
            scan["scan"],
        )

    return sorted(scans, key=place)


def _groupings(scans: Sequence[Row], columns: Sequence[Column]) -> dict[str, list[str | None]]:
    """The participants' columns that divide them into a few groups."""
    found = {}
    for column in columns:
        values = [scan[column.name] for scan in scans]
        if 2 <= len(set(values) - {None}) <= min(_MOST_LEVELS, len(values) // 2):
            found[column.name] = values
    return found


def _lines(values: np.ndarray, stride: int) -> dict[str, object]:
    """Each scan's profile at every `stride`th node, in 255 levels. The byte 0 is a blank."""
    values = values[:, stride // 2 :: stride]
    known = np.isfinite(values)
    low, high = (float(values[known].min()), float(values[known].max())) if known.any() else (0.0, 1.0)
    step = (high - low) / 254 or 1.0
    return {"low": low, "step": step, "levels": packed(np.where(known, 1 + np.round((values - low) / step), 0), "u1")}


def _profile(values: np.ndarray, not_ok: list[int], stride: int) -> dict[str, object]:
    """Every scan has its line, but the mean is of those in which the tract is ok."""
    masked = np.ma.masked_invalid(values)
    masked[not_ok] = np.ma.masked
    mean, spread = masked.mean(axis=0).filled(np.nan), masked.std(axis=0, ddof=1).filled(0)
    return {"mean": rounded(mean), "spread": rounded(spread)} | _lines(values, stride)


def _tract(name: str, tract: GroupTract, factors: Sequence[float], stride: int) -> dict[str, object]:
    title = next((row["title"] for row in tract.rows.values() if row["title"]), "")
    not_ok = [scan for scan, row in tract.rows.items() if row["status"] != Status.OK]
    return {
        "name": name,
        "title": title,
        "ends": tract.ends,
        "corresponds": tract.corresponds,
        "notOk": not_ok,
        "profiles": [_profile(times * tract.profiles[:, index], not_ok, stride) for index, times in enumerate(factors)],
    }


def _shortened(text: str) -> str:
    return text if len(text) <= _MOST_LETTERS else f"{text[:_MOST_LETTERS]}..."


def write_index(
    path: Path,
    scans: Sequence[Row],
    warnings: Sequence[Finding],
    group: Group,
    of_participants: Sequence[Column],
    known: Mapping[str, Column],
) -> None:
    """`scans` are the rows of scans.csv, and `group` has the measures of those with results."""
    by_name, ordered = {scan["scan"]: scan for scan in scans}, in_order(scans)
    measured = [by_name[name] for name in group.scans]
    tracts = {name: tract for name, tract in group.tracts.items() if np.isfinite(tract.profiles).any()}
    stride = min(1 + len(measured) * len(tracts) * len(group.measures) * NODES // _MOST_VALUES, NODES)
    factors = [factor(known[name]) for name in group.measures]
    groupings, acquisitions = _groupings(measured, of_participants), by_acquisition(measured)
    shown = (*_SHOWN, *groupings, *(ACQUISITION if len(acquisitions) > 1 else ()), "message")
    if 1 < len(acquisitions) <= _MOST_LEVELS:
        words = {index: in_words(measured[alike[0]]) for alike in acquisitions for index in alike}
        groupings["how it was scanned"] = [words[index] for index in range(len(measured))]
    data = {
        "scans": group.scans,
        "outliers": [index for index, scan in enumerate(measured) if scan.get("outlier")],
        "motion": rounded(scan.get("motion_mm") for scan in measured),
        "snr": rounded(scan.get("snr") for scan in measured),
        "groupings": groupings,
        "measures": [label(known[name]) for name in group.measures],
        "measureNames": group.measures,
        "tracts": Work().map(lambda name: _tract(name, tracts[name], factors, stride), list(tracts)),
        "opensOn": min(tracts, key=lambda name: main_rank(name) or np.inf, default=None),
        "stride": stride,
        "about": {
            scan["scan"]: {
                "outlier": scan.get("outlier") or "",
                "message": _shortened(scan["message"]),
                "place": scan.get("outlier_place"),
            }
            for scan in scans
        },
    }
    rows = [scan | {"message": _shortened(f"{scan.get('not_ok', '')} {scan['message']}".strip())} for scan in ordered]
    write_page(
        path,
        "cohort.html",
        counts=Counter(scan["status"] for scan in ordered),
        warnings=warnings,
        failed=[scan for scan in ordered if scan["status"] == "failed"],
        outliers=[scan for scan in ordered if scan.get("outlier")],
        deviating=[scan for scan in ordered if scan.get("deviating")],
        limits=LIMITS,
        can_compare=any(len(alike) >= FEWEST_SCANS for alike in acquisitions),
        fewest=FEWEST_SCANS,
        scans=listing(rows, shown, known),
        parameters=sorted({scan["parameters"] for scan in measured}),
        data=data,
    )
