"""Fibre files and transforms as other programs write them."""

import gzip
import itertools

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from vtkmodules.vtkCommonCore import vtkStringArray
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

from autovoi import InputError
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.io.tractograms.fibres import read_fibres, write_fibres
from autovoi.io.tractograms.polydata import to_polydata
from autovoi.registration.transform_files import read_transform
from support.data import mrtrix
from support.phantoms import affine_of, same_fibres

GRID = Grid((8, 9, 7), affine_of((8, 9, 7), (4, 4, 4)))
LINES = Streamlines.of(np.random.default_rng(1).uniform(-10, 20, (count, 3)) for count in (2, 90, 5))
IN_RAS = Streamlines(LINES.points_ras * np.float32([-1, -1, 1]), LINES.offsets)


def write_with(writer, path):
    polydata, space = to_polydata(LINES, {"fa": np.ones(97, "f4")}), vtkStringArray()
    space.SetName("SPACE")
    space.InsertNextValue("LPS")
    polydata.GetFieldData().AddArray(space)
    polydata.GetPoints().GetData().GetRange(-1)  # which makes VTK write metadata
    writer.SetInputData(polydata)
    writer.SetFileName(str(path))
    assert writer.Write()
    return path


@pytest.mark.parametrize(("version", "kind"), list(itertools.product([42, 51], ["ASCII", "Binary"])))
def test_every_legacy_layout_that_vtk_writes(tmp_path, version, kind):
    writer = vtkPolyDataWriter()
    writer.SetFileVersion(version)
    writer.SetHeader("3D Slicer output. SPACE=LPS")
    getattr(writer, f"SetFileTypeTo{kind}")()
    assert same_fibres(read_fibres(write_with(writer, tmp_path / "f.vtk")), IN_RAS, 1e-4)


@pytest.mark.parametrize("packing", ["None", "ZLib", "LZ4", "LZMA"])
def test_every_xml_layout_that_vtk_writes(tmp_path, packing):
    for mode, encoded, header, order in itertools.product(
        ["Ascii", "Binary", "Appended"], [0, 1], [32, 64], ["Big", "Little"]
    ):
        writer = vtkXMLPolyDataWriter()
        for setting in (f"CompressorTypeTo{packing}", f"DataModeTo{mode}", f"ByteOrderTo{order}Endian"):
            getattr(writer, f"Set{setting}")()
        writer.SetEncodeAppendedData(encoded)
        writer.SetHeaderType(header)
        writer.SetBlockSize(256)
        assert same_fibres(read_fibres(write_with(writer, tmp_path / "f.vtp")), IN_RAS, 1e-4)


def test_a_vtk_file_from_mrtrix(tmp_path):
    write_fibres(tmp_path / "f.tck", [LINES], GRID)
    mrtrix("tckconvert", tmp_path / "f.tck", tmp_path / "f.vtk")
    assert same_fibres(read_fibres(tmp_path / "f.vtk"), LINES, 1e-3)


@pytest.mark.parametrize("kind", ["trk", "tck", "vtk"])
def test_gzipped_fibres(tmp_path, kind):
    write_fibres(tmp_path / f"f.{kind}", [LINES], GRID)
    (tmp_path / f"f.{kind}.gz").write_bytes(gzip.compress((tmp_path / f"f.{kind}").read_bytes()))
    assert same_fibres(read_fibres(tmp_path / f"f.{kind}.gz"), LINES, 1e-4)


@pytest.mark.parametrize(("name", "dtype"), [("Float64LE", "<f8"), ("Float64BE", ">f8"), ("Float32BE", ">f4")])
def test_tck_in_every_number_type(tmp_path, name, dtype):
    points = np.vstack([*(np.vstack([line, np.full(3, np.nan)]) for line in LINES), np.full(3, np.inf)])
    head = f"mrtrix tracks\ndatatype: {name}\ncount: 3\nfile: . 67\nEND\n".encode().ljust(67, b"\0")
    (tmp_path / "f.tck").write_bytes(head + points.astype(dtype).tobytes())
    assert same_fibres(read_fibres(tmp_path / "f.tck"), LINES)
    mrtrix("tckedit", tmp_path / "f.tck", tmp_path / "theirs.tck")
    assert same_fibres(read_fibres(tmp_path / "theirs.tck"), LINES)


@pytest.mark.parametrize("name", ["t.tfm", "t.txt", "t.mat", "t.h5", "t.nii", "t.nii.gz", "t.nrrd"])
def test_a_transform_is_read_whole_and_refused_wherever_it_is_cut(tmp_path, name):
    path, move = tmp_path / name, sitk.AffineTransform(np.diag([1.1, 1, 1]).ravel(), (1, 2, 8.5), (3.5, 2.5, 12.25))
    if ".n" in name:
        place = (12, 12, 12), (-22, -22, -22), (4, 4, 4)
        sitk.WriteImage(sitk.TransformToDisplacementField(move, sitk.sitkVectorFloat32, *place), str(path))
    else:
        sitk.WriteTransform(move, str(path))
    expected = np.array(move.TransformPoint((-2, -3, 4))) * [-1, -1, 1]
    assert read_transform(path, GRID).to_source(np.array([[2.0, 3, 4]]))[0] == pytest.approx(expected, abs=1e-3)
    whole = path.read_bytes()
    for size in range(len(whole) - 2, 0, -1 if len(whole) < 300 else -(len(whole) // 5)):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=name):
            read_transform(path, GRID)


def test_transforms_of_fsl_and_mrtrix_are_told_how_to_be_converted(tmp_path):
    np.savetxt(tmp_path / "flirt.mat", np.eye(4))
    np.savetxt(tmp_path / "rigid.txt", np.eye(4)[:3], header="command_history: mrregister")
    nib.save(nib.Nifti1Image(np.zeros((4, 4, 4, 3), "f4"), np.eye(4)), tmp_path / "warp.nii.gz")
    for name, tool in {"flirt.mat": "-fsl2ras", "rigid.txt": "from MRtrix", "warp.nii.gz": "-from-fnirt"}.items():
        with pytest.raises(InputError, match=tool):
            read_transform(tmp_path / name, GRID)


def test_a_trk_with_more_fibres_than_it_counts_is_refused(tmp_path):
    write_fibres(tmp_path / "f.trk", [LINES], GRID)
    content = (tmp_path / "f.trk").read_bytes()
    (tmp_path / "f.trk").write_bytes(content[:988] + np.int32(1).tobytes() + content[992:])
    with pytest.raises(InputError, match="far more than"):
        read_fibres(tmp_path / "f.trk")
