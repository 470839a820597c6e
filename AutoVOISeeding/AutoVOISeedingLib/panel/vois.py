"""Finding VOIs and their bundles, with the method's three main parameters: MIR, VOI count and (planes, seeds)."""

from typing import Any

from slicer.i18n import tr as _

from AutoVOISeedingLib.panel.controls import single_shot
from AutoVOISeedingLib.panel.runner import Keywords
from AutoVOISeedingLib.panel.section import Section, Services

_AFTER_SLIDER_MS = 400
_USUAL_MIR, _USUAL_COUNT = (0.05, 0.7), (1, 200)
_TYPICAL_MIR, _TYPICAL_COUNT = 0.25, 150  # near what a brain gets; the sliders rest there until a run has chosen


def _place(slider: Any, value: float, ends: tuple[float, float]) -> None:
    """A value beyond the ends widens them."""
    low, high = ends
    slider.maximum, slider.minimum = max(high, value), min(low, value)
    slider.value = value


class VoisSection(Section):
    def __init__(self, services: Services) -> None:
        super().__init__(services, "Vois")
        ui, logic = self.ui, self.logic
        self._seeding: Any = None
        self._shown = (0, 0)
        self._trackTimer = single_shot(lambda: self.start(logic.reconstruct, then=self._showStageAgain))
        self.onClick(ui.run, self._run)
        self.on(ui.mir, "valueChanged(double)", lambda: self._find(mir=ui.mir.value))
        self.on(ui.count, "valueChanged(double)", lambda: self._find(voiCount=round(ui.count.value)))
        self.onClick(ui.automatic, self._automatic)
        self.onClick(ui.applyToAll, lambda: self.start(logic.setSeeding, None, **self.seeding()))

    @property
    def idle(self) -> bool:
        return not self._trackTimer.isActive()

    def reset(self) -> None:
        self._trackTimer.stop()

    def seeding(self) -> Keywords:
        """The planes and seeds in the boxes. Zero shows as Automatic."""
        return {"planes": self.ui.planes.value or None, "seeds": self.ui.seeds.value or None}

    def _run(self) -> None:
        """With the planes and seeds that were typed, whether or not they were applied."""
        typed = self.seeding() if (self.ui.planes.value, self.ui.seeds.value) != self._shown else {}
        self.start(self.logic.run, then=self._ran, **typed)

    def _ran(self, _result: Any) -> None:
        self.logic.showBundles(True)
        self.services.review()

    def _automatic(self) -> None:
        self._find(mir=None, voiCount=None)

    def _find(self, **parameters: Any) -> None:
        """The slices follow at once, and the bundles when the hand has rested. With no VOIs, they are only set."""
        if not self.logic.voiSummary():
            self.logic.setParameters(**parameters)
            return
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
        ui.run.enabled, ui.applyToAll.visible = self.logic.input()[0] is not None, bool(summary)
        for slider, name in ((ui.mir, "mir"), (ui.count, "count")):
            slider.suffix = " " + _("(auto)") if given[name] is None else ""
        ui.automatic.enabled = given["mir"] is not None or given["count"] is not None
        if self._seeding != (given["planes"], given["seeds"]):  # leave alone what the user may be typing
            self._seeding = given["planes"], given["seeds"]
            ui.planes.value, ui.seeds.value = self._shown = round(given["planes"] or 0), given["seeds"] or 0
        ui.mirLine.text = _("Mutual information ratio: how finely the scan is split.")
        ui.countLine.text = _("How many volumes of interest the pieces are merged into.")
        if not summary:  # values that the user set stay set, and the next run will use them
            _place(ui.mir, given["mir"] or _TYPICAL_MIR, _USUAL_MIR)
            _place(ui.count, given["count"] or _TYPICAL_COUNT, _USUAL_COUNT)
            return
        ui.mirLine.text += " " + _("Now {leaves} pieces.").format(**summary)
        if not self.services.runner.busy:  # or the sliders would jump back under the user's hand
            _place(ui.mir, summary["mir"], _USUAL_MIR)
            _place(ui.count, summary["count"], (summary["fewest"], summary["kept"]))
