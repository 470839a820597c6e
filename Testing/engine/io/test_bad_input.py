import gzip
import subprocess
import sys
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import autovoi
from autovoi import InputError
from autovoi.bundles.streamlines import Streamlines
from autovoi.core.grid import Grid
from autovoi.io.images.nrrd_files import write_tensors
from autovoi.io.tractograms.fibres import read_fibres, write_fibres
from support import phantoms


def first(dwi, count):
    return phantoms.Dwi(dwi.signal[..., :count], dwi.affine, dwi.b_values[:count], dwi.directions_ras[:count])


def edit_header(path, **fields):
    content = path.read_bytes()
    header = nib.Nifti1Header(content[:348])
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + content[348:])
    return path


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    return path


def rewritten(path, name, text):
    path.with_name(name).unlink() if text is None else path.with_name(name).write_text(text)
    return path


FAULTS = {
    "no such file": lambda dwi, folder: folder / "dwi.nii",
    "cut off": lambda dwi, folder: cut(dwi.save(folder)),
    "damaged, cut off": lambda dwi, folder: cut(dwi.save(folder, extension=".nii.gz")),
    "not NIfTI": lambda dwi, folder: rewritten(folder / "dwi.nii", "dwi.nii", "hello"),
    "not a supported image": lambda dwi, folder: rewritten(folder / "dwi.jpg", "dwi.jpg", "hello"),
    "not a diffusion scan": lambda dwi, folder: replace(dwi, signal=dwi.signal[..., 0]).save(folder),
    "it has 5 volumes": lambda dwi, folder: first(dwi, 5).save(folder),
    "not tensors in any known order": lambda dwi, folder: first(dwi, 6).save(folder),
    "12 b-values for 13 volumes": lambda dwi, folder: rewritten(dwi.save(folder), "dwi.bval", "0" + " 1000" * 11),
    "no bvec file": lambda dwi, folder: rewritten(dwi.save(folder), "dwi.bvec", None),
    "line 1 has 'b0'": lambda dwi, folder: rewritten(dwi.save(folder), "dwi.bval", "b0" + " 1000" * 12),
    "only 5 diffusion-weighted": lambda dwi, folder: rewritten(dwi.save(folder), "dwi.bval", "0 " * 8 + "1000 " * 5),
    "out of order": lambda dwi, folder: rewritten(dwi.save(folder), "dwi.bval", "1000 " * 12 + "0"),
    "collinear": lambda dwi, folder: replace(dwi, directions_ras=np.ones((13, 3)) / 3**0.5).save(folder),
    "all zeros": lambda dwi, folder: replace(dwi, signal=0 * dwi.signal).save(folder),
    "does not fall with b": lambda dwi, folder: replace(dwi, signal=dwi.signal[..., [0] * 13]).save(folder),
    "singular": lambda dwi, folder: edit_header(dwi.save(folder), srow_z=0, qform_code=0),
    "left and right cannot be told": lambda dwi, folder: edit_header(dwi.save(folder), sform_code=0, qform_code=0),
    "too large": lambda dwi, folder: edit_header(dwi.save(folder), dim=[4, 4096, 4096, 4096, 13, 1, 1, 1]),
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_input_ends_in_one_message_that_names_the_file(tmp_path, cli, swirl_dwi, message):
    printed = cli("run", FAULTS[message](swirl_dwi, tmp_path), "-o", tmp_path / "out", "-q", status=2)
    assert printed.err.count("\n") == 1
    assert str(tmp_path / "dwi.") in printed.err
    assert message in printed.err
    assert not (tmp_path / "out").exists()


def test_a_folder_without_dicom_is_refused(tmp_path):
    with pytest.raises(InputError, match="no DICOM images"):
        autovoi.load(tmp_path)


def test_a_flipped_bit_in_compressed_voxels_is_caught(tmp_path, swirl_dwi):
    path = swirl_dwi.save(tmp_path)
    packed = bytearray(gzip.compress(path.read_bytes(), 0))
    packed[5000] ^= 1
    (tmp_path / "dwi.nii.gz").write_bytes(packed)
    with pytest.raises(InputError, match="damaged"):
        autovoi.load(tmp_path / "dwi.nii.gz")


def test_forms_that_disagree_about_left_and_right_are_reported(tmp_path, swirl_dwi):
    path = edit_header(swirl_dwi.save(tmp_path), qform_code=1, pixdim=[-1, 3, 3, 4, 1, 1, 1, 1])
    assert "disagree about left and right" in autovoi.load(path).warnings[0]


@pytest.mark.skipif(sys.platform != "linux", reason="uses RLIMIT_AS")
@pytest.mark.parametrize("name", ["dwi.nii", "dwi.nrrd"])
def test_a_header_claiming_4096_cubed_is_refused_under_a_2_gb_cap(tmp_path, swirl_dwi, name):
    FAULTS["too large"](swirl_dwi, tmp_path)
    (tmp_path / "dwi.nrrd").write_text(
        "NRRD0005\ntype: float\ndimension: 4\nspace: RAS\nsizes: 6 4096 4096 4096\nencoding: raw\nendian: little\n"
        "space directions: none (1,0,0) (0,1,0) (0,0,1)\n\n"
    )
    command = [
        "sh",
        "-c",
        'ulimit -v 2000000; exec "$@"',
        "sh",
        sys.executable,
        "-m",
        "autovoi",
        "run",
        name,
        "-o",
        "out",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 2
    assert "too large" in done.stderr


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    matrices, affine = phantoms.swirl(shape=(9, 10, 8))
    phantoms.simulate(matrices, affine).save(folder)
    phantoms.save_tensors(folder / "tensor.nii", matrices, affine, "ants")
    grid = Grid(matrices.shape, affine)
    write_tensors(folder / "tensor.nrrd", matrices[..., *phantoms.UPPER], grid)
    for kind in ("tck", "trk", "trx", "vtk", "vtp"):
        write_fibres(folder / f"fibres.{kind}", [Streamlines.of(np.random.default_rng(0).random((4, 9, 3)))], grid)
    return folder


@pytest.mark.parametrize("name", ["dwi.nii", "dwi.bval", "dwi.bvec", "tensor.nii", "tensor.nrrd"])
@settings(max_examples=30)
@given(
    changes=st.lists(
        st.tuples(
            st.integers(0, 600),
            st.binary(min_size=1, max_size=2) | st.sampled_from([b"-", b"9", b"e", b",", b" ", b"\n", b"\xff\x7f"]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_mutated_headers_give_a_result_or_a_clear_error(small_files, name, changes):
    target = small_files / name
    clean = target.read_bytes()
    mutated = bytearray(clean)
    for position, value in changes:
        position %= min(len(clean), 352 if name.endswith(".nii") else 600)
        mutated[position : position + len(value)] = value
    target.write_bytes(mutated)
    try:
        outcome = autovoi.load(small_files / ("dwi.nii" if name.startswith("dwi") else name))
    except InputError as error:
        outcome = str(error)
    finally:
        target.write_bytes(clean)
    assert outcome.startswith(str(small_files)) if isinstance(outcome, str) else np.isfinite(outcome.fa).all()


@pytest.mark.parametrize("kind", ["tck", "trk", "trx", "vtk", "vtp"])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_cut_off_fibre_file_is_refused(small_files, tmp_path, kind, share):
    content = (small_files / f"fibres.{kind}").read_bytes()
    (tmp_path / f"cut.{kind}").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=rf"cut\.{kind}: .*cut off"):
        read_fibres(tmp_path / f"cut.{kind}")
