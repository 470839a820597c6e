"""What the views show of the VOIs and of the method's stages."""

from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.status import Plots

_STAGES = ("merged", "fa", "colour", "split", "pruned")


class DisplaySection(Section):
    def __init__(self, services: Services, plots: Plots) -> None:
        super().__init__(services, "Display")
        ui, logic = self.ui, self.logic
        self.on(
            ui.stage, "currentIndexChanged(int)", lambda: self.start(logic.showStage, _STAGES[ui.stage.currentIndex])
        )
        self.onClick(ui.plotGain, lambda: self.start(logic.plotGain, then=plots.show))
        self.onClick(ui.surfaces, lambda: self.start(logic.showSurfaces, ui.surfaces.checked))
        self.onClick(ui.bundles, lambda: logic.showBundles(ui.bundles.checked))

    def refresh(self) -> None:
        ui, shown = self.ui, self.logic.displayOptions()
        for control in (ui.stage, ui.plotGain, ui.surfaces, ui.bundles):
            control.enabled = bool(self.logic.voiSummary())
        if not self.services.runner.busy:  # or a control would jump back before its step has run
            ui.surfaces.checked, ui.bundles.checked = shown["surfaces"], shown["bundles"]
            ui.stage.currentIndex = _STAGES.index(shown["stage"]) if shown["stage"] in _STAGES else -1
