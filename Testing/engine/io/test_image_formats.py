"""Each image format against another program's reading or writing of it, on an oblique grid."""

import bz2
import gzip
import shutil

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

import autovoi
from autovoi import InputError
from autovoi.io.images.masks import read_mask
from autovoi.io.images.volumes import open_image
from support import phantoms
from support.data import mrtrix
from support.phantoms import world_error

VALUES = np.random.default_rng(0).integers(-300, 300, (5, 6, 4)).astype("<i2")
RAW = VALUES.tobytes("F")
AFFINE = np.array([[0, -3, 0, 10], [-2, 0, 0, 20], [0, 0, 4, 30], [0, 0, 0, 1.0]])
HEADER = (
    "NRRD0004\n# a comment\ntype: short\ndimension: 3\nspace: left-posterior-superior\nsizes: 5 6 4\n"
    "space directions: (0,2,0) (3,0,0) (0,0,4)\nendian: little\nencoding: raw\nspace origin: (-10,-20,30)\n"
    "data file: v.raw\n"
)
SLICES = {f"s{index + 1:02d}.raw": VALUES[..., index].tobytes("F") for index in range(4)}
# Changes to the header, and the data files.
NRRD_FORMS = {
    "joined names": (
        {"space origin": "spaceorigin", "space directions": "spacedirections", "data file": "datafile"},
        {},
    ),
    "capitals": ({"space origin": "Space Origin", "g: raw": "g: RAW", "little": "Little", "short": "SHORT"}, {}),
    "short space name": ({"left-posterior-superior": "LPS", "short": "signed short int"}, {}),
    "spaces in vectors": ({",": " , "}, {}),
    "windows line ends": ({"\n": "\r\n"}, {}),
    "padding": ({}, {"v.raw": RAW + bytes(9)}),
    "big-endian": ({"little": "big"}, {"v.raw": VALUES.astype(">i2").tobytes("F")}),
    "skips": ({"endian": "line skip: 2\nbyte skip: 3\nendian"}, {"v.raw": b"one\ntwo\nabc" + RAW}),
    "last bytes": ({"endian": "byte skip: -1\nendian"}, {"v.raw": b"abc" + RAW}),
    "gzip members": ({"g: raw": "g: gz"}, {"v.raw": gzip.compress(RAW[:7]) + gzip.compress(RAW[7:])}),
    "gzip skip": ({"g: raw": "g: gzip\nbyte skip: 3"}, {"v.raw": gzip.compress(b"abc" + RAW)}),
    "text": ({"g: raw": "g: text"}, {"v.raw": " ".join(map(str, VALUES.ravel("F"))).encode()}),
    "hex": ({"g: raw": "g: hex"}, {"v.raw": RAW.hex().encode()}),
    "pattern": ({"v.raw": "s%02d.raw 1 4 1"}, SLICES),
    "list": ({"v.raw": "LIST\n" + "\n".join(SLICES)}, SLICES),
}


def write_nrrd(folder, changes, files):
    text = HEADER
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    for name, content in ({"v.nhdr": text.encode(), "v.raw": RAW} | files).items():
        (folder / name).write_bytes(content)
    return folder / "v.nhdr"


@pytest.mark.parametrize("form", NRRD_FORMS)
def test_a_valid_nrrd_is_read_as_itk_reads_it(tmp_path, form):
    path = write_nrrd(tmp_path, *NRRD_FORMS[form])
    image, theirs = open_image(path), sitk.ReadImage(str(path))
    assert np.array_equal(image.read()[..., 0], VALUES)
    assert np.array_equal(sitk.GetArrayFromImage(theirs).T, VALUES)
    assert np.allclose(image.grid.affine, AFFINE)
    assert theirs.GetOrigin() == (-10, -20, 30)


@pytest.mark.parametrize(("unit", "mm"), [("cm", 10), ("m", 1000), ("um", 1e-3), ("microns", 1e-3), ("mm", 1)])
def test_nrrd_space_units(tmp_path, unit, mm):
    changes = {"endian": f'space units: "{unit}" "{unit}" "{unit}"\nendian', "g: raw": "g: bzip2"}
    image = open_image(write_nrrd(tmp_path, changes, {"v.raw": bz2.compress(RAW)}))
    assert np.allclose(image.grid.affine[:3], mm * AFFINE[:3])
    assert np.array_equal(image.read()[..., 0], VALUES)


