"""The DICOM objects of an export: a copy of the reference with the tracts burned in, a Segmentation on its slices,
and Tractography Results. Only this module and those that it imports need pydicom and highdicom.
"""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

import highdicom
import numpy as np
from highdicom.color import CIELabColor
from pydicom.sr.coding import Code
from pydicom.uid import MRImageStorage, SegmentationStorage, TractographyResultsStorage, generate_uid

from autovoi.core.grid import LPS, LPS_TO_RAS
from autovoi.core.tract_names import TractName
from autovoi.core.version import PRODUCT, VERSION
from autovoi.core.work import Work
from autovoi.io.dicom.volume import RESEARCH, DicomVolume
from autovoi.io.tables import file_stems
from autovoi.models.distortion import Distortion
from autovoi.planning.export import codes
from autovoi.planning.export.common import (
    NOTICES,
    Study,
    cielab,
    decimals,
    description_of,
    fitted,
    instance_of,
    item,
    label_of,
    references_to,
    stated,
)
from autovoi.planning.export.saved_results import EDITED, NAMED_BY_HAND, Tract

_BRIGHTER = 1.25  # than the brightest voxel, so that no tissue passes for a tract
_MOST_STORED = 26_000  # with the tracts it still fits a signed 16-bit number, as some viewers need
_MOST_COMMENT_BYTES = 10_000  # the standard allows 10,240
_OF_THE_SEQUENCE = ("RepetitionTime", "EchoTime", "EchoTrainLength", "PatientPosition", "MRAcquisitionType")
_MOST_VALUES = 2**28
"""highdicom takes every segment as a whole volume, so more than this many voxels are spread over several files."""


def _stored_values(values: np.ndarray) -> np.ndarray:
    """The reference's own if they are whole and small enough, and otherwise scaled."""
    values = values - min(float(values.min()), 0)
    if values.max() > _MOST_STORED or (values != np.rint(values)).any():
        values = values * (_MOST_STORED / values.max())
    return np.rint(values).astype("<u2")


def _add_geometry(series: Any, reference: DicomVolume) -> None:
    grid = reference.grid
    directions = LPS @ grid.directions
    series.ImageOrientationPatient = decimals(directions[:, :2].T)
    series.PixelSpacing = decimals(grid.spacing[[1, 0]])  # between rows, then between columns
    series.SliceThickness = decimals(reference.thickness_mm)[0]
    series.SpacingBetweenSlices = decimals(grid.spacing[2] * abs(np.linalg.det(directions)))[0]
    series.Columns, series.Rows = grid.shape[:2]


def burned_series(study: Study, tracts: Sequence[Tract], left_out: Sequence[Tract], voxels: np.ndarray) -> list[Any]:
    """One greyscale image for each slice. `voxels` are the flat numbers of those that any tract passes through.

    They are written anew as classic MR images, so they have no private tags and none of the reference's own faults.
    """
    reference, header = study.reference, study.reference.headers[0]
    values = np.ascontiguousarray(_stored_values(reference.values))
    window = max(_BRIGHTER * float(np.quantile(values[values >= values.mean()], 0.995)), 2)
    values.flat[voxels] = int(_BRIGHTER * values.max()) + 1

    series = study.series(MRImageStorage, 1, description_of("tracts burned in", tracts))
    series.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    series.DerivationDescription = "Voxels that fibres pass through were made brighter than all others."
    comment = f"{study.notice} Burned in: {'; '.join(f'{tract.name} ({tract.status})' for tract in tracts)}."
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


