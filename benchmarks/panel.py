"""From a control of the panel to the nodes, on the siemens scan. Nothing is rendered."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from figures import cost, documented
from standins import application
from support.data import scan_path


def main() -> None:
    app = application.start()
    panel, logic = app.open().panel, app.widget.logic
    logic.importScan(str(scan_path("siemens")))
    result = logic.run()
    app.settle()

    def response(act: Callable[[int], None], watched: Callable[[], object]) -> list[float]:
        times = []
        for turn in range(5):
            before, start = watched(), time.perf_counter()
            act(turn)
            app.settle(until=lambda before=before: watched() is not before)
            times.append(time.perf_counter() - start)
            app.settle()
        return times

    def slide(turn: int) -> None:
        panel.vois.ui.count.value = 60 + 5 * turn

    rows = {"A new VOI count reaches the label map": response(slide, result.labelMap.GetImageData)}
    ranked = sorted(logic.voiTable(), key=lambda row: row["voxels"])
    for title, row in (("median", ranked[len(ranked) // 2]), ("largest", ranked[-1])):
        plane = logic.showReceptionPlanes(row["id"])[0]
        app.settle()
        rows[f"A dragged plane redoes the {title} VOI's bundle"] = response(
            lambda _turn, plane=plane: plane.SetCenterWorld(np.add(plane.GetCenterWorld(), 0.3)),
            logic.result().bundles[row["name"]].GetPolyData,
        )
    cells = [(name, cost(statistics.median(times)), cost(max(times))) for name, times in rows.items()]
    documented(("Action", "Median seconds", "Slowest of five"), cells)
    app.close()
