"""Whether an input was made on the scan as it was acquired, and so must move when its distortion is corrected."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.errors import InputError
from autovoi.core.findings import Finding, Subject, note
from autovoi.core.grid import Grid
from autovoi.io.files import PathLike, split_label
from autovoi.io.text import read_json
from autovoi.models.distortion import Distortion, ShiftField
from autovoi.models.dti import DTI

_FIBRES_JUDGED = 2000
IF_CORRECTED = "If it was made on corrected images, give the DWI that maps --save-dwi wrote as the input."


def is_corrected_output(source: PathLike) -> bool:
    """Whether a run that corrected distortion wrote this file. Its record lies beside it or one folder up."""
    file = split_label(source)[0].expanduser().absolute()
    for folder in file.parents[:2]:
        for path in (*folder.glob("run*.json"), *folder.glob(f"{file.name.partition('_')[0]}_*run.json")):
            with suppress(InputError, OSError, KeyError, TypeError, ValueError, AttributeError):
                record = read_json(path)
                if file.relative_to(folder).as_posix() in record["outputs"]:
                    return Distortion.of(record["detected"]).is_corrected
    return False


def field_for(source: PathLike, grid: Grid | None, dti: DTI, findings: list[Finding]) -> ShiftField | None:
    """What a file must move by. `grid` is an image's own: one with other voxels than the scan's was not made on it."""
    if dti.unwarping is None or is_corrected_output(source):
        return None
    name = Path(source).name
    if grid is not None and not grid.shares_lattice(dti.grid):
        cause = f"{name} does not have the scan's voxels, so it was taken to be undistorted, and was not moved."
        findings.append(note(Subject.DISTORTION, cause, "If it was made on the distorted scan, give it on that grid."))
        return None
    cause = f"{name} was taken to be made on the distorted scan, and was corrected with it."
    findings.append(note(Subject.DISTORTION, cause, IF_CORRECTED))
    return dti.unwarping


def were_tracked_distorted(fibres: Streamlines, dti: DTI) -> bool:
    """Whether the corrected scan has the fibres' directions where its field takes them, more than where they are."""
    assert dti.unwarping is not None
    some = fibres.thinned(_FIBRES_JUDGED)
    points = some.points_ras
    steps = np.diff(points, axis=0, append=points[-1:])
    steps[some.offsets[1:] - 1] = 0

    def along(places: np.ndarray) -> float:
        voxels = dti.grid.voxels_at(places)
        return float(np.abs((dti.at(dti.brain_v1, voxels) * steps).sum(axis=1)) @ dti.at(dti.brain_fa, voxels))

    return along(dti.unwarping.corrected(points)) > along(points)
