"""The gradient check: are the directions right against the image?"""

from dataclasses import replace

import numpy as np

from autovoi.core.findings import Subject, note, warning
from autovoi.core.work import Work
from autovoi.diffusion.coherence import find_correction
from autovoi.diffusion.dti import DTI
from autovoi.diffusion.scan import Scan


def checked_orientation(
    scan: Scan, dti: DTI, file_axes: np.ndarray, what: str, fix: bool, work: Work
) -> tuple[Scan, DTI]:
    """Warn of directions that are flipped or swapped along `file_axes`, or with `fix` correct scan and model."""
    provenance = scan.provenance
    provenance.choices["file_axes"] = file_axes.tolist()
    with work.stage("Checking orientation"):
        found = find_correction(dti, file_axes)
    if found is None:
        return scan, dti

    name, turn = found
    provenance.choices["gradient_check"] = {"correction": name, "applied": fix}
    if not fix:
        cause = (
            f"The {what} look wrong: fibres are more coherent if you {name}. Tracts from this scan are likely to "
            "be wrong."
        )
        remedy = "Apply the correction with --fix-gradients (in Slicer: Fix gradients), or convert the scan again."
        provenance.findings.append(warning(Subject.ORIENTATION, cause, remedy))
        return scan, dti

    provenance.findings.append(note(Subject.ORIENTATION, f"The {what} were corrected: {name}."))
    if scan.dwi is not None:
        scan = replace(scan, dwi=replace(scan.dwi, scheme=scan.dwi.scheme.turned(turn)))
    return scan, dti.turned(turn, work)
