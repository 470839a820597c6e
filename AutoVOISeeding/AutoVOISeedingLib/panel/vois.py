"""Finding VOIs and their bundles, with the method's three main parameters: MIR, VOI count and (planes, seeds)."""

from typing import Any

from slicer.i18n import tr as _

from AutoVOISeedingLib.panel.controls import single_shot
from AutoVOISeedingLib.panel.runner import Keywords
from AutoVOISeedingLib.panel.section import Section, Services

_AFTER_SLIDER_MS = 400
_USUAL_MIR, _USUAL_COUNT = (0.05, 0.7), (1, 200)


def _place(slider: Any, value: float | None, ends: tuple[float, float]) -> None:
    """Without a value it rests at its low end. A value beyond the ends widens them."""
    low, high = ends
    value = low if value is None else value
    slider.maximum, slider.minimum = max(high, value), min(low, value)
    slider.value = value


class VoisSection(Section):
    def __init__(self, services: Services) -> None:
        super().__init__(services, "Vois")
        ui, logic = self.ui, self.logic
        self._seeding: Any = None
        self._trackTimer = single_shot(lambda: self.start(logic.reconstruct, then=self._showStageAgain))
        self.onClick(ui.run, lambda: self.start(logic.run, then=lambda _result: logic.showBundles(True)))
        self.on(ui.mir, "valueChanged(double)", lambda: self._find(mir=ui.mir.value))
        self.on(ui.count, "valueChanged(double)", lambda: self._find(voiCount=round(ui.count.value)))
        self.onClick(ui.automatic, self._automatic)
        self.onClick(ui.applyToAll, self._applyToAll)
        self.onClick(ui.undo, lambda: self.start(logic.undo))

    @property
    def idle(self) -> bool:
        return not self._trackTimer.isActive()

    def reset(self) -> None:
        self._trackTimer.stop()

    def seeding(self) -> Keywords:
        """The planes and seeds in the boxes. Zero shows as Automatic."""
        return {"planes": self.ui.planes.value or None, "seeds": self.ui.seeds.value or None}

    def _applyToAll(self) -> None:
        if self.logic.voiSummary():
            self.start(self.logic.setSeeding, None, **self.seeding())
        else:
            self.logic.setParameters(**self.seeding())

    def _automatic(self) -> None:
        if self.logic.voiSummary():
            self._find(mir=None, voiCount=None)
        else:
            self.logic.setParameters(mir=None, voiCount=None)

    def _find(self, **parameters: Any) -> None:
        """The slices follow at once, and the bundles when the hand has rested."""
        self._trackTimer.stop()
        self.services.runner.interrupt(self.logic.reconstruct)
        self.start(self.logic.findVois, then=self._found, **parameters)

    def _found(self, _result: Any) -> None:
        if not self.services.runner.busy:
            self._trackTimer.start(_AFTER_SLIDER_MS)

    def _showStageAgain(self, _result: Any) -> None:
        stage = self.logic.displayOptions()["stage"]
        if stage in ("split", "pruned"):
            self.start(self.logic.showStage, stage)

    def refresh(self) -> None:
        ui, summary, given = self.ui, self.logic.voiSummary(), self.logic.parameters()
        ui.run.enabled, ui.undo.enabled = self.logic.input()[0] is not None, self.logic.canUndo()
        ui.mir.enabled = ui.count.enabled = bool(summary)
        ui.automatic.enabled = given["mir"] is not None or given["count"] is not None
        if self._seeding != (given["planes"], given["seeds"]):  # leave alone what the user may be typing
            self._seeding = given["planes"], given["seeds"]
            ui.planes.value, ui.seeds.value = round(given["planes"] or 0), given["seeds"] or 0
        ui.mirLine.text = _("Mutual information ratio: how finely the scan is split.")
        ui.countLine.text = _("How many volumes of interest the pieces are merged into.")
        if not summary:  # values that the user set stay set, and the next run will use them
            _place(ui.mir, given["mir"], _USUAL_MIR)
            _place(ui.count, given["count"], _USUAL_COUNT)
            return
        ui.mirLine.text += " " + _("Now {leaves} pieces.").format(**summary)
        if not self.services.runner.busy:  # or the sliders would jump back under the user's hand
            _place(ui.mir, summary["mir"], _USUAL_MIR)
            _place(ui.count, summary["count"], (summary["fewest"], summary["kept"]))
