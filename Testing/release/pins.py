"""Where the pinned files are, and how results are read for comparing: by other libraries and documented calls."""

import csv
import inspect
import json
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonMath import vtkMatrix4x4
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import autovoi

PINNED = Path(__file__).resolve().parent / "pinned"
"""The first release's files. Other tests borrow their phantom."""
MADE_IN = Path("/tmp/autovoi-release")
"""The folder that the pinned records name. It is gone once they are made."""


@dataclass(frozen=True)
class Release:
    version: str
    folder: Path

    def __str__(self):
        return self.version

    def example(self, name):
        return (self.folder / "examples" / name).read_text("utf-8")

    @property
    def surface(self):
        return read_json(self.folder / "surface.json")


FIRST = Release("0.1.0", PINNED)
SECOND = Release("0.2.0", PINNED.with_name("pinned-0.2.0"))
RELEASES = (FIRST, SECOND)


def only(*releases):
    """Marks a test of what not every release had."""
    return pytest.mark.parametrize("release", releases, ids=str)


def for_each(name, values_of):
    """Marks a test to run for each release, with each of the values that `values_of(release)` gives."""
    pairs = [(release, value) for release in RELEASES for value in values_of(release)]
    return pytest.mark.parametrize(("release", name), pairs, ids=str)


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


def is_repeatable(record):
    """Deconvolution's last digits depend on the processor, and they send a few probabilistic fibres another way."""
    return record.get("chosen", {}).get("tracker") != "probabilistic"


def share_repeated(found, pinned, within_mm=0.01):
    """The share of the fibres, of whichever has more, whose two ends the other has too."""
    new, old = (np.array([line[[0, -1]].ravel() for line in lines]) for lines in (found, pinned))
    return np.count_nonzero(KDTree(new).query(old, p=np.inf)[0] < within_mm) / max(len(new), len(old))


def table_differences(found, pinned, exactly=True):
    """Between two CSV files. Columns may be added anywhere, and rows of new kinds to two tables that list kinds."""
    new, old = rows(found), rows(pinned)
    if pinned.name == "data_dictionary.csv":  # its sentences may be improved, and its units may not change
        new, old = ({row["column"]: row["unit"] for row in table} for table in (new, old))
    elif pinned.name == "left_right.csv":
        new = [row for row in new if row["measure"] in {row["measure"] for row in old}]
    if not exactly and pinned.name != "data_dictionary.csv":
        return [f"{pinned.name}/{column}" for column in (old[0] if old else ()) if not _is_close(new, old, column)]
    return differences(new, old, pinned.name)


def _is_close(new, old, column):
    """Text is equal, and nine numbers in ten are within 3 % of the column's greatest."""
    found, pinned = ([row.get(column) for row in table] for table in (new, old))
    try:
        found, pinned = (np.array([cell or "0" for cell in cells], float) for cells in (found, pinned))
    except ValueError:
        return found == pinned
    if column not in new[0] or len(found) != len(pinned):
        return False
    return np.mean(np.abs(found - pinned) <= 0.03 * np.abs(pinned).max()) >= 0.9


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


def planning_facts(logic):
    """What a user can see of corrected tracts, a lesion, maps and an anatomical image."""
    lesion, anatomy = logic.lesion(), logic.anatomy()
    names = list(logic.result().tracts)
    move = vtkMatrix4x4()
    anatomy["transform"].GetMatrixTransformToParent(move)
    return {
        "tract rules": {
            name: [[operator, node.GetClassName(), list(node.GetSize())] for operator, node in logic.tractRules(name)]
            for name in names
        },
        "looks": {name: logic.tractLook(name) for name in names},
        "lesion": {
            "node": lesion["node"].GetName(),
            "segment": lesion["segment"],
            "stale": lesion["stale"],
            "given": lesion["used"].given,
            "volume": lesion["used"].volume_ml,
            "centre": np.asarray(lesion["used"].centre_ras).tolist(),
            "voxels of oedema": int(lesion["used"].oedema.sum()),
        },
        "maps": {name: node.GetName() for name, node in logic.maps().items()},
        "anatomy": {"volume": anatomy["volume"].GetName(), "match": anatomy["match"], "fit": anatomy["fit"]},
        "move": [[move.GetElement(row, column) for column in range(4)] for row in range(3)],
        "verdict": logic.verdict().grade,
    }


def one_of_each_result():
    """An object of each kind whose members are documented, from the working copy of a release's files."""
    dti = autovoi.load("dwi.nii.gz")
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


def one_of_each_planning_result():
    """The same for the kinds that came with release 0.2.0."""
    dti = autovoi.load("dwi_dicom")
    given = {"lesion": "lesion.nii.gz:2", "anatomy": "t1_dicom"}
    tracts = autovoi.find_tracts(dti, atlas="guided", transform="same.tfm", seeds=1, **given)
    return {
        "lesion": tracts.lesion,
        "anatomy": tracts.anatomy,
        "export": autovoi.export_dicom(tracts, "t1_dicom", "one_export"),
        "status": tracts["upright_L"].status,
        "verdict": dti.verdict,
        "check": dti.verdict.checks[0],
        "finding": tracts.findings[0],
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
