"""The field of a corrected scan as an image, which an output folder keeps."""

from pathlib import Path

import numpy as np

from autovoi.core.errors import InputError
from autovoi.core.grid import Grid
from autovoi.io.files import naming
from autovoi.io.images.nifti import write_nifti
from autovoi.io.images.volumes import open_image
from autovoi.models.distortion import ShiftField

SHIFTS_FILE = "distortion.nii.gz"


def _sign(stored: Grid, axis: int) -> float:
    """1 if the file's own axis runs the same way as this canonical one, and else -1."""
    cosines = stored.canonical.directions[:, axis] @ stored.directions
    return float(np.sign(cosines[np.argmax(np.abs(cosines))]))


def write_shifts(path: Path, field: ShiftField, stored: Grid) -> None:
    """In each voxel, by how many millimetres along the file's phase axis the scanner had shifted its tissue."""
    write_nifti(path, stored.from_canonical(_sign(stored, field.axis) * field.shifts_mm.round(2)), stored)


def read_shifts(path: Path, stored: Grid, letter: str) -> ShiftField:
    """For a scan on `stored`. `letter` names the file's phase axis."""
    image = open_image(path)
    with naming(path):
        if not image.grid.canonical.matches(stored.canonical) or letter not in ("i", "j", "k"):
            raise InputError("it is not the distortion of this scan. Give the scan that the results came from.")
    canonical = stored.canonical
    axis = int(np.argmax(np.abs(stored.directions[:, "ijk".index(letter)] @ canonical.directions)))
    shifts = _sign(stored, axis) * image.grid.to_canonical(image.read()[..., 0]) / canonical.spacing[axis]
    return ShiftField.of(canonical, axis, shifts.astype(np.float32), canonical.shape)