@pytest.mark.parametrize(
    ("changes", "files", "message"),
    [
        ({"space origin": "space orign"}, {}, "Did you mean 'spaceorigin'"),
        ({"endian": 'space units: "in" "in" "in"\nendian'}, {}, "no known length"),
        ({"endian": "spaceorigin: (0,0,0)\nendian"}, {}, "there twice"),
        ({"g: raw": "g: zrl"}, {}, "encoding 'zrl' is not supported"),
        ({"v.raw": "s%02d.raw 1 4 1"}, {"s01.raw": RAW}, "s02.raw is missing"),
        ({}, {"v.raw": RAW * 50}, "far more than"),
    ],
)
def test_a_nrrd_that_would_be_misread_is_refused(tmp_path, changes, files, message):
    with pytest.raises(InputError, match=message):
        open_image(write_nrrd(tmp_path, changes, files)).read()


@pytest.mark.parametrize(
    ("name", "strides", "kind"),
    [
        ("a.mif", "1,2,3,4", "float32"),
        ("a.mif.gz", "-3,4,-2,1", "float64be"),
        ("a.mih", "3,-1,4,-2", "float32"),
    ],
)
def test_mrtrix_images_with_their_own_table(tmp_path, swirl, swirl_dwi, name, strides, kind):
    gradients = ("-fslgrad", tmp_path / "dwi.bvec", tmp_path / "dwi.bval")
    mrtrix("mrconvert", swirl_dwi.save(tmp_path), tmp_path / name, *gradients, "-strides", strides, "-datatype", kind)
    dti = autovoi.load(tmp_path / name)
    assert np.allclose(dti.affine, autovoi.load(tmp_path / "dwi.nii").affine, atol=1e-3)
    expected = autovoi.load(tmp_path / "dwi.nii")
    assert np.abs(dti.tensors - expected.tensors).max() < 1e-8
    # FSL's vectors for such an image are those that MRtrix exports.
    mrtrix("mrinfo", tmp_path / name, "-export_grad_fsl", tmp_path / "x.bvec", tmp_path / "x.bval")
    again = autovoi.load(tmp_path / name, bvec=tmp_path / "x.bvec", bval=tmp_path / "x.bval")
    assert np.abs(again.tensors - expected.tensors).max() < 1e-8


@pytest.mark.parametrize("options", [("-datatype", "bit"), ("-datatype", "int16", "-scaling", "-3,0.5")])
def test_mrtrix_masks_in_bits_and_scaled(tmp_path, options):
    nib.save(nib.Nifti1Image((VALUES > 0).astype("f4"), AFFINE), tmp_path / "m.nii")
    mrtrix("mrconvert", tmp_path / "m.nii", tmp_path / "m.mif", *options)
    assert np.array_equal(read_mask(tmp_path / "m.mif", [])[0], read_mask(tmp_path / "m.nii", [])[0])


@pytest.mark.parametrize(
    ("kind", "written", "given"),
    [
        (nib.Nifti1Pair, "dwi.img", "dwi.hdr"),
        (nib.Nifti1Pair, "dwi.img.gz", "dwi.img.gz"),
        (nib.Nifti2Pair, "dwi.img", "dwi.img"),
        (nib.MGHImage, "dwi.mgz", "dwi.mgz"),
        (nib.MGHImage, "dwi.mgh", "dwi.mgh"),
    ],
)
def test_pairs_and_freesurfer_images(tmp_path, swirl, swirl_dwi, kind, written, given):
    swirl_dwi.save(tmp_path).unlink()
    nib.save(kind(swirl_dwi.signal, swirl_dwi.affine), tmp_path / written)
    dti = autovoi.load(tmp_path / given)
    assert np.allclose(dti.stored.affine, swirl_dwi.affine, atol=1e-3)
    assert world_error(dti, swirl[0]) < 1e-8


def test_an_analyze_image_and_half_a_pair_are_refused(tmp_path):
    nib.save(nib.AnalyzeImage(VALUES, AFFINE), tmp_path / "a.img")
    with pytest.raises(InputError, match="left and right cannot be told"):
        open_image(tmp_path / "a.img")
    (tmp_path / "a.img").unlink()
    with pytest.raises(InputError, match=r"a\.img is missing"):
        open_image(tmp_path / "a.hdr")


@pytest.mark.parametrize(("shift", "degrees", "warns"), [(0.1, 0, False), (9, 0, True), (0, 12, True)])
def test_an_sform_apart_from_its_qform(tmp_path, shift, degrees, warns):
    image = nib.Nifti1Image(np.ones((20, 20, 20), "u1"), None)
    image.set_qform(phantoms.affine_of(image.shape), 1)
    image.set_sform(phantoms.affine_of(image.shape, degrees=(0, degrees, 0)) + shift * np.eye(4, k=3), 2)
    nib.save(image, tmp_path / "roi.nii")
    findings = []
    read_mask(tmp_path / "roi.nii", findings)
    assert ["roi.nii: The header's sform and qform place" in str(found) for found in findings] == [True] * warns


