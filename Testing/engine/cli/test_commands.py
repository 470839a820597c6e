import csv
import errno
import json
import os
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from PIL import Image

import autovoi
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.output import folder as folder_exporter
from support import phantoms
from support.data import at_hand, scan, scan_path

PAPER = ("--method", "paper", "--mir", "0.4")


def record(folder):
    return json.loads((folder / "run.json").read_text())


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def dwi(tmp_path, swirl):
    return phantoms.simulate(*swirl, noise=10).save(tmp_path)


def test_run_equals_python_and_its_record_repeats_it(tmp_path, cli):
    cli(
        "run",
        scan_path("sample"),
        "-o",
        tmp_path / "a",
        *PAPER,
        "--vois",
        40,
        "--planes",
        20,
        "--seeds",
        2,
        "--random-seed",
        5,
        "--format",
        "tck",
    )
    vois = autovoi.find_vois(scan("sample"), method="paper", mir=0.4, count=40)
    bundles = autovoi.reconstruct(scan("sample"), vois, planes=20, seeds=2, random_seed=5)
    with (tmp_path / "a" / "bundles.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    assert len(rows) == record(tmp_path / "a")["counts"]["vois"] == 40
    for row, bundle in zip(rows, bundles, strict=True):
        if row["status"] == "ok":
            assert phantoms.same_fibres(read_fibres(tmp_path / "a" / row["file"]), bundle.fibres)
        else:
            assert row["reason"]
            assert row["fa"] == row["file"] == ""
    labels = nib.load(tmp_path / "a" / "vois.nii.gz")
    assert np.allclose(labels.affine, nib.load(scan_path("sample")).affine)
    assert np.array_equal(nib.as_closest_canonical(labels).get_fdata(), vois.labels)

    cli("run", "--settings", tmp_path / "a" / "run.json", "-o", tmp_path / "b", "--threads", 1)
    assert contents(tmp_path / "b" / "bundles") == contents(tmp_path / "a" / "bundles")


@pytest.mark.parametrize("name", ["sample", "oblique", "siemens", "philips", *at_hand("straight", "tilted")])
def test_run_works_on_every_real_scan(tmp_path, cli, name):
    cli("run", scan_path(name), "-o", tmp_path, "--seeds", 1)
    found = record(tmp_path)
    assert found["counts"]["fibres"] > 500
    assert found["warnings"] == []
    assert len(found["inputs"]["bvec"]["sha256"]) == 64


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_hand_written_settings_file_is_read_and_flags_override_it(tmp_path, cli, dwi, encoding):
    (tmp_path / "s.JSON").write_text('{\r\n // mine\r\n "method": "paper", "mir": 0.3, "seeds": 2,\r\n}', encoding)
    cli("run", dwi, "-o", tmp_path / "out", "--settings", tmp_path / "s.JSON", "--seeds", 1)
    assert [record(tmp_path / "out")["parameters"][name] for name in ("mir", "seeds")] == [0.3, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"mir": 0,4}', "decimal mark"),
        ('{"mri": 0.4}', "Did you mean 'mir'"),
        ('{"format_version": 99}', "Update"),
        ("[1]", "object"),
    ],
)
def test_a_bad_settings_file_is_named(tmp_path, cli, dwi, text, message):
    (tmp_path / "s.json").write_text(text)
    error = cli("run", dwi, "-o", tmp_path / "out", "--settings", tmp_path / "s.json", status=2).err
    assert "s.json" in error
    assert message in error


@pytest.mark.parametrize(
    "flags", [("--mir", "1.5"), ("--seeds", "0"), ("--planes", "x"), ("--threads", "0"), ("--format", "obj")]
)
def test_a_bad_flag_is_named_before_any_work(tmp_path, cli, flags):
    error = cli("run", "missing.nii", "-o", tmp_path, *flags, status=2).err
    assert flags[0][2:] in error
    assert error.count("\n") == 1


def test_results_are_replaced_only_when_asked_and_other_files_stay(tmp_path, cli, dwi):
    out = tmp_path / "out"
    cli("run", dwi, "-o", out, *PAPER)
    (out / "bundles" / "mine.txt").write_text("keep")
    before = contents(out)
    assert "--overwrite" in cli("run", dwi, "-o", out, status=2).err
    assert contents(out) == before
    cli("run", dwi, "-o", out, *PAPER, "--overwrite", "--format", "trk")
    assert set(contents(out)) == {*record(out)["outputs"], "run.json", "bundles/mine.txt"}
    assert not list(out.rglob("*.vtp"))


def test_a_full_disk_leaves_earlier_results_whole(tmp_path, cli, dwi, monkeypatch):
    cli("run", dwi, "-o", tmp_path / "out", *PAPER)
    before = contents(tmp_path / "out")

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(folder_exporter, "write_table", full)
    assert "No space left" in cli("run", dwi, "-o", tmp_path / "out", *PAPER, "--overwrite", status=2).err
    assert contents(tmp_path / "out") == before


