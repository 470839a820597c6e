"""Fibres as VTK polydata, and the writing of .vtk files."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData

from autovoi.bundles.streamlines import Streamlines


def to_polydata(lines: Streamlines, point_arrays: dict[str, np.ndarray] | None = None, *, copy: bool = True) -> Any:
    """Polylines in RAS. A nine-column point array becomes the tensors. Without `copy`, keep the arrays alive."""
    polydata, points, cells = vtkPolyData(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(lines.points_ras, deep=copy))
    index = np.int32 if len(lines.points_ras) < 2**31 else np.int64
    cells.SetData(
        numpy_to_vtk(lines.offsets.astype(index), deep=True),
        numpy_to_vtk(np.arange(len(lines.points_ras), dtype=index), deep=True),
    )
    polydata.SetPoints(points)
    polydata.SetLines(cells)
    for name, values in (point_arrays or {}).items():
        array = numpy_to_vtk(values, deep=copy)
        array.SetName(name)
        (polydata.GetPointData().SetTensors if values.shape[1:] == (9,) else polydata.GetPointData().AddArray)(array)
    return polydata


def from_polydata(polydata: Any) -> Streamlines:
    if polydata is None or not polydata.GetNumberOfLines():
        return Streamlines.of([])
    cells = polydata.GetLines()
    points = vtk_to_numpy(polydata.GetPoints().GetData())[vtk_to_numpy(cells.GetConnectivityArray())]
    offsets = np.unique(vtk_to_numpy(cells.GetOffsetsArray()))
    if offsets[0] != 0 or offsets[-1] != len(points):
        raise ValueError("the lines do not match the points")
    return Streamlines(points, offsets)


def _complaints(algorithm: Any) -> list[str]:
    """VTK prints its errors and goes on. This collects them instead."""
    found: list[str] = []

    def note(_caller: Any, _event: str, message: str) -> None:
        found.append(message.strip().splitlines()[-1].split("): ")[-1])

    note.CallDataType = "string0"  # type: ignore[attr-defined]
    for source in (algorithm, algorithm.GetExecutive()):
        source.AddObserver("ErrorEvent", note)
        source.AddObserver("WarningEvent", note)
    return found


def write_vtk(path: Path, lines: Streamlines, point_arrays: dict[str, np.ndarray] | None = None) -> None:
    """Always RAS and tagged so: Slicer takes an untagged file as RAS for a fibre node but as LPS for a model."""
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

    polydata, writer = to_polydata(lines, point_arrays, copy=False), vtkPolyDataWriter()
    writer.SetHeader("AutoVOISeeding fibres. SPACE=RAS")
    writer.SetFileVersion(42)
    writer.SetFileTypeToBinary()
    writer.SetFileName(os.fsencode(path))
    writer.SetInputData(polydata)
    complaints = _complaints(writer)
    if not writer.Write() or writer.GetErrorCode() or complaints:
        raise OSError(complaints[0] if complaints else "the write was cut short")