@pytest.mark.parametrize("lengths", [[0.6] * 18, [1, 1.1, 1.2] * 6, [1.002] * 18])
def test_vector_lengths_scale_b_as_in_mrtrix(tmp_path, swirl, lengths):
    lengths = np.array([0, *lengths])
    dwi = phantoms.simulate(*swirl, b_values=1000 * lengths**2)
    nib.save(nib.Nifti1Image(dwi.signal, dwi.affine), tmp_path / "dwi.nii")
    np.savetxt(tmp_path / "dwi.b", np.column_stack([dwi.directions_ras * lengths[:, None], 1000 * (lengths > 0)]))
    assert world_error(autovoi.load(tmp_path / "dwi.nii"), swirl[0]) < 1e-8
    theirs = mrtrix("mrinfo", tmp_path / "dwi.nii", "-grad", tmp_path / "dwi.b", "-dwgrad")
    assert np.loadtxt(theirs.splitlines())[:, 3] == pytest.approx(dwi.b_values)


def test_eddys_rotated_vectors_are_preferred_or_mentioned(tmp_path, swirl, swirl_dwi):
    path = swirl_dwi.save(tmp_path, "clean")
    shutil.copy(tmp_path / "clean.bvec", tmp_path / "clean.eddy_rotated_bvecs")
    np.savetxt(
        tmp_path / "clean.bvec", swirl_dwi.moved(phantoms.affine_of((1,) * 3, 1, (4, 0, 0))[:3, :3]).directions_ras
    )
    dti = autovoi.load(path)
    assert world_error(dti, swirl[0]) < 1e-8
    assert "clean.eddy_rotated_bvecs were used" in " ".join(dti.notes)
    assert "though the rotated vectors" in autovoi.load(path, bvec=tmp_path / "clean.bvec").warnings[0]
    (tmp_path / "clean.eddy_rotated_bvecs").rename(tmp_path / "eddy_out.eddy_rotated_bvecs")
    assert "eddy_out.eddy_rotated_bvecs lie beside" in autovoi.load(path).warnings[0]


def test_a_table_in_world_axes_overrules_a_bvec_that_contradicts_it(tmp_path, swirl, swirl_dwi):
    path = swirl_dwi.save(tmp_path)
    np.savetxt(tmp_path / "dwi.b", np.column_stack([swirl_dwi.directions_ras, swirl_dwi.b_values]), "%.3f")
    assert "bvec" in autovoi.load(path).scan.provenance.files
    np.savetxt(tmp_path / "dwi.b", np.column_stack([swirl_dwi.directions_ras, swirl_dwi.b_values]))
    right = np.loadtxt(tmp_path / "dwi.bvec")
    np.savetxt(tmp_path / "dwi.bvec", right * [[-1], [1], [1]])  # as QSIPrep writes it
    dti = autovoi.load(path)
    assert world_error(dti, swirl[0]) < 1e-8 and "dwi.b was used" in " ".join(dti.notes) and not dti.warnings
    assert "grad" not in autovoi.load(path, bvec=tmp_path / "dwi.bvec").scan.provenance.files
    np.savetxt(tmp_path / "dwi.bvec", right)
    (tmp_path / "dwi.b").write_text("0 1 0 1000\n")  # of another scan
    assert world_error(autovoi.load(path), swirl[0]) < 1e-8


@pytest.mark.parametrize("given", ["", "T1w/Diffusion"])
def test_an_hcp_folder_with_its_mask(tmp_path, cli, swirl, swirl_dwi, given):
    folder = tmp_path / "100307" / "T1w" / "Diffusion"
    folder.mkdir(parents=True)
    swirl_dwi.save(folder, "data", ".nii.gz")
    for kind in ("bval", "bvec"):
        (folder / f"data.{kind}").rename(folder / f"{kind}s")
    mask = swirl[0].any(axis=(-1, -2)) & (np.arange(22) > 5)
    nib.save(nib.Nifti1Image(mask.astype("u1"), swirl[1]), folder / "nodif_brain_mask.nii.gz")
    cli("maps", tmp_path / "100307" / given, "-o", tmp_path / "a")
    cli("maps", "--settings", tmp_path / "a" / "run.json", "-o", tmp_path / "b")
    for name in "ab":
        assert np.array_equal(nib.load(tmp_path / name / "mask.nii.gz").get_fdata(), mask)
