"""The scan on an anatomical image, and the tracts as DICOM."""

from collections.abc import Callable
from typing import Any

from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from AutoVOISeedingLib.nodes.dicom_database import loaded_volume
from AutoVOISeedingLib.panel.controls import WARNING, ask_folder, ask_scan, say
from AutoVOISeedingLib.panel.section import Section, Services

_MOST_LISTED = 4  # tracts; the tooltip has all


class PlanningSection(Section):
    def __init__(self, services: Services, name: Callable[[], None]) -> None:
        """`name` starts `findTracts` with the atlas that is chosen."""
        super().__init__(services, "Planning")
        ui = self.ui
        self._anatomy: Any = None
        self._name = name
        services.selectors.add(ui.anatomy)
        self.on(ui.anatomy, "currentNodeChanged(vtkMRMLNode*)", lambda: None)
        self.onClick(ui.registerNode, self._registerNode)
        self.onClick(ui.registerDicom, self._registerDicom)
        self.onClick(ui.overlay, lambda: self.logic.showAnatomy(overlay=ui.overlay.checked))
        self.onClick(ui.correct, lambda: self._correct(None))
        self.onClick(ui.reverse, self._reverse)
        self.onClick(ui.asScanned, lambda: self.start(self.logic.showAsScanned, ui.asScanned.checked))
        self.onClick(ui.offered, self._registerOffered)
        self.onClick(ui.exportDicom, lambda: self._export(self.logic.dicomSeries()["reference"] is None))
        self.onClick(ui.exportOther, lambda: self._export(True))
        self.reset()

    def reset(self) -> None:
        self._anatomy = None
        self.ui.anatomy.setCurrentNode(None)
        say(self.ui.exported, "")

    def _registerNode(self) -> None:
        if self.ui.anatomy.currentNode() is None:
            raise InputError(_("Choose a T1, T2 or FLAIR volume first."))
        self.start(self.logic.registerAnatomy, self.ui.anatomy.currentNode())

    def _registerDicom(self) -> None:
        if folder := ask_folder(_("Choose the DICOM folder of a T1, T2 or FLAIR")):
            self.start(self.logic.registerAnatomy, folder)

    def _registerOffered(self) -> None:
        """The browser may have loaded it too, and a lesion that was drawn on that volume must stay on it."""
        if offered := self.logic.dicomSeries()["anatomy"]:
            loaded = loaded_volume(self.logic.input()[0].GetScene(), offered)
            self.start(self.logic.registerAnatomy, loaded or offered.path)

    def _reverse(self) -> None:
        if path := ask_scan(_("Choose a scan with the opposite phase encoding")):
            self._correct(path)

    def _correct(self, reverse: str | None) -> None:
        had_vois = bool(self.logic.voiSummary())
        had_tracts = bool(self.logic.tractTable()) and self.logic.tractogram() is None

        def find_again(corrected: Any) -> None:
            if corrected is not None and had_tracts:
                self._name()
            elif corrected is not None and had_vois:
                self.start(self.logic.run)

        self.start(self.logic.correctDistortion, reverse, then=find_again)

    def _showDistortion(self, has_anatomy: bool) -> None:
        ui, distortion = self.ui, self.logic.distortion()
        ui.correct.visible = distortion["correctable"]
        ui.reverse.enabled = self.logic.input()[0] is not None and not distortion["corrected"]
        ui.asScanned.visible, ui.asScanned.checked = has_anatomy and distortion["corrected"], distortion["asScanned"]
        shifts = [f"{name} {shift:.1f} mm" for name, shift in distortion["shifts"].items()]
        most = _("The correction moved these most: {tracts}.").format(tracts=", ".join(shifts[:_MOST_LISTED]))
        say(ui.shifts, most if shifts else "")
        ui.shifts.toolTip = ", ".join(shifts)

    def _export(self, choosing: bool) -> None:
        say(self.ui.exported, "")
        reference = ask_folder(_("Choose the DICOM folder of the reference series")) if choosing else None
        folder = (reference or not choosing) and ask_folder(_("Choose an output folder"))
        if folder and self.services.runner.ensurePackages(dicomExport=True):
            self.start(self.logic.exportDicom, reference, folder, then=self._exported)

    def _exported(self, done: Any) -> None:
        self.saved(str(done.folder))
        count = _("Tracts exported: {count}. Check report.html in that folder.").format(count=len(done.statuses))
        say(self.ui.exported, "\n".join([count, *done.warnings]), WARNING if done.warnings else "")

    def refresh(self) -> None:
        ui, anatomy = self.ui, self.logic.anatomy() or {}
        if anatomy.get("volume") is not self._anatomy:
            self._anatomy = anatomy.get("volume")
            ui.anatomy.setCurrentNode(self._anatomy)
        ui.registerDicom.enabled = self.logic.input()[0] is not None
        ui.registerNode.enabled = ui.registerDicom.enabled and ui.anatomy.currentNode() is not None
        ui.registerNode.visible = ui.anatomy.currentNode() is not None
        series = self.logic.dicomSeries()
        offered, reference = series["anatomy"], series["reference"]
        ui.offered.visible = offered is not None and not anatomy
        ui.offered.text = _("Use the T1 of this study: {title}").format(title=offered.title if offered else "")
        say(ui.reference, _("Reference series: {title}").format(title=reference.title) if reference else "")
        ui.exportOther.visible = reference is not None
        ui.overlay.visible, ui.overlay.checked = bool(anatomy), bool(anatomy.get("overlay"))
        say(ui.match, anatomy.get("message", ""), "" if anatomy.get("match") == "good" else WARNING)
        self._showDistortion(bool(anatomy))
        ui.exportDicom.enabled = ui.exportOther.enabled = bool(self.logic.tractTable() or self.logic.voiSummary())
