"""Makes Slicer's DICOM browser load a diffusion series into this module."""

from typing import Any

import slicer
from DICOMLib import DICOMLoadable, DICOMPlugin
from slicer.i18n import tr as _

from AutoVOISeedingLib.nodes import dicom_database

# The browser loads a series with the most confident plugin. Those that make a plain volume or a sequence of it,
# without its gradients, say up to 1.05.
_CONFIDENCE = 1.1


class DiffusionPlugin(DICOMPlugin):
    def __init__(self) -> None:
        super().__init__()
        self.loadType = _("Diffusion scan for AutoVOISeeding")

    def examineForImport(self, fileLists: list[list[str]]) -> list[Any]:
        loadables = []
        for files in fileLists:
            if files and dicom_database.has_directions(files):
                loadable = DICOMLoadable()
                loadable.files, loadable.name = files, dicom_database.series_of(files[0]).title
                loadable.tooltip = _("Corrected, with its gradients checked, and opened in AutoVOISeeding.")
                loadable.selected, loadable.confidence = True, _CONFIDENCE
                loadables.append(loadable)
        return loadables

    def load(self, loadable: Any) -> bool:
        """The panel takes it from here, with its progress, its Cancel and its messages."""
        seriesUid = slicer.dicomDatabase.fileValue(loadable.files[0], dicom_database.SERIES_UID)
        slicer.util.selectModule("AutoVOISeeding")
        slicer.util.getModuleWidget("AutoVOISeeding").panel.input.importSeries(seriesUid)
        return True


def register() -> None:
    if not hasattr(slicer.modules, "dicomPlugins"):  # this module may be loaded before the browser's
        slicer.modules.dicomPlugins = {}
    slicer.modules.dicomPlugins["AutoVOISeeding"] = DiffusionPlugin
