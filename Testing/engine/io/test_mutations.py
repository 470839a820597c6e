"""Damaged and oversized files give a result or a clear error: no crash, no hang, no flood of memory."""

import gzip
import json
import re
import subprocess
import sys
import time
import zipfile
import zlib

import nibabel as nib
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

from autovoi import InputError
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.core.work import Work
from autovoi.io.dicom.survey import survey
from autovoi.io.images.masks import read_mask
from autovoi.io.images.nrrd_files import Nrrd
from autovoi.io.images.volumes import open_image
from autovoi.io.text import read_numbers
from autovoi.io.tractograms.fibres import read_fibres, write_fibres
from autovoi.io.tractograms.polydata import to_polydata
from autovoi.jobs.settings_file import read_settings
from autovoi.registration.transform_files import read_transform
from autovoi.tracts.atlas.folders import read_atlas
from support import phantoms
from support.dicom import write_series

GRID = Grid((3, 4, 2), phantoms.affine_of((3, 4, 2)))
VALUES = np.arange(24 * 7, dtype="<i2").reshape(3, 4, 2, 7)
NRRD = (
    "NRRD0005\ntype: short\ndimension: 4\nspace: RAS\nsizes: 3 4 2 7\nendian: little\nencoding: {}\n"
    'space directions: (2,0,0) (0,2,0) (0,0,2) none\nspace origin: (1,2,3)\nspace units: "mm" "mm" "mm"\n'
    "measurement frame: (1,0,0) (0,1,0) (0,0,1)\nDWMRI_b-value:=1000\nDWMRI_gradient_0000:=0 0 0\n"
    "DWMRI_B-matrix_0001:=1 0 0 0 0 0\nDWMRI_NEX_0001:=6\n"
)
MIF = (
    "mrtrix image\ndim: 3,4,2,7\nvox: 2,2,2,nan\nlayout: -1,+2,+3,+0\ndatatype: Int16LE\nscaling: 0,2\n"
    "transform: 1,0,0,0\ntransform: 0,1,0,0\ntransform: 0,0,1,0\ndw_scheme: 0,0,1,1000\nfile: . 256\nEND\n"
)
NUMBERS = [b"0", b"-1", b"1", b"99999999999", b"1e400", b"nan", b"4294967295", b"", b"2.5", b"[]", b'"x"']


def read_image(path):
    image = open_image(path)
    image.read()
    if isinstance(image, Nrrd):
        image.gradients()
    elif path.suffix == ".mif":
        image.gradient_table()


def read_series(path):
    for series in survey(path.parent, Work(1)).series:
        series.fault()


