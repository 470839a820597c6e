"""A lab's own templates, and Autotract."""

from collections.abc import Callable
from functools import partial
from typing import Any

from slicer.i18n import tr as _

from autovoi.core.errors import InputError
from autovoi.core.parameters import FUSIONS, REGISTRATIONS
from AutoVOISeedingLib.panel.controls import ask_folder, ask_scan
from AutoVOISeedingLib.panel.section import Section, Services


def _browse(field: Any, ask: Callable[[str], str]) -> None:
    field.text = ask(field.toolTip) or field.text


def _path(field: Any) -> str:
    if not field.text.strip():
        raise InputError(_("A path is missing. {what}").format(what=field.toolTip))
    return field.text.strip()


class LabSection(Section):
    def __init__(self, services: Services) -> None:
        super().__init__(services, "Lab")
        ui, logic = self.ui, self.logic
        services.selectors.add(ui.t1, ui.transform, ui.rois)
        self.onClick(ui.templatesBrowse, partial(_browse, ui.templates, ask_folder))
        self.onClick(ui.sourceBrowse, partial(_browse, ui.source, ask_scan))
        self.onClick(ui.bundlesBrowse, partial(_browse, ui.bundles, ask_folder))
        for combo in (ui.fusion, ui.registration):
            self.on(combo, "currentIndexChanged(int)", self._setParameters)
        self.onClick(ui.fromTemplates, lambda: self._make(logic.findTracts, templates=_path(ui.templates)))
        self.onClick(ui.propagate, lambda: self._make(logic.propagate, _path(ui.source), _path(ui.bundles)))
        self.onClick(ui.addTemplate, self._addTemplate)
        self.onClick(ui.fromRois, lambda: self.start(logic.tractFromRois, ui.tractName.text, ui.rois.currentNode()))

    def reset(self) -> None:
        for selector in (self.ui.t1, self.ui.transform, self.ui.rois):  # each belongs to one scan
            selector.setCurrentNode(None)

    def _setParameters(self) -> None:
        ui = self.ui
        self.logic.setParameters(
            fusion=FUSIONS[ui.fusion.currentIndex], registration=REGISTRATIONS[ui.registration.currentIndex]
        )

    def _addTemplate(self) -> None:
        self.start(self.logic.addTemplate, _path(self.ui.templates), t1=self.ui.t1.currentNode(), then=self.saved)

    def _make(self, operation: Callable[..., Any], *arguments: str, **keywords: Any) -> None:
        nodes = {"t1": self.ui.t1.currentNode(), "transform": self.ui.transform.currentNode()}
        self.start(operation, *arguments, **nodes, **keywords)

    def refresh(self) -> None:
        ui, parameters = self.ui, self.logic.parameters()
        ui.fusion.currentIndex = FUSIONS.index(parameters["fusion"])
        ui.registration.currentIndex = REGISTRATIONS.index(parameters["registration"])
        ui.fromTemplates.enabled = ui.propagate.enabled = ui.fromRois.enabled = self.logic.input()[0] is not None
        ui.addTemplate.enabled = bool(self.logic.tractTable())
