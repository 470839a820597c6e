"""A DICOM Segmentation with one segment for each tract, on the reference's own slices."""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import highdicom
import numpy as np
from pydicom.uid import SegmentationStorage, generate_uid

from autovoi.core.version import VERSION
from autovoi.planning.export import codes
from autovoi.planning.export.common import NOTICE, PRODUCT, Study, cielab, description_of, label_of
from autovoi.planning.export.saved_results import Tract

_MOST_VALUES = 2**28
"""highdicom takes every segment as a whole volume, so more than this many voxels are spread over several files."""


def _sources(study: Study, burned: Sequence[Any]) -> list[Any]:
    """The images that the frames lie on: the reference's if it has one for each slice, and otherwise the copy's."""
    if not study.reference.has_a_file_for_each_slice:
        return list(burned)
    sources = []
    for image, header in zip(burned, study.reference.headers, strict=True):
        source = deepcopy(image)  # which has the same place, and no faults for highdicom to copy
        source.SOPClassUID, source.SOPInstanceUID = header.SOPClassUID, header.SOPInstanceUID
        source.SeriesInstanceUID = header.SeriesInstanceUID
        sources.append(source)
    return sources


def _segment(number: int, tract: Tract, algorithm: Any) -> Any:
    segment = highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=label_of(tract),
        segmented_property_category=codes.ANATOMICAL_STRUCTURE,
        segmented_property_type=codes.anatomy_code(tract.name),
        algorithm_type="AUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(PRODUCT, algorithm, VERSION),
    )
    segment.SegmentDescription = f"Status: {tract.status}. {NOTICE}"
    segment.RecommendedDisplayCIELabValue = list(highdicom.color.CIELabColor(*cielab(tract.colour)).value)
    return segment


def segmentations(
    study: Study, burned: Sequence[Any], tracts: Sequence[Tract], voxels: Sequence[np.ndarray], algorithm: Any
) -> list[Any]:
    """`voxels` are each tract's flat numbers on the reference's grid."""
    grid, sources = study.reference.grid, _sources(study, burned)
    series = study.series(SegmentationStorage, 2, description_of("tract masks", tracts))
    each = max(_MOST_VALUES // grid.size, 1)
    made: list[Any] = []
    for first in range(0, len(tracts), each):
        some = tracts[first : first + each]
        masks = np.zeros((len(some), *grid.shape[::-1]), bool)
        for mask, own in zip(masks, voxels[first:], strict=False):
            mask.T.flat[own] = True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would print the patient's name, if it has an unusual form
            segmentation = highdicom.seg.Segmentation(
                source_images=sources,
                pixel_array=np.moveaxis(masks, 0, -1),
                segmentation_type="BINARY",
                segment_descriptions=[_segment(number, tract, algorithm) for number, tract in enumerate(some, 1)],
                series_instance_uid=series.SeriesInstanceUID,
                series_number=series.SeriesNumber,
                sop_instance_uid=generate_uid(),
                instance_number=len(made) + 1,
                manufacturer=PRODUCT,
                manufacturer_model_name=PRODUCT,
                software_versions=VERSION,
                device_serial_number=series.DeviceSerialNumber,
                content_label="TRACTS",
                content_description=NOTICE,
                series_description=series.SeriesDescription,
            )
        segmentation.SpecificCharacterSet = series.SpecificCharacterSet
        made.append(segmentation)
    return made
