"""The page that goes with a DICOM export. It holds no patient details."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from autovoi.core.findings import Finding, Severity, sentences
from autovoi.core.version import VERSION
from autovoi.diffusion.dti import DTI
from autovoi.io.dicom_volume import DicomVolume
from autovoi.io.saved_results import Tract
from autovoi.report.anatomy import overlay_section
from autovoi.report.html import page, table, tag

_TITLE = "AutoVOISeeding DICOM export"


def write_export_report(
    path: Path,
    reference: DicomVolume,
    from_scan: np.ndarray,
    dti: DTI | str,
    tracts: Sequence[Tract],
    findings: Sequence[Finding],
) -> None:
    """`dti` is the scan, or a sentence on why it is not at hand."""
    parts: list[str] = [tag("h1", _TITLE), tag("p", f"Version {VERSION}. Research use only.", "quiet")]
    parts += [tag("p", text, "warning") for text in sentences(findings, Severity.WARNING)]
    parts += [tag("p", text) for text in sentences(findings, Severity.NOTE)]
    parts.append(tag("h2", "The scan on the series"))
    if isinstance(dti, str):
        parts.append(tag("p", f"There is no overlay. {dti}"))
    else:
        parts += overlay_section(dti, reference.values, reference.grid, from_scan)
    rows = [{"name": tract.name, "status": tract.status, "fibres": len(tract.fibres)} for tract in tracts]
    path.write_text(page(_TITLE, [*parts, tag("h2", "Tracts"), table(rows)]), "utf-8", errors="replace")
