"""What an output folder holds of a lesion."""

from typing import Any

import numpy as np

from autovoi.planning.lesions.lesion import Lesion

LESION_FILES = {
    "lesion.nii.gz": "The lesion that was given.",
    "abnormal_region.nii.gz": "An abnormal region that was noticed in the scan. It is no diagnosis.",
    "oedema.nii.gz": "The raised free water in and around the lesion.",
}


def lesion_masks(lesion: Lesion | None) -> dict[str, np.ndarray]:
    """By file name. A region that was only noticed is never called a lesion."""
    if lesion is None:
        return {}
    name = "lesion.nii.gz" if lesion.given else "abnormal_region.nii.gz"
    return {name: lesion.mask, "oedema.nii.gz": lesion.oedema}


def lesion_record(lesion: Lesion) -> dict[str, Any]:
    return {
        "given": lesion.given,
        "volume_ml": lesion.volume_ml,
        "oedema_ml": np.count_nonzero(lesion.oedema) * lesion.grid.voxel_mm3 / 1e3,
        "centre_ras": lesion.centre_ras.tolist(),
        "push": float(lesion.push),
    }
