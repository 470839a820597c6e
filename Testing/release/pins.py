"""Where the pinned files are, and how results are read for comparing: by other libraries and documented calls."""

import csv
import inspect
import json
from pathlib import Path

import nibabel as nib
import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import autovoi

PINNED = Path(__file__).resolve().parent / "pinned"
MADE_IN = Path("/tmp/autovoi-release")
"""The folder that the pinned records name. It is gone once they are made."""


def read_json(path):
    return json.loads(path.read_text("utf-8"))


def rows(path):
    with path.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def lines_of(polydata):
    points, cells = vtk_to_numpy(polydata.GetPoints().GetData()), polydata.GetLines()
    return np.split(points[vtk_to_numpy(cells.GetConnectivityArray())], vtk_to_numpy(cells.GetOffsetsArray())[1:-1])


def read_lines(path):
    if path.suffix == ".tck":
        return list(nib.streamlines.load(path).streamlines)
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return lines_of(reader.GetOutput())


def fibres_in(folder):
    """The fibres of each bundle of an output folder, by name."""
    return {row["name"]: read_lines(folder / row["file"]) for row in rows(folder / "bundles.csv") if row["file"]}


def summary_of(lines):
    points = np.vstack(lines).astype(float)
    return {
        "fibres": len(lines),
        "points": len(points),
        "centre": points.mean(axis=0).tolist(),
        "spread": points.std(axis=0).tolist(),
    }


def differences(found, pinned, where=""):
    """What `pinned` has that `found` lacks or has otherwise. `found` may have more keys, and round differently."""
    if isinstance(pinned, dict) and isinstance(found, dict):
        missing = [f"{where}/{key} is missing" for key in pinned if key not in found]
        pairs = {key: (found[key], value) for key, value in pinned.items() if key in found}
    elif isinstance(pinned, list) and isinstance(found, list | tuple) and len(found) == len(pinned):
        missing, pairs = [], dict(enumerate(zip(found, pinned, strict=True)))
    else:
        return [] if _same_value(found, pinned) else [f"{where} is {found!r}, and was {pinned!r}"]
    for key, pair in pairs.items():
        missing += differences(*pair, f"{where}/{key}")
    return missing


def _same_value(found, pinned):
    try:
        return bool(np.isclose(float(found), float(pinned), rtol=1e-3, atol=1e-7, equal_nan=True))
    except (TypeError, ValueError):
        return found == pinned


def scene_facts(logic):
    """All that a user can see of a scene's results."""
    result = logic.result()
    labels = vtk_to_numpy(result.labelMap.GetImageData().GetPointData().GetScalars())
    rules = {}
    for voi in logic.voiTable():
        rules[voi["name"]] = [
            [operator, node.GetClassName(), list(node.GetSize())] for operator, node, *_ in logic.rules(voi["id"])
        ]
    return {
        "parameters": logic.parameters(),
        "summary": logic.voiSummary(),
        "vois": logic.voiTable(),
        "voxels of each label": np.bincount(labels).tolist(),
        "rules": rules,
        "planes of VOI 2": [list(plane.GetCenterWorld()) for plane in logic.showReceptionPlanes(2)],
        "tract table": logic.tractTable(),
        "bundles": {name: summary_of(lines_of(node.GetPolyData())) for name, node in result.bundles.items()},
        "tracts": {name: summary_of(lines_of(node.GetPolyData())) for name, node in result.tracts.items()},
    }


def one_of_each_result(scan):
    """An object of each kind whose members are documented."""
    dti = autovoi.load(scan)
    vois = autovoi.find_vois(dti)
    bundles = autovoi.reconstruct(dti, vois, seeds=1)
    return {
        "scan": dti,
        "vois": vois,
        "voi": vois[1],
        "planes": vois.planes(1),
        "bundles": bundles,
        "bundle": bundles[1],
        "fibres": bundles[1].fibres,
        "agreement": autovoi.compare(bundles[1], bundles[1], grid=dti),
        "region": autovoi.Region.plane((0, 0, 0), (1, 0, 0), size_mm=10),
        "rule": autovoi.Rule("not", autovoi.Region.box((0, 0, 0), size_mm=10)),
    }


def arguments_of(function):
    """The names that a call may give by position, that it may give by keyword, and that it must give."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return {
        "positional": [p.name for p in named if p.kind is p.POSITIONAL_OR_KEYWORD],
        "keywords": [p.name for p in named],
        "required": [p.name for p in named if p.default is p.empty],
        "any number": any(p.kind is p.VAR_POSITIONAL for p in parameters),
        "any keyword": any(p.kind is p.VAR_KEYWORD for p in parameters),
    }