def _segment(number: int, tract: Tract, algorithm: Any, notice: str) -> Any:
    segment = highdicom.seg.SegmentDescription(
        segment_number=number,
        segment_label=label_of(tract),
        segmented_property_category=codes.ANATOMICAL_STRUCTURE,
        segmented_property_type=codes.anatomy_code(tract.name),
        algorithm_type="SEMIAUTOMATIC" if {EDITED, NAMED_BY_HAND} & set(tract.doubts) else "AUTOMATIC",
        algorithm_identification=highdicom.AlgorithmIdentificationSequence(PRODUCT, algorithm, VERSION),
    )
    if side := TractName.parse(tract.name).side:
        kind = segment.SegmentedPropertyTypeCodeSequence[0]
        kind.SegmentedPropertyTypeModifierCodeSequence = _coded(codes.SIDES[side])
    segment.SegmentDescription = f"Status: {tract.status}. {notice}"
    segment.RecommendedDisplayCIELabValue = list(CIELabColor(*cielab(tract.colour)).value)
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
                segment_descriptions=[
                    _segment(number, tract, algorithm, study.notice) for number, tract in enumerate(some, 1)
                ],
                series_instance_uid=series.SeriesInstanceUID,
                series_number=series.SeriesNumber,
                sop_instance_uid=generate_uid(),
                instance_number=len(made) + 1,
                manufacturer=PRODUCT,
                manufacturer_model_name=PRODUCT,
                software_versions=VERSION,
                device_serial_number=series.DeviceSerialNumber,
                content_label="TRACTS",
                content_description=study.notice,
                series_description=series.SeriesDescription,
            )
        segmentation.SpecificCharacterSet = series.SpecificCharacterSet
        made.append(segmentation)
    return made


def _coded(code: Code) -> list[Any]:
    return [item(CodeValue=code.value, CodingSchemeDesignator=code.scheme_designator, CodeMeaning=code.meaning)]


def _track_set(tract: Tract, model: Code, algorithm: Code, notice: str) -> Any:
    anatomy = _coded(codes.anatomy_code(tract.name))
    if side := TractName.parse(tract.name).side:
        anatomy[0].ModifierCodeSequence = _coded(codes.SIDES[side])
    name, version = ("Unknown", "Unknown") if algorithm == codes.UNKNOWN else (PRODUCT, VERSION)
    tracker = item(AlgorithmFamilyCodeSequence=_coded(algorithm), AlgorithmName=name, AlgorithmVersion=version)
    tracks = []
    for fibre in tract.fibres:
        points = fibre if len(fibre) > 1 else fibre[[0, 0]]  # a track needs two
        tracks.append(item(PointCoordinatesData=(points * LPS.diagonal()).astype("<f4").tobytes()))
    return item(
        TrackSetNumber=1,
        TrackSetLabel=label_of(tract),
        TrackSetDescription=f"Status: {tract.status}. {notice}",
        TrackSetAnatomicalTypeCodeSequence=anatomy,
        TrackSequence=tracks,
        RecommendedDisplayCIELabValue=list(CIELabColor(*cielab(tract.colour)).value),
        DiffusionModelCodeSequence=_coded(model),
        TrackingAlgorithmIdentificationSequence=[tracker],
    )


def tractography(study: Study, number: int, tract: Tract, model: Code, algorithm: Code) -> Any:
    """One tract to a file and a series. `number` counts the tracts of this export.

    It refers to no images: those would have to be the ones that were tracked, and the reference is not.
    """
    results = instance_of(study.series(TractographyResultsStorage, 2 + number, label_of(tract, f"{RESEARCH} ")), 1)
    results.ContentLabel, results.ContentDescription, results.ContentCreatorName = "TRACT", label_of(tract), ""
    results.TrackSetSequence = [_track_set(tract, model, algorithm, study.notice)]
    return results


def write_dicom(
    folder: Path,
    reference: DicomVolume,
    voxels: dict[Tract, np.ndarray],
    left_out: Sequence[Tract],
    method: dict[str, object],
    distortion: Distortion,
    work: Work,
) -> None:
    """`voxels` has each tract, in the reference's world, with its flat voxel numbers. `method` is its parameters."""
    study, tracts = Study(reference, NOTICES[distortion]), list(voxels)
    algorithm = codes.method_codes(method)[1]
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
        results = tractography(study, number, tract, *codes.method_codes(method, tract.name))
        results.save_as(folder / f"tractography/{stem}.dcm", enforce_file_format=True)
