"""The page that goes with a DICOM export. It holds no patient details."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from autovoi.atlas.anatomy import DISTORTION
from autovoi.core.findings import Finding
from autovoi.diffusion.dti import DTI
from autovoi.io.dicom_volume import DicomVolume
from autovoi.io.saved_results import Tract
from autovoi.report.anatomy import overlay
from autovoi.report.listing import listing
from autovoi.report.page import write_page


def write_export_report(
    path: Path,
    reference: DicomVolume,
    from_scan: np.ndarray,
    dti: DTI | str,
    tracts: Sequence[Tract],
    findings: Sequence[Finding],
) -> None:
    """`dti` is the scan, or a sentence on why it is not at hand."""
    picture = None if isinstance(dti, str) else overlay(dti, reference.values, reference.grid, from_scan)
    rows = [{"name": tract.name, "status": tract.status, "fibres": len(tract.fibres)} for tract in tracts]
    context = {"picture": picture, "why_none": dti, "distortion": DISTORTION}
    write_page(path, "export.html", findings=findings, tracts=listing(rows), **context)
