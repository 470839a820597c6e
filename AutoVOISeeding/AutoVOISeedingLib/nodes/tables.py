"""Table, colour table and plot nodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import vtk

from AutoVOISeedingLib.nodes.registry import Registry

Colour = tuple[float, float, float]
Series = Mapping[str, Sequence[tuple[float, float | None]]]
SERIES_COLOURS = ((0.12, 0.44, 0.71), (0.85, 0.37, 0.01))


def write_table(node: Any, rows: Sequence[Mapping[str, Any]]) -> Any:
    """Numbers stay numbers, so that columns sort and plot; a missing one is NaN, never zero."""
    table = vtk.vtkTable()
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row.get(name) for row in rows]
        if any(isinstance(value, str | bool) for value in values):
            column, values = vtk.vtkStringArray(), ["" if value is None else str(value) for value in values]
        elif all(isinstance(value, int) for value in values):
            column = vtk.vtkIntArray()
        else:
            column, values = vtk.vtkDoubleArray(), [float("nan") if value is None else value for value in values]
        column.SetName(name)
        for value in values:
            column.InsertNextValue(value)
        table.AddColumn(column)
    node.SetAndObserveTable(table)
    node.SetUseColumnTitleAsColumnHeader(True)
    node.SetLocked(True)
    return node


def write_colours(node: Any, entries: Mapping[int, tuple[str, Colour]], opacity: float = 1.0) -> Any:
    modifying = node.StartModify()
    node.SetTypeToUser()
    node.SetHideFromEditors(False)
    node.SetNumberOfColors(max(entries, default=0) + 1)
    for label in range(node.GetNumberOfColors()):
        name, colour = entries.get(label, ("unused" if label else "Background", (0.0, 0.0, 0.0)))
        node.SetColor(label, name, *colour, opacity * (label in entries))
    node.EndModify(modifying)
    return node


def write_plot(
    registry: Registry,
    title: str,
    x: str,
    y: str,
    series: Series,
    *,
    thin: Series | None = None,
    grey: Series | None = None,
    dots: bool = False,
) -> Any:
    """The module's one chart, showing `series` of (x, y) points. Each of `thin` goes with one of those."""
    main_count, series = len(series), {**series, **(thin or {}), **(grey or {})}
    chart = registry.node("PlotChart", "vtkMRMLPlotChartNode", "AutoVOISeeding plot")
    chart.RemoveAllPlotSeriesNodeIDs()
    for index, (name, points) in enumerate(series.items()):
        table = registry.node(f"PlotPart{index}Table", "vtkMRMLTableNode", f"{title}: {name}")
        line = registry.node(f"PlotPart{index}Series", "vtkMRMLPlotSeriesNode", name)
        line.SetAndObserveTableNodeID(write_table(table, [{x: float(a), y: b} for a, b in points]).GetID())
        line.SetXColumnName(x)
        line.SetYColumnName(y)
        line.SetPlotType(line.PlotTypeScatter)
        line.SetLineStyle(line.LineStyleNone if dots else line.LineStyleSolid)
        line.SetMarkerStyle(line.MarkerStyleCircle if dots else line.MarkerStyleNone)
        if dots and index >= len(SERIES_COLOURS):  # a frame around the dots
            line.SetLineStyle(line.LineStyleSolid)
        line.SetMarkerSize(3)
        colour = SERIES_COLOURS[index % main_count] if index % main_count < len(SERIES_COLOURS) else (0.3, 0.3, 0.3)
        colour = (0.0, 0.0, 0.0) if name in (grey or {}) else colour
        is_thin = index >= main_count
        line.SetColor(*(0.5 + 0.5 * channel if is_thin else channel for channel in colour))
        line.SetLineWidth(1 if is_thin else 2)
        chart.AddAndObservePlotSeriesNodeID(line.GetID())
    registry.remove_all(
        "PlotPart", {f"PlotPart{index}{part}" for index in range(len(series)) for part in ("Table", "Series")}
    )
    chart.SetTitle(title)
    chart.SetXAxisTitle(x)
    chart.SetYAxisTitle(y)
    return chart
