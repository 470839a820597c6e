"""DICOM Tractography Results, with one tract to a file and a series."""

from typing import Any

import numpy as np
from highdicom.color import CIELabColor
from pydicom.sr.coding import Code

from autovoi.core.tract_names import TractName
from autovoi.core.version import VERSION
from autovoi.io.dicom.volume import RESEARCH
from autovoi.planning.export import codes
from autovoi.planning.export.common import NOTICE, PRODUCT, Study, cielab, instance_of, item, label_of, references_to
from autovoi.planning.export.saved_results import Tract

_SOP_CLASS = "1.2.840.10008.5.1.4.1.1.66.6"
_RAS_TO_LPS = np.array([-1, -1, 1], "<f4")


def _coded(code: Code) -> list[Any]:
    return [item(CodeValue=code.value, CodingSchemeDesignator=code.scheme_designator, CodeMeaning=code.meaning)]


def _track_set(tract: Tract, model: Code, algorithm: Code) -> Any:
    anatomy = _coded(codes.anatomy_code(tract.name))
    if side := TractName.parse(tract.name).side:
        anatomy[0].ModifierCodeSequence = _coded(codes.SIDES[side])
    tracker = item(AlgorithmFamilyCodeSequence=_coded(algorithm), AlgorithmName=PRODUCT, AlgorithmVersion=VERSION)
    tracks = []
    for fibre in tract.fibres:
        points = fibre if len(fibre) > 1 else fibre[[0, 0]]  # a track needs two
        tracks.append(item(PointCoordinatesData=(points * _RAS_TO_LPS).astype("<f4").tobytes()))
    return item(
        TrackSetNumber=1,
        TrackSetLabel=label_of(tract),
        TrackSetDescription=f"Status: {tract.status}. {NOTICE}",
        TrackSetAnatomicalTypeCodeSequence=anatomy,
        TrackSequence=tracks,
        RecommendedDisplayCIELabValue=list(CIELabColor(*cielab(tract.colour)).value),
        DiffusionModelCodeSequence=_coded(model),
        TrackingAlgorithmIdentificationSequence=[tracker],
    )


def tractography(study: Study, number: int, tract: Tract, model: Code, algorithm: Code) -> Any:
    """`number` counts the tracts of this export, whose fibres are in the reference's world."""
    headers = study.reference.headers
    results = instance_of(study.series(_SOP_CLASS, 2 + number, label_of(tract, f"{RESEARCH} ")), 1)
    results.ContentLabel, results.ContentDescription, results.ContentCreatorName = "TRACT", label_of(tract), ""
    results.TrackSetSequence = [_track_set(tract, model, algorithm)]
    results.ReferencedInstanceSequence = references_to(headers)
    results.ReferencedSeriesSequence = [
        item(SeriesInstanceUID=headers[0].SeriesInstanceUID, ReferencedInstanceSequence=references_to(headers))
    ]
    return results
