"""The report's part on susceptibility distortion: the scan before and after its correction, and each tract's shift."""

import numpy as np

from autovoi.core.work import Work
from autovoi.jobs.results import Results
from autovoi.output.report.page import listing
from autovoi.output.report.pictures import overlay


def distortion_context(result: Results, work: Work) -> dict[str, object]:
    scan, dti, anatomy = result.analysis.scan, result.dti, result.anatomy
    context: dict[str, object] = {"sentence": scan.distortion.for_planning, "pictures": None, "shifts": None}
    if (field := dti.unwarping) is None:
        return context
    if anatomy is not None and anatomy.is_usable:
        what, image, after = "the anatomical image", (anatomy.values, anatomy.grid), anatomy.from_scan
        before = after if anatomy.alignment.uncorrected is None else anatomy.alignment.uncorrected
    else:
        what, image = "the corrected scan", (dti.fa if scan.picture is None else scan.picture, dti.grid)
        before = after = np.eye(4)
    # The same slices of the image for both, so the scan is moved and not the image.
    as_scanned = dti.unwarped(field.inverse(), work)
    point = [field.most_shifted_ras(dti.fa > 2 * dti.least_white_fa, dti.scale)]
    pictures = [
        overlay(dti, *image, after, points=point, outlined=(as_scanned, np.linalg.inv(before) @ after)),
        overlay(dti, *image, after, points=point),
    ]
    rows = [
        {"name": one.name, "greatest_shift_mm": one.statistics["greatest_shift_mm"]}
        for one in result
        if len(one.fibres)
    ]
    rows.sort(key=lambda row: -row["greatest_shift_mm"])
    return context | {"what": what, "pictures": pictures, "shifts": listing(rows) if rows else None}