READERS = {
    **dict.fromkeys(["a.nii", "a.nii.gz", "b.hdr", "a.mgh", "a.mif", "raw.nrrd", "gzip.nrrd", "a.nhdr"], read_image),
    **dict.fromkeys([f"a.{kind}" for kind in ("tck", "trk", "trk.gz", "trx", "vtk", "vtp")], read_fibres),
    **dict.fromkeys(["text.vtk", "new.vtk", "text.vtp", "packed.vtp"], read_fibres),
    "s.seg.nrrd": lambda path: read_mask(f"{path}:one", []),
    "a.tfm": lambda path: read_transform(path, GRID),
    "a.bvec": read_numbers,
    "s.json": read_settings,
    "toml/atlas.toml": lambda path: read_atlas(path.parent),
    "masks/T/tract.json": lambda path: read_atlas(path.parents[1]),
    "dicom/a.dcm": read_series,
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder, raw = tmp_path_factory.mktemp("clean"), VALUES.tobytes("F")
    for name in ("toml", "masks/T"):
        (folder / name).mkdir(parents=True)
    for name, kind in {"a.nii": nib.Nifti1Image, "a.nii.gz": nib.Nifti1Image, "b.hdr": nib.Nifti1Pair}.items():
        nib.save(kind(VALUES, GRID.affine), folder / name)
    nib.save(nib.MGHImage(VALUES, GRID.affine), folder / "a.mgh")
    for name in ("toml/template.nii", "masks/template.nii", "masks/T/seed.nii"):
        nib.save(nib.Nifti1Image(np.ones(GRID.shape, "u1"), GRID.affine), folder / name)
    segment = {"Segment0_ID": "a", "Segment0_Name": "one", "Segment0_Layer": "0", "Segment0_LabelValue": "1"}
    nrrd.write(
        str(folder / "s.seg.nrrd"), np.ones(GRID.shape, "u1"), {"space": "RAS", "space directions": np.eye(3)} | segment
    )
    sitk.WriteTransform(sitk.AffineTransform(3), str(folder / "a.tfm"))
    write_series(folder / "dicom", phantoms.Dwi(VALUES[..., :1], GRID.affine, [0], np.zeros((1, 3))))[0].rename(
        folder / "dicom" / "a.dcm"
    )

    lines = Streamlines.of(np.random.default_rng(0).random((3, 4, 3)))
    for kind in ("tck", "trk", "trx", "vtk", "vtp"):
        write_fibres(folder / f"a.{kind}", [lines], GRID)
    writers = {name: vtkPolyDataWriter() for name in ("text.vtk", "new.vtk")}
    writers |= {name: vtkXMLPolyDataWriter() for name in ("text.vtp", "packed.vtp")}
    writers["text.vtk"].SetFileVersion(42)
    writers["new.vtk"].SetFileTypeToBinary()
    writers["text.vtp"].SetDataModeToAscii()
    for name, writer in writers.items():
        writer.SetInputData(to_polydata(lines))
        writer.SetFileName(str(folder / name))
        writer.Write()

    rules = {"length": [10, 90], "direction": [0, 0, 1], "least_along": 0.5}
    settings = {
        "format_version": 1,
        "parameters": {"seeds": 2, "mir": 0.5},
        "options": {"only": ["A"], "density": True},
    }
    contents = {
        "raw.nrrd": NRRD.format("raw").encode() + b"\n" + raw,
        "gzip.nrrd": NRRD.format("gzip").encode() + b"\n" + gzip.compress(raw),
        "a.nhdr": NRRD.format("raw").encode() + b"line skip: 1\nbyte skip: 2\ndata file: part%01d 0 1 1\n",
        "part0": b"x\nyy" + raw[:168],
        "part1": b"x\nyy" + raw[168:],
        "a.mif": MIF.encode().ljust(256, b"\0") + raw,
        "a.trk.gz": gzip.compress((folder / "a.trk").read_bytes()),
        "a.bvec": b"0 1 0.5\n0 0 -0.5\n0 0 7e-1\n",
        "s.json": json.dumps(settings, indent=1).encode(),
        "masks/T/tract.json": json.dumps(rules, indent=1).encode(),
        "toml/atlas.toml": b'format_version = 1\n[roi]\na = [{ x = [0, 2] }]\n[tract.A]\nseed = ["a"]\nsides = true\n'
        b"length = [10, 90]\ndirection = [0, 0, 1]\nleast_along = 0.5\n",
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return folder


def mutated(content, random):
    """With a byte or a number changed, a line repeated or dropped, or its end cut off."""
    at, lines = random.integers(len(content)), content.splitlines(keepends=True)
    line, numbers = random.integers(len(lines)), list(re.finditer(rb"[\d.]+", content))
    kind = random.integers(6)
    if kind == 0:
        return content[: at + 1]
    if kind == 1:
        return b"".join(lines[: line + 1] + lines[line:])
    if kind == 2:
        return b"".join(lines[:line] + lines[line + 1 :]) or b" "
    if kind == 3 or not numbers:
        return content[:at] + random.bytes(1) + content[at + 1 :]
    number = numbers[random.integers(len(numbers))]
    return content[: number.start()] + NUMBERS[random.integers(len(NUMBERS))] + content[number.end() :] or b" "


@pytest.mark.parametrize("name", READERS)
def test_mutated_files(clean, name):
    path, random, refused = clean / name, np.random.default_rng(zlib.crc32(name.encode())), 0
    whole = path.read_bytes()
    READERS[name](path)
    for _ in range(250):
        content = mutated(whole, random)
        path.write_bytes(mutated(content, random) if random.random() < 0.3 else content)
        start = time.process_time()
        try:
            READERS[name](path)
        except InputError:
            refused += 1
        assert time.process_time() - start < 5
    path.write_bytes(whole)
    assert refused > 25 or name.endswith(".dcm")  # a survey lists damaged files and raises nothing


def gzip_with_zeros(start):
    """1.6 GB when inflated."""
    return gzip.compress(start) + gzip.compress(bytes(2**24)) * 96


@pytest.fixture(scope="module")
def oversized(clean, tmp_path_factory):
    folder, raw = tmp_path_factory.mktemp("oversized"), VALUES.tobytes("F")
    (folder / "a.nrrd").write_bytes(NRRD.format("gzip").encode() + b"\n" + gzip_with_zeros(raw))
    (folder / "last.nrrd").write_bytes(NRRD.format("gzip\nbyte skip: -1").encode() + b"\n" + gzip_with_zeros(raw))
    (folder / "skip.nrrd").write_bytes(NRRD.format("raw\nline skip: 99999999999").encode() + b"\n" + raw)
    for name in ("a.nii", "a.mif", "a.mgh", "a.trk"):
        (folder / f"{name}.gz").write_bytes(gzip_with_zeros((clean / name).read_bytes()))
    with zipfile.ZipFile(folder / "a.trx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("header.json", json.dumps({"NB_VERTICES": 2, "NB_STREAMLINES": 1}))
        archive.writestr("offsets.uint64", bytes(8))
        with archive.open("positions.3.float32", "w") as member:
            for _ in range(66):
                member.write(bytes(2**24))
    return folder


@pytest.mark.skipif(sys.platform != "linux", reason="uses RLIMIT_AS")
def test_oversized_files_are_refused_in_seconds_under_a_1_gb_cap(oversized):
    code = """if True:
        import pathlib, resource, sys
        resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
        from autovoi import InputError
        from autovoi.io.tractograms.fibres import is_fibre_file, read_fibres
        from autovoi.io.images.volumes import open_image
        for path in pathlib.Path(sys.argv[1]).iterdir():
            try:
                read_fibres(path) if is_fibre_file(path) else open_image(path).read()
            except InputError as error:
                print(error)
        print(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]))
    """
    done = subprocess.run(
        [sys.executable, "-c", code, oversized], capture_output=True, text=True, timeout=90, check=True
    )
    *errors, seconds = done.stdout.splitlines()
    assert len(errors) == 8
    assert [error for error in errors if not re.search("far more than|lines that the header says to skip", error)] == []
    assert float(seconds) < 10
