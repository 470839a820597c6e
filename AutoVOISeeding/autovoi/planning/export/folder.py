"""The DICOM files of an export. Only this module and those that it imports need pydicom and highdicom."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from autovoi.core.parameters import STOCHASTIC_TRACKERS
from autovoi.core.work import Work
from autovoi.io.dicom.volume import DicomVolume
from autovoi.io.tables import file_stems
from autovoi.planning.export import codes
from autovoi.planning.export.burned_in import burned_series
from autovoi.planning.export.common import Study
from autovoi.planning.export.saved_results import Tract
from autovoi.planning.export.segmentation import segmentations
from autovoi.planning.export.tractography import tractography


def write_dicom(
    folder: Path,
    reference: DicomVolume,
    voxels: dict[Tract, np.ndarray],
    left_out: Sequence[Tract],
    method: dict[str, object],
    work: Work,
) -> None:
    """`voxels` has each tract, in the reference's world, with its flat voxel numbers. `method` is its parameters."""
    study, tracts = Study(reference), list(voxels)
    is_crossing = method.get("model") == "crossing"
    model = codes.SPHERICAL_DECONVOLUTION if is_crossing else codes.SINGLE_TENSOR
    is_stochastic = method.get("tracker") in STOCHASTIC_TRACKERS
    algorithm = codes.PROBABILISTIC if is_stochastic else codes.DETERMINISTIC
    for name in ("burned", "segmentation", "tractography"):
        (folder / name).mkdir()

    burned = burned_series(study, tracts, left_out, np.concatenate(list(voxels.values())))
    for image in burned:
        work.report(0.2 * image.InstanceNumber / len(burned))
        image.save_as(folder / f"burned/{int(image.InstanceNumber):04d}.dcm", enforce_file_format=True)
    for number, masks in enumerate(segmentations(study, burned, tracts, list(voxels.values()), algorithm), 1):
        masks.save_as(folder / f"segmentation/masks_{number}.dcm")
    stems = file_stems(tract.name for tract in tracts)
    for number, (tract, stem) in enumerate(zip(tracts, stems, strict=True), 1):
        work.report(0.5 + 0.5 * (number - 1) / len(tracts))
        results = tractography(study, number, tract, model, algorithm)
        results.save_as(folder / f"tractography/{stem}.dcm", enforce_file_format=True)
