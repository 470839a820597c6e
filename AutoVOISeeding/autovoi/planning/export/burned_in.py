"""A greyscale copy of the reference series, with the tracts brighter than anything else in it.

It is written anew as classic MR images, whatever the reference is. So it has no private tags, and none of the
reference's own faults.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydicom.uid import MRImageStorage

from autovoi.io.dicom.volume import LPS_TO_RAS, DicomVolume
from autovoi.planning.export.common import (
    NOTICE,
    Study,
    decimals,
    description_of,
    fitted,
    instance_of,
    references_to,
    stated,
)
from autovoi.planning.export.saved_results import Tract

_BRIGHTER = 1.25
_MOST_STORED = 26_000  # with the tracts it still fits a signed 16-bit number, as some viewers need
_MOST_COMMENT_BYTES = 10_000
_OF_THE_SEQUENCE = ("RepetitionTime", "EchoTime", "EchoTrainLength", "PatientPosition", "MRAcquisitionType")


def _stored_values(values: np.ndarray) -> np.ndarray:
    """The reference's own if they are whole and small enough, and otherwise scaled."""
    values = values - min(float(values.min()), 0)
    if values.max() > _MOST_STORED or (values != np.rint(values)).any():
        values = values * (_MOST_STORED / values.max())
    return np.rint(values).astype("<u2")


def _add_geometry(series: Any, reference: DicomVolume) -> None:
    grid = reference.grid
    directions = LPS_TO_RAS[:3, :3] @ grid.directions
    series.ImageOrientationPatient = decimals(directions[:, :2].T)
    series.PixelSpacing = decimals(grid.spacing[[1, 0]])  # between rows, then between columns
    series.SliceThickness = decimals(reference.thickness_mm)[0]
    series.SpacingBetweenSlices = decimals(grid.spacing[2] * abs(np.linalg.det(directions)))[0]
    series.Columns, series.Rows = grid.shape[:2]


def burned_series(study: Study, tracts: Sequence[Tract], left_out: Sequence[Tract], voxels: np.ndarray) -> list[Any]:
    """One image for each slice. `voxels` are the flat numbers of those that any tract passes through."""
    reference, header = study.reference, study.reference.headers[0]
    values = np.ascontiguousarray(_stored_values(reference.values))
    window = max(_BRIGHTER * float(np.quantile(values[values >= values.mean()], 0.995)), 2)
    values.flat[voxels] = int(_BRIGHTER * values.max()) + 1

    series = study.series(MRImageStorage, 1, description_of("tracts burned in", tracts))
    series.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    series.DerivationDescription = "Voxels that fibres pass through were made brighter than all others."
    comment = f"{NOTICE} Burned in: {'; '.join(f'{tract.name} ({tract.status})' for tract in tracts)}."
    if left_out:
        comment += f" NOT SHOWN: {'; '.join(f'{tract.name} ({tract.status})' for tract in left_out)}."
    series.ImageComments = fitted(comment, _MOST_COMMENT_BYTES)
    series.ScanningSequence, series.SequenceVariant, series.ScanOptions = "RM", "NONE", ""
    for keyword in _OF_THE_SEQUENCE:
        setattr(series, keyword, stated(header, keyword))
    if series.MRAcquisitionType not in ("2D", "3D"):
        series.MRAcquisitionType = None
    if stated(header, "LossyImageCompression") == "01":
        series.LossyImageCompression = "01"
    _add_geometry(series, reference)
    series.SamplesPerPixel, series.PhotometricInterpretation = 1, "MONOCHROME2"
    series.BitsAllocated, series.BitsStored, series.HighBit, series.PixelRepresentation = 16, 16, 15, 0
    series.WindowCenter, series.WindowWidth = decimals([round(window / 2), round(window)])

    images = []
    for index, source in enumerate(reference.headers):
        image = instance_of(series, index + 1)
        image.ImagePositionPatient = decimals((LPS_TO_RAS @ reference.grid.affine @ [0, 0, index, 1])[:3])
        image.SourceImageSequence = references_to([source])
        image.add_new("PixelData", "OW", values[:, :, index].T.tobytes())
        images.append(image)
    return images