@pytest.mark.skipif(sys.platform != "linux", reason="uses RLIMIT_FSIZE")
@pytest.mark.parametrize("kind", ["vtp", "vtk", "tck"])
def test_a_write_that_is_cut_short_is_an_error(tmp_path, cli, dwi, kind):
    import resource

    cli("run", dwi, "-o", tmp_path / "warm", *PAPER, "--format", kind)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        printed = cli("run", dwi, "-o", tmp_path / "out", *PAPER, "--format", kind, status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "cannot be written" in printed.err
    assert not (tmp_path / "out").exists()


def test_accents_and_spaces_in_an_ascii_locale(tmp_path, swirl):
    folder = tmp_path / "Sujeto nº 1 – Müller"  # noqa: RUF001
    folder.mkdir()
    path = phantoms.simulate(*swirl, noise=10).save(folder, "difusión")
    environment = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    subprocess.run(
        [sys.executable, "-m", "autovoi", "run", path, "-o", folder / "salida é", *PAPER], env=environment, check=True
    )
    dti = autovoi.load(path)
    expected = next(
        b for b in autovoi.reconstruct(dti, autovoi.find_vois(dti, method="paper", mir=0.4)) if len(b.fibres)
    )
    assert phantoms.same_fibres(read_fibres(folder / "salida é" / "bundles" / f"{expected.name}.vtp"), expected.fibres)


def test_track_and_compare(tmp_path, cli):
    affine = phantoms.affine_of((20, 10, 10))
    phantoms.save_tensors(
        tmp_path / "t.nii", phantoms.cigars(np.broadcast_to([1.0, 0, 0], (20, 10, 10, 3))), affine, "mrtrix"
    )
    for name, box in {"seed": np.s_[5, 2:6, 2:4], "and": np.s_[15, 3:, :], "not": np.s_[0, 5:, :]}.items():
        mask = np.zeros((20, 10, 10), np.uint8)
        mask[box] = 1
        nib.save(nib.Nifti1Image(mask, affine), tmp_path / f"{name}.nii")
    common = ("track", tmp_path / "t.nii", "--seed-mask", tmp_path / "seed.nii", "--seeds", 3)
    cli(*common, "-o", tmp_path / "all.tck")
    cli(*common, "-o", tmp_path / "some.vtk", "--include", tmp_path / "and.nii", "--exclude", tmp_path / "not.nii")
    assert [len(read_fibres(tmp_path / name)) for name in ("all.tck", "some.vtk")] == [24, 12]
    found = json.loads(
        cli("compare", tmp_path / "all.tck", tmp_path / "some.vtk", "--grid", tmp_path / "t.nii", "--json").out
    )
    assert (found["voxels_a"], found["voxels_b"], found["dice"]) == (160, 80, pytest.approx(2 / 3))
    assert found["kappa_class"] == "substantial"


def test_without_a_network_the_demo_says_so_and_offers_the_phantom(tmp_path, cli, monkeypatch):
    for name, value in {"AUTOVOI_CACHE": tmp_path / "cache", "PIP_NO_INDEX": 1, "PIP_FIND_LINKS": tmp_path}.items():
        monkeypatch.setenv(name, str(value))
    error = cli("demo", "-o", tmp_path / "out", status=2).err
    assert "no network" in error
    assert "--phantom" in error
    assert cli("demo", "-o", tmp_path / "out", "--phantom").out.endswith(f"{tmp_path / 'out' / 'report.html'}\n")
    assert record(tmp_path / "out")["counts"]["fibres"] > 1000
    assert np.asarray(Image.open(tmp_path / "out" / "overview.png")).std(axis=-1).max() > 50


def test_a_download_with_the_wrong_checksum_is_discarded_before_its_code_runs(tmp_path, cli, monkeypatch):
    source = tmp_path / "tractseg-2.10"
    source.mkdir()
    (source / "pyproject.toml").write_text('[build-system]\nrequires = []\nbuild-backend = "own"\nbackend-path = ["."]')
    (source / "own.py").write_text(f"open({str(tmp_path / 'it ran')!r}, 'w')")
    shutil.make_archive(str(tmp_path / "links" / source.name), "gztar", tmp_path, source.name)
    settings = {"AUTOVOI_CACHE": tmp_path / "cache", "PIP_NO_INDEX": 1, "PIP_FIND_LINKS": tmp_path / "links"}
    for name, value in settings.items():
        monkeypatch.setenv(name, str(value))
    assert "wrong checksum" in cli("demo", "-o", tmp_path / "out", status=2).err
    assert not (tmp_path / "it ran").exists()
    assert contents(tmp_path / "cache") == {}


def test_help_imports_nothing_heavy():
    code = "import sys, autovoi.cli.main as m; m.build_parser().format_help(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_first_run_says_that_it_is_compiling(tmp_path, dwi):
    command = [sys.executable, "-m", "autovoi", "maps", dwi, "-o", tmp_path / "maps", "--overwrite"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    printed = [
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr for _ in range(2)
    ]
    assert [text.count("Compiling") for text in printed] == [1, 0]
