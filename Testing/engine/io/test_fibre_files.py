import csv

import nibabel as nib
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.core.parameters import FIBRE_FORMATS
from autovoi.io.tables import file_stems, write_csv
from autovoi.io.tractograms.fibres import read_fibres, write_fibres
from autovoi.io.tractograms.polydata import from_polydata
from support.data import data, mrtrix
from support.phantoms import affine_of, same_fibres

GRID = Grid((30, 40, 20), affine_of((30, 40, 20), (-2, 1.5, 3), (10, 20, 100)))
LINES = Streamlines.of(np.random.default_rng(1).uniform(-10, 20, (count, 3)) for count in (2, 9, 5))


@pytest.mark.parametrize("kind", FIBRE_FORMATS)
@pytest.mark.parametrize("lines", [LINES, Streamlines.of([])], ids=["some", "none"])
def test_each_format_round_trips_under_an_accented_path(tmp_path, kind, lines):
    path = tmp_path / f"haz número 1.{kind}"
    write_fibres(path, [lines], GRID)
    assert same_fibres(read_fibres(path), lines, 1e-4)


@pytest.mark.parametrize("kind", ["tck", "trk", "trx"])
def test_other_libraries_read_the_same_places(tmp_path, kind):
    from dipy.io.streamline import load_tractogram

    write_fibres(tmp_path / f"f.{kind}", [LINES], GRID)
    reference = nib.Nifti1Image(np.zeros(GRID.shape, np.uint8), GRID.affine) if kind == "tck" else "same"
    found = load_tractogram(str(tmp_path / f"f.{kind}"), reference, bbox_valid_check=False).streamlines
    assert same_fibres(Streamlines.of(found), LINES, 1e-4)


def test_mrtrix_reads_the_same_places(tmp_path):
    write_fibres(tmp_path / "f.tck", [LINES.take(slice(0, 1)), LINES.take(slice(1, 3))], GRID)
    mrtrix("tckconvert", tmp_path / "f.tck", tmp_path / "line-[].txt")
    assert same_fibres(Streamlines.of(np.loadtxt(file) for file in sorted(tmp_path.glob("line-*"))), LINES, 1e-3)


def test_a_file_tagged_lps_is_turned_to_ras(tmp_path):
    write_fibres(tmp_path / "f.vtk", [LINES], GRID)
    (tmp_path / "f.vtk").write_bytes((tmp_path / "f.vtk").read_bytes().replace(b"SPACE=RAS", b"SPACE=LPS"))
    assert np.array_equal(read_fibres(tmp_path / "f.vtk").points_ras, LINES.points_ras * [-1, -1, 1])


@pytest.mark.parametrize("kind", ["tck", "trk", "trx"])
def test_files_that_dipy_writes_are_read_at_the_same_places(tmp_path, kind):
    from dipy.io.stateful_tractogram import Space, StatefulTractogram
    from dipy.io.streamline import save_tractogram

    reference = nib.Nifti1Image(np.zeros(GRID.shape, np.uint8), GRID.affine)
    tractogram = StatefulTractogram(list(LINES), reference, Space.RASMM)
    save_tractogram(tractogram, str(tmp_path / f"f.{kind}"), bbox_valid_check=False)
    assert same_fibres(read_fibres(tmp_path / f"f.{kind}"), LINES, 1e-4)


def test_other_programs_own_files():
    for name in ("tract.FAT_R.vtk", "tract.IFOF_R.trk", "tract.SLF1_R.tck"):
        assert read_fibres(data(f"formats/fibres/{name}")).points_ras[:, 0].mean() > 10, name
    assert len(read_fibres(data("formats/fibres/dpsv.trx"))) == 459  # its header counts an empty one too
    legacy, xml = (read_fibres(data(f"formats/slicer/tractography.{kind}")) for kind in ("vtk", "vtp"))
    assert len(legacy) == 20
    assert same_fibres(legacy, xml)


def test_typed_names_stay_text(tmp_path):
    assert file_stems(["../../x", "a/b", "A:B", "con", "é 1", "..."]) == ["x", "a_b", "A_B_2", "con_", "é_1", "unnamed"]
    write_csv(
        tmp_path / "t.csv",
        [{"name": "=1+1", "value": -0.5, "blank": None}, {"name": 'a,"b"'}],
        ("name", "value", "blank"),
    )
    with (tmp_path / "t.csv").open(newline="") as stream:
        assert list(csv.reader(stream))[1:] == [["'=1+1", "-0.5", ""], ['a,"b"', "", ""]]


@pytest.mark.parametrize("count", [0, 7, 2**16, 100_000])  # the third fills its blocks exactly
@pytest.mark.parametrize("is_rounded", [False, True])
def test_vtk_reads_a_vtp_file_exactly_and_rounded_points_take_less_room(tmp_path, count, is_rounded):
    random = np.random.default_rng(0)
    points = random.uniform(-20, 20, (count, 3))
    lines = Streamlines(np.round(32 * points) / 32 if is_rounded else points, np.unique([0, count // 3, count]))
    arrays = {'a "value" <é>': np.zeros(count), "tensors": np.ones((count, 9), np.float32)}
    write_fibres(tmp_path / "f.vtp", [lines], GRID, arrays)
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(tmp_path / "f.vtp"))
    reader.Update()
    found = reader.GetOutput()
    assert same_fibres(from_polydata(found), lines, 0) and same_fibres(read_fibres(tmp_path / "f.vtp"), lines, 0)
    assert found.GetFieldData().GetAbstractArray("SPACE").GetValue(0) == "RAS"
    if count > 7:
        assert found.GetPointData().GetTensors().GetName() == "tensors"
        for name, values in arrays.items():
            assert np.array_equal(vtk_to_numpy(found.GetPointData().GetArray(name)), values)
        assert ((tmp_path / "f.vtp").stat().st_size < 9 * count) == is_rounded
