"""Choosing the scan, and saying whose results the views show."""

from collections.abc import Callable
from typing import Any

import slicer
from slicer.i18n import tr as _

from AutoVOISeedingLib.nodes.views import fit_slices
from AutoVOISeedingLib.panel.controls import WARNING, ask_folder, ask_scans, say
from AutoVOISeedingLib.panel.section import Section, Services

_USUAL_IMPORT_SECONDS = 10.0


class InputSection(Section):
    def __init__(self, services: Services, scene: Any, name: Callable[..., None]) -> None:
        """`name` starts `findTracts` with the atlas that is chosen."""
        super().__init__(services, "Input")
        ui, logic, self._scene = self.ui, self.logic, scene
        self._name = name
        self._stranger: Any = None
        services.selectors.add(ui.scan, ui.mask)
        self.on(ui.scan, "currentNodeChanged(vtkMRMLNode*)", self._scanChosen)
        self.on(ui.mask, "currentNodeChanged(vtkMRMLNode*)", self._maskChosen)
        self.onClick(
            ui.importFile, lambda: self._import(ask_scans(_("Import a diffusion scan, or several runs of one")))
        )
        self.onClick(ui.browse, lambda: slicer.util.selectModule("DICOM"))
        self.onClick(ui.importDicom, self._importDicom)
        self.onClick(ui.loadSample, lambda: self.start(logic.loadSample))
        self.onClick(ui.install, services.runner.ensurePackages)
        self.onClick(ui.showOwn, self._showOwn)
        self.onClick(ui.useShown, lambda: self._switch(self._stranger))
        self.onClick(services.status.ui.fixGradients, self._fix)

    def _scanChosen(self) -> None:
        if not self._scene.IsBatchProcessing():  # the selectors empty and refill as a scene closes or loads
            self._switch(self.ui.scan.currentNode())

    def _switch(self, scan: Any) -> None:
        self.services.runner.drop()
        self.logic.switchScan(scan)
        fit_slices()

    def _maskChosen(self) -> None:
        if not self._scene.IsBatchProcessing():
            self.logic.setInput(self.logic.input()[0], self.ui.mask.currentNode())
            if self.logic.result().colorFA:
                self.services.status.tell(_("Find the bundles or tracts again to use this mask."))

    def _showOwn(self) -> None:
        self.logic.showInput()
        fit_slices()

    def _import(self, paths: list[str]) -> None:
        if paths:
            self.start(self.logic.importScan, paths)

    def _importDicom(self) -> None:
        folder = ask_folder(_("Import a DICOM folder"))
        if folder and self.services.runner.ensurePackages(dicom=True):
            self._import([folder])

    def importSeries(self, seriesUid: str) -> None:
        """For the DICOM browser."""
        if self.services.runner.ensurePackages(dicom=True):
            self.start(self.logic.importSeries, seriesUid)
            self.services.runner.renderOnce(_USUAL_IMPORT_SECONDS)  # the scan is about to replace all that they show

    def _fix(self) -> None:
        self.start(self.logic.fixGradients)
        if self.logic.voiSummary():
            self.start(self.logic.run)
        given = self.logic.tractogram()
        if given is None and self.logic.tractTable():
            self._name()
        elif given is not None and given["node"] is not None:  # our own tracking must not take its place unasked
            self._name(fibres=given["node"])

    def _whose(self, scan: Any, hidden: bool) -> str:
        if hidden and scan is not None:
            return _("The views show another scan, so the results of {scan} are hidden.").format(scan=scan.GetName())
        names = [other.GetName() if other else _("a deleted scan") for other in self.logic.otherScans()]
        if names:
            return _("The results of {scans} are hidden. Choose a scan to see its own.").format(scans=", ".join(names))
        return ""

    def refresh(self) -> None:
        ui, (scan, mask) = self.ui, self.logic.input()
        ui.scan.setCurrentNode(scan)
        ui.mask.setCurrentNode(mask)
        ui.mask.enabled = scan is not None
        ui.install.visible = bool(self.logic.missingPackages())
        if not self._scene.IsBatchProcessing():
            self._stranger = self.logic.followViews()
        hidden = self.logic.displayOptions()["hidden"] and scan is not None
        say(ui.whose, self._whose(scan, hidden), WARNING if hidden else "")
        ui.showOwn.visible = hidden
        ui.useShown.visible = hidden and self._stranger is not None and self._stranger.IsA("vtkMRMLTensorVolumeNode")
        self.services.status.showVerdict(self.logic.verdict())
        self.services.status.showFindings(self.logic.findings())
