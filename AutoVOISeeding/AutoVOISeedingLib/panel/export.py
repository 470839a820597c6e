"""Results for other programs and modules."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from slicer.i18n import tr as _

from autovoi.core.parameters import FIBRE_FORMATS
from AutoVOISeedingLib.panel.controls import ask_folder, fill
from AutoVOISeedingLib.panel.section import Section, Services


class ExportSection(Section):
    def __init__(self, services: Services, chosen: Callable[[], list[Any]]) -> None:
        super().__init__(services, "Export")
        ui, logic, self._chosen = self.ui, self.logic, chosen
        fill(ui.format, FIBRE_FORMATS)
        self.onClick(ui.exportBundles, lambda: self._export(logic.exportBundles))
        self.onClick(ui.exportTracts, lambda: self._export(logic.exportTracts))
        self.onClick(ui.saveDwi, self._saveDwi)
        self.onClick(ui.addTensors, lambda: self.start(logic.addTensors, chosen() or None, then=self._added))
        self.onClick(ui.removeTensors, lambda: self.start(logic.removeTensors))

    def _export(self, operation: Callable[..., Any]) -> None:
        if folder := ask_folder(_("Choose an output folder")):
            self.start(operation, folder, format=self.ui.format.currentText, then=self.saved)

    def _saveDwi(self) -> None:
        if folder := ask_folder(_("Choose a folder for the corrected DWI")):
            self.start(self.logic.saveDwi, str(Path(folder, "dwi_corrected.nii.gz")), then=self.saved)

    def _added(self, nodes: list[Any]) -> None:
        self.services.status.tell(_("Bundles that were given tensors: {count}.").format(count=len(nodes)))

    def refresh(self) -> None:
        ui = self.ui
        ui.exportBundles.enabled = bool(self.logic.voiSummary())
        ui.exportTracts.enabled = bool(self.logic.tractTable())
        ui.saveDwi.enabled = self.logic.input()[0] is not None
        ui.addTensors.enabled = ui.removeTensors.enabled = ui.exportBundles.enabled or ui.exportTracts.enabled
        ui.addTensors.text = _("Add tensors to chosen") if self._chosen() else _("Add tensors to all")
