"""What all exported DICOM objects share: the reference's patient, study and frame, and the words that warn."""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from datetime import datetime
from typing import Any

import numpy as np
import pydicom
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, generate_uid
from pydicom.valuerep import format_number_as_ds, validate_value

from autovoi.core.colours import Colour
from autovoi.core.version import PRODUCT, VERSION
from autovoi.io.dicom.survey import as_meant
from autovoi.io.dicom.volume import RESEARCH, DicomVolume
from autovoi.models.distortion import Distortion
from autovoi.planning.export.saved_results import Tract

LABEL_BYTES = 64
NOTICES = {
    Distortion.REMAINS: "For research only. The distortion of the diffusion scan remains.",
    Distortion.OPPOSITE: "For research only. Distortion was corrected from opposite scans.",
    Distortion.ANATOMY: "For research only. Distortion was corrected from the anatomy.",
    Distortion.EARLIER: "For research only. Distortion had been corrected before.",
    Distortion.NOT_SEEN: "For research only. No distortion was seen, and none corrected.",
}
"""Each fits into a label."""
# fmt: off
_ALWAYS = (
    "PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime", "StudyID",
    "AccessionNumber", "ReferringPhysicianName", "PositionReferenceIndicator",
)
# fmt: on
_IF_STATED = ("IssuerOfPatientID", "PatientAge", "PatientWeight", "StudyDescription")
_NEVER_DROPPED = ("PatientName", "PatientID", "AccessionNumber")  # an archive files the series by these
_SRGB_TO_XYZ_D50 = np.array([[0.4361, 0.3851, 0.1431], [0.2225, 0.7169, 0.0606], [0.0139, 0.0971, 0.7141]])


def item(**values: Any) -> Any:
    dataset = Dataset()
    dataset.update(values)
    return dataset


def decimals(values: Any) -> list[str]:
    return [format_number_as_ds(round(float(value), 8) + 0.0) for value in np.ravel(values)]


def fitted(text: str, most_bytes: int = LABEL_BYTES) -> str:
    """As a short DICOM text, in which a backslash would start a second value."""
    plain = "".join(letter for letter in text.replace("\\", "/") if letter.isprintable())
    return plain.encode()[:most_bytes].decode(errors="ignore")


def label_of(tract: Tract, before: str = "") -> str:
    """Its name, with any status. A long name loses its middle, so that its side and the status stay."""
    status = fitted(f" [{tract.status}]", 46) if tract.doubts else ""
    room = LABEL_BYTES - len(before) - len(status.encode())
    name = fitted(tract.name, 1000)
    if len(name.encode()) > room:
        ending = fitted(name[-2:][::-1], 2)[::-1]
        name = f"{fitted(name, room - 3)}~{ending}"
    return before + name + status


def description_of(what: str, tracts: Sequence[Tract]) -> str:
    """For a series of several tracts. A list of series may show nothing else, so it tells if any is not ok."""
    doubted = [tract for tract in tracts if tract.doubts]
    if not doubted:
        return f"{RESEARCH} {what}"
    if len(doubted) == 1 and len(text := f"{RESEARCH} {what}: {label_of(doubted[0])}".encode()) <= LABEL_BYTES:
        return text.decode()
    statuses = dict.fromkeys(doubt for tract in doubted for doubt in tract.doubts)
    return fitted(f"{RESEARCH} {what}, {len(doubted)} NOT OK: {', '.join(statuses)}")


def cielab(colour: Colour) -> tuple[float, float, float]:
    values = np.clip(colour, 0, 1)
    linear = np.where(values > 0.04045, ((values + 0.055) / 1.055) ** 2.4, values / 12.92)
    relative = _SRGB_TO_XYZ_D50 @ linear / _SRGB_TO_XYZ_D50.sum(axis=1)
    x, y, z = np.where(relative > 0.008856, np.cbrt(relative), 7.787 * relative + 16 / 116)
    return float(np.clip(116 * y - 16, 0, 100)), float(500 * (x - y)), float(200 * (y - z))


def stated(header: Any, keyword: str) -> Any:
    """The header's value, or None if it has none or one that breaks the standard."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = header.get(keyword)
        if value is None or value == "":
            return None
        for part in value if header[keyword].VM > 1 else [value]:
            validate_value(pydicom.datadict.dictionary_VR(keyword), str(part), pydicom.config.RAISE)
    except ValueError:
        return None
    return value


class Study:
    """Makes objects in the study and frame of reference of one series."""

    def __init__(self, reference: DicomVolume, notice: str) -> None:
        self.reference, self.notice, header = reference, notice, reference.headers[0]
        shared = item(SpecificCharacterSet="ISO_IR 192", Modality="MR", BodyPartExamined="BRAIN")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for keyword in (*_ALWAYS, *_IF_STATED):
                value = header.get(keyword) if keyword in _NEVER_DROPPED else stated(header, keyword)
                if value is not None or keyword in _ALWAYS:
                    setattr(shared, keyword, "" if value is None else as_meant(str(value)))  # to be encoded anew
        if shared.PatientSex not in ("M", "F", "O"):
            shared.PatientSex = ""
        shared.StudyInstanceUID = reference.identity.study_uid or generate_uid()
        shared.FrameOfReferenceUID = reference.identity.frame_of_reference_uid or generate_uid()
        shared.Manufacturer = shared.ManufacturerModelName = PRODUCT
        shared.SoftwareVersions, shared.DeviceSerialNumber = VERSION, "0"
        now = datetime.now()
        shared.ContentDate = shared.SeriesDate = now.strftime("%Y%m%d")
        shared.ContentTime = shared.SeriesTime = now.strftime("%H%M%S")
        self._shared = shared
        self._first_number = 100 * (int(stated(header, "SeriesNumber") or 0) % 10_000) + 9000

    def series(self, sop_class: str, number: int, description: str) -> Any:
        """What the instances of a new series share. `number` counts the series of this export."""
        series = deepcopy(self._shared)
        series.SOPClassUID, series.SeriesInstanceUID = sop_class, generate_uid()
        series.SeriesNumber, series.SeriesDescription = self._first_number + number, description
        return series


def instance_of(series: Any, number: int) -> Any:
    instance = deepcopy(series)
    instance.SOPInstanceUID, instance.InstanceNumber = generate_uid(), number
    instance.file_meta = FileMetaDataset()
    instance.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    return instance


def references_to(headers: Sequence[Any]) -> list[Any]:
    """One item for each distinct file."""
    classes = {header.SOPInstanceUID: header.SOPClassUID for header in headers}
    return [item(ReferencedSOPClassUID=kind, ReferencedSOPInstanceUID=uid) for uid, kind in classes.items()]
