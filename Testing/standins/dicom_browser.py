"""Stand-ins for the DICOM browser's database and for the way that it chooses a plugin."""

import pydicom
import slicer
from pydicom.multival import MultiValue


class DICOMLoadable:
    """Slicer: Modules/Scripted/DICOMLib/DICOMPlugin.py"""

    __slots__ = ("confidence", "files", "name", "selected", "tooltip", "warning")


class DICOMPlugin:
    def __init__(self):
        self.loadType, self.tags = "Generic DICOM", {}


class Database:
    """CTK: Libs/DICOM/Core/ctkDICOMDatabase.h"""

    isOpen = True

    def __init__(self, folder):
        self._headers = {str(file): pydicom.dcmread(file, stop_before_pixels=True) for file in folder.rglob("*.dcm")}

    def fileValue(self, file, tag):
        element = self._headers[file].get(int(tag.replace(",", ""), 16))
        value = "" if element is None else element.value
        return "\\".join(map(str, value)) if isinstance(value, MultiValue) else str(value)

    def filesForSeries(self, uid):
        return tuple(file for file, header in self._headers.items() if header.SeriesInstanceUID == uid)

    def fileForInstance(self, uid):
        return next((file for file, header in self._headers.items() if header.SOPInstanceUID == uid), "")

    def studyForSeries(self, uid):
        return self._headers[self.filesForSeries(uid)[0]].StudyInstanceUID

    def seriesForStudy(self, uid):
        return tuple({header.SeriesInstanceUID for header in self._headers.values() if header.StudyInstanceUID == uid})


def load(*seriesUids):
    """The browser's Load button, as far as registered plugins go. Returns the names of what they took."""
    names = []
    for kind in slicer.modules.dicomPlugins.values():
        plugin = kind()
        for loadable in plugin.examineForImport([slicer.dicomDatabase.filesForSeries(uid) for uid in seriesUids]):
            assert loadable.selected and plugin.load(loadable)
            names.append(loadable.name)
    return names
