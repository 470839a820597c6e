"""One-click bundles, clustering, measures and comparisons."""

from collections.abc import Callable
from typing import Any

from slicer.i18n import tr as _

from autovoi.core.columns import COLUMNS
from autovoi.core.parameters import DISTANCES, MEASURES
from AutoVOISeedingLib.panel.controls import fill_with_measures
from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.status import Plots


class ToolboxSection(Section):
    """`chosen` gives the chosen rows of the table that was used last: VOIs' numbers, or tracts' names."""

    def __init__(self, services: Services, plots: Plots, chosen: Callable[[], list[Any]]) -> None:
        super().__init__(services, "Toolbox")
        ui, logic, self._plots, self._chosen = self.ui, self.logic, plots, chosen
        fill_with_measures(ui.measure)
        self.onClick(ui.pick, lambda: self.start(logic.showStage, "stable_mass" if ui.pick.checked else "merged"))
        self.onClick(ui.wholeBrain, lambda: self.start(logic.trackWholeBrain))
        self.onClick(ui.cluster, self._cluster)
        self.onClick(ui.showMap, lambda: self.start(logic.showStage, MEASURES[ui.measure.currentIndex]))
        self.onClick(ui.contrast, lambda: self.start(logic.contrastVois, *chosen(), then=self._compared))
        self.onClick(ui.prune, lambda: self.start(logic.prune, *chosen()))

    @property
    def picking(self) -> bool:
        return self.ui.pick.checked

    def pickAt(self, pointWorld: Any, normalWorld: Any) -> None:
        self.attempt(lambda: self.start(self.logic.pickBundle, pointWorld, normalWorld=normalWorld))

    def _cluster(self) -> None:
        options = {"count": self.ui.clusters.value, "distance": DISTANCES[self.ui.distance.currentIndex]}
        self.start(self.logic.cluster, self._chosen()[0], **options)

    def _compared(self, nodes: tuple[Any, Any]) -> None:
        table, chart = nodes
        measures, values = (table.GetTable().GetColumnByName(name) for name in ("measure", "detectability"))
        figures = [
            f"{COLUMNS[measures.GetValue(row)].heading} {values.GetValue(row):.1f}"
            for row in range(table.GetNumberOfRows())
        ]
        self.services.status.tell(_("Detectability: {figures}").format(figures=", ".join(figures)))
        self._plots.show(chart)

    def refresh(self) -> None:
        ui, chosen = self.ui, self._chosen()
        ui.pick.enabled = ui.wholeBrain.enabled = ui.showMap.enabled = self.logic.input()[0] is not None
        if not self.services.runner.busy:
            ui.pick.checked = self.logic.displayOptions()["stage"] == "stable_mass"
        ui.cluster.enabled, ui.prune.enabled = len(chosen) == 1, len(chosen) == 2
        ui.contrast.enabled = len(chosen) == 2 and isinstance(chosen[0], int)
        voi_names = {row["id"]: row["name"] for row in self.logic.voiTable()}
        names = ", ".join(voi_names.get(key, key) for key in chosen[:4]) + ("..." if len(chosen) > 4 else "")
        ui.chosen.text = _("Chosen: {names}").format(names=names or _("nothing. Choose VOIs or tracts in their table."))
