"""The deviations that lead the review of named tracts, and the choice of controls."""

from pathlib import Path
from typing import Any

import qt
from slicer.i18n import tr as _

from AutoVOISeedingLib.logic.deviations import DeviationRow
from AutoVOISeedingLib.panel.controls import ERROR, ask_folder, say
from AutoVOISeedingLib.panel.rows import RowList
from AutoVOISeedingLib.panel.section import Section, Services
from AutoVOISeedingLib.panel.status import Plots

_MOST_IN_SIGHT = 3  # more would crowd out the tracts, so they scroll


class DeviationsSection(Section):
    def __init__(self, services: Services, plots: Plots, tracts: RowList) -> None:
        super().__init__(services, "Deviations")
        ui = self.ui
        self._plots, self._tracts = plots, tracts
        self._rows: list[DeviationRow] = []
        self._items: list[Any] = []
        self.on(ui.table, "itemSelectionChanged()", self._show)
        self.onClick(ui.overAnatomy, self._show)
        self.onClick(ui.chooseControls, self._chooseControls)
        self.onClick(ui.removeControls, lambda: self.start(self.logic.setControls, None))

    def item(self, index: int) -> Any:
        return self._items[index]

    def reset(self) -> None:
        self._fill([])
        self.ui.overAnatomy.checked = False

    def _chosen(self) -> list[int]:
        return [index for index, item in enumerate(self._items) if item.isSelected()]

    def _show(self) -> None:
        if chosen := self._chosen():
            self.services.runner.renderOnce()
            self._tracts.choose(self._rows[chosen[0]]["name"])
            over = "anatomy" if self.ui.overAnatomy.checked and self.logic.anatomy() else "fa"
            self.start(self.logic.showDeviation, chosen[0], over=over, then=self._plots.show)

    def _chooseControls(self) -> None:
        if folder := ask_folder(_("Choose the output folder of a batch of healthy people")):
            self.start(self.logic.setControls, folder)

    def _fill(self, rows: list[DeviationRow]) -> None:
        """One line for each place, which opens to the other tracts there. So no lesion hides another."""
        table, self._rows, self._items = self.ui.table, rows, []
        table.clear()
        leaders: dict[int, Any] = {}
        for row in rows:
            item, others = qt.QTreeWidgetItem(), sum(other["group"] == row["group"] for other in rows) - 1
            more = _(", and {count} more").format(count=others) if others and row["group"] not in leaders else ""
            item.setText(0, f"{row['title']}{more}:\n{row['summary']}")
            item.setToolTip(0, row["sentence"])
            item.setForeground(0, qt.QBrush(qt.QColor(ERROR)))
            if row["group"] in leaders:
                leaders[row["group"]].addChild(item)
            else:
                leaders[row["group"]] = item
                table.addTopLevelItem(item)
            self._items.append(item)
        if rows:
            table.rootIsDecorated = len(rows) > len(leaders)
            table.setFixedHeight(table.sizeHintForRow(0) * min(len(rows), _MOST_IN_SIGHT) + 6)

    def refresh(self) -> None:
        ui, rows, study = self.ui, self.logic.deviations(), self.logic.controls()
        if rows != self._rows:
            self._fill(rows)
        if any(rows[index]["name"] not in self._tracts.chosen() for index in self._chosen()):
            ui.table.clearSelection()  # so that a click on it leads back to it
        ui.found.visible = bool(rows)
        ui.heading.text = _("Deviations ({count}); no diagnosis").format(count=len({row["group"] for row in rows}))
        ui.overAnatomy.visible = self.logic.anatomy() is not None
        ui.chooseControls.enabled = self.logic.input()[0] is not None
        ui.removeControls.visible, ui.study.toolTip = bool(study), study or ""
        say(ui.study, Path(study).name if study else "")
