"""Series in the database of Slicer's DICOM browser."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import slicer

from AutoVOISeedingLib.nodes import views, volumes

_NUMBER, _DESCRIPTION, _MODALITY, _TYPE = "0020,0011", "0008,103E", "0008,0060", "0008,0008"
SERIES_UID = "0020,000E"
_DIRECTION_TAGS = {0x00189089, 0x0019100E, 0x001910BB, 0x001910BC, 0x001910BD, 0x200510B0, 0x200510B1, 0x200510B2}
"""The standard's, and those of Siemens, GE and Philips."""
_FEWEST_DIRECTIONS = 6  # for a tensor
_SAMPLED_FILES = 24  # twice: in a row, and spread over the series, since files run by slice or by volume
_T1_WORDS = re.compile(r"(?<![a-z0-9])t1|mp.?rage|spgr|bravo", re.IGNORECASE)


class Series(NamedTuple):
    title: str
    path: str
    """One of its files, or its folder."""
    label: str | None = None
    """Its number, if it shares that folder."""


def _database() -> Any:
    database = getattr(slicer, "dicomDatabase", None)
    return database if database is not None and database.isOpen else None


def files_of(seriesUid: str) -> list[str]:
    return list(_database().filesForSeries(seriesUid)) if _database() and seriesUid else []


def series_of(file: str) -> Series:
    number, description = (_database().fileValue(file, tag) for tag in (_NUMBER, _DESCRIPTION))
    return Series(f"{number}: {description}", file)


def series_of_node(node: Any) -> Series | None:
    """For a volume that the browser loaded."""
    uids = (node.GetAttribute("DICOM.instanceUIDs") or "").split()
    file = uids and _database() and _database().fileForInstance(uids[0])
    return series_of(file) if file and Path(file).exists() else None


def loaded_volume(scene: Any, series: Series) -> Any:
    """The greyscale volume that the browser has made of a series, or None."""
    uid = _database().fileValue(series.path, SERIES_UID)
    for node in filter(volumes.is_greyscale, views.nodes_of(scene, "vtkMRMLScalarVolumeNode")):
        if (own := series_of_node(node)) and _database().fileValue(own.path, SERIES_UID) == uid:
            return node
    return None


def has_directions(files: Sequence[str]) -> bool:
    """Whether a series has enough gradient directions for tractography, which a stroke protocol's DWI has not."""
    import pydicom  # Slicer bundles it, and its start should not wait for it

    if _database().fileValue(files[0], _MODALITY) != "MR":
        return False
    spread, directions = files[:: max(len(files) // _SAMPLED_FILES, 1)], set()
    for number, file in enumerate(dict.fromkeys([*reversed(spread), *files[:_SAMPLED_FILES]])):
        header = pydicom.dcmread(file, stop_before_pixels=True, force=True)
        for frame in header.get("PerFrameFunctionalGroupsSequence") or [header]:
            if found := [str(element.value) for element in frame.iterall() if element.tag in _DIRECTION_TAGS]:
                directions.add(tuple(found))
        if len(directions) >= _FEWEST_DIRECTIONS:
            return True
        if not directions and number >= _FEWEST_DIRECTIONS:  # most series, which must not slow the browser
            break
    return False


def t1_beside(seriesUid: str) -> str:
    """The UID of the study's original T1 series with the most files; empty if its descriptions show none."""
    database, counts = _database(), {}
    for uid in database.seriesForStudy(database.studyForSeries(seriesUid)):
        if uid != seriesUid and (files := files_of(uid)):
            modality, description, kind = (
                database.fileValue(files[0], tag) for tag in (_MODALITY, _DESCRIPTION, _TYPE)
            )
            if modality == "MR" and _T1_WORDS.search(description) and "DERIVED" not in kind:
                counts[uid] = len(files)
    return max(counts, key=lambda uid: counts[uid], default="")
