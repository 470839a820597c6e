"""A plot in place of the 3D view, and the way back."""

from typing import Any

import slicer


class Plots:
    def __init__(self, closeButton: Any) -> None:
        self._button = closeButton
        self._layouts: tuple[int, int] | None = None  # before the plot, and with it
        closeButton.connect("clicked(bool)", lambda *_checked: self.close())

    def show(self, chart: Any) -> None:
        manager = slicer.app.layoutManager()
        before = manager.layout
        slicer.modules.plots.logic().ShowChartInLayout(chart)
        if manager.layout != before:
            self._layouts = before, manager.layout
            self._button.visible = True

    def close(self) -> None:
        manager = slicer.app.layoutManager()
        if self._layouts is not None and manager.layout == self._layouts[1]:  # unless the user has chosen another
            manager.setLayout(self._layouts[0])
        self._layouts = None
        self._button.visible = False
