"""Our distributions beside MRtrix's."""

import nibabel as nib
import numpy as np

from autovoi.core.work import Work
from autovoi.models.sphere import harmonics
from support import phantoms
from support.crossings import spiral


def main_peak_angles(analysis, peaks_file, voxels):
    """Degrees between our largest amplitude, found by a dense search, and the first peak of `sh2peaks`."""
    found, axes = analysis.distributions(Work()), spiral(6000)
    basis = harmonics(axes, found.order).T.astype(np.float32)
    ours = axes[np.argmax(found.coefficients[analysis.dti.rows[voxels]] @ basis, axis=1)]
    theirs = np.asarray(nib.as_closest_canonical(nib.load(peaks_file)).dataobj).reshape(analysis.grid.size, -1)
    theirs = theirs[voxels, :3]
    angles = phantoms.angles(ours, theirs / np.linalg.norm(theirs, axis=1, keepdims=True))
    return np.nan_to_num(angles, nan=90)
