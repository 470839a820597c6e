import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree

import autovoi
from autovoi.cohort.bids import BidsScan
from autovoi.core.grid import Grid, translation
from autovoi.io.tables import read_csv
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.planning.anatomy import Alignment, Anatomy
from autovoi.planning.margins import distances_around
from autovoi.registration.rigid import Match, Rigid
from support.lesion_phantom import ATLAS, CENTRE, DWI, no_move, write_ball

QUICK = ("--atlas", ATLAS, "--seeds", 1, "--step", 2, "--correct", "none")


def centre_of(path):
    image = nib.load(path)
    return nib.affines.apply_affine(image.affine, np.argwhere(image.get_fdata()).mean(axis=0))


def record(folder):
    return json.loads((folder / "run.json").read_text())


def test_a_lesion_reaches_the_terminal_the_folder_and_a_rerun(cli, tmp_path):
    ball, out = write_ball(tmp_path / "ball.nii.gz"), tmp_path / "out"
    printed = cli("tracts", DWI, *QUICK, "--transform", no_move(tmp_path), "--lesion", f"{ball}:2", "-o", out).out
    assert printed.split("Nearest to the lesion:")[1].splitlines()[2].startswith("upright_L")
    for name in ("lesion", "oedema"):
        assert np.allclose(nib.load(out / f"{name}.nii.gz").affine, nib.load(DWI).affine, atol=1e-4)
    assert centre_of(out / "lesion.nii.gz") == pytest.approx(CENTRE, abs=1.5)
    assert record(out)["lesion"]["centre_ras"] == pytest.approx(centre_of(out / "lesion.nii.gz"), abs=1e-3)
    report = (out / "report.html").read_text("utf-8")
    section = report[report.index("<h2>Lesion") : report.index("<h2>Data")]
    assert section.index("<td>upright_L") < section.index("<td>along_R")
    assert "only for the fibres that were found" in section
    assert "Pruning" not in report

    cli("tracts", "--settings", out / "run.json", "-o", tmp_path / "again")
    assert (tmp_path / "again" / "bundles.csv").read_text() == (out / "bundles.csv").read_text()

    cli("tracts", "--settings", out / "run.json", "--lesion", "none", "-o", out, "--overwrite")
    assert record(out)["options"]["lesion"] == "none"
    assert "lesion" not in record(out)
    assert not (out / "lesion.nii.gz").exists()


def test_another_scan_does_not_get_a_saved_lesion(cli, tmp_path):
    inputs = {"input": {"path": "gone.nii", "sha256": "0"}, "lesion": {"path": str(write_ball(tmp_path / "b.nii"))}}
    (tmp_path / "run.json").write_text(json.dumps({"inputs": inputs}))
    printed = cli("tracts", DWI, *QUICK, "--settings", tmp_path / "run.json", "-o", tmp_path / "out")
    assert "is another scan's" in printed.err
    assert "lesion" not in record(tmp_path / "out")["inputs"]


@pytest.mark.parametrize("name", ["missing.nii", "ball.nii:7"])
def test_a_bad_mask_is_refused_before_the_scan_is_read(cli, tmp_path, name):
    write_ball(tmp_path / "ball.nii")
    printed = cli("tracts", DWI, "--lesion", tmp_path / name, "-o", tmp_path / "out", status=2)
    assert name.split(":")[0] in printed.err
    assert "Reading" not in printed.err


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    ball = write_ball(tmp_path_factory.mktemp("ball") / "ball.nii")
    scan = autovoi.load(DWI, correct="none")
    return autovoi.find_tracts(
        scan, atlas=ATLAS, transform=no_move(ball.parent), lesion=f"{ball}:2", seeds=1, step_mm=2
    )


@pytest.mark.parametrize("format", ["vtp", "vtk", "tck", "trk", "trx"])
def test_a_noticed_region_is_saved_under_its_own_name_with_any_format(found, tmp_path, format):
    replace(found, lesion=replace(found.lesion, given=False)).save(tmp_path, format=format)
    assert {file.name for file in tmp_path.glob("*.gz")} == {"abnormal_region.nii.gz", "oedema.nii.gz"}
    assert "is no diagnosis" in (tmp_path / "report.html").read_text("utf-8")
    assert len(read_fibres(tmp_path / "tracts" / f"upright_L.{format}")) == len(found["upright_L"].fibres) > 0


def test_the_lesion_is_written_on_the_anatomy(found, tmp_path):
    grid = Grid((40, 44, 48), translation((40, -44, -48)) @ np.diag([-2.0, 2, 2, 1]))
    alignment = Alignment(Rigid(translation((9, -6, 4)), Match.GOOD, 1.0, 1.0), [])
    replace(found, anatomy=Anatomy(np.ones(grid.shape, np.float32), grid, alignment)).save(tmp_path)
    moved = centre_of(tmp_path / "anatomy" / "lesion.nii.gz") - centre_of(tmp_path / "lesion.nii.gz")
    assert moved == pytest.approx((9, -6, 4), abs=0.5)


def test_a_cohort_with_and_without_masks(cli, tmp_path):
    for subject in ("sub-01", "sub-02"):
        (folder := tmp_path / "bids" / subject / "dwi").mkdir(parents=True)
        for extension in ("nii.gz", "bval", "bvec"):
            shutil.copyfile(DWI.with_name(f"dwi.{extension}"), folder / f"{subject}_dwi.{extension}")
    (anat := folder.with_name("anat")).mkdir()
    write_ball(anat / "sub-02_label-L_roi.nii.gz")
    write_ball(anat / "sub-02_space-MNI152_label-L_roi.nii.gz")
    cli("batch", tmp_path / "bids", tmp_path / "out", *QUICK, "--lesion", "bids", "--jobs", 1)
    rows = read_csv(tmp_path / "out" / "measures.csv")
    assert {(row["scan"], bool(row["lesion_distance_mm"])) for row in rows} == {("sub-01", False), ("sub-02", True)}
    assert (tmp_path / "out" / "sub-02" / "dwi" / "sub-02_label-lesion_mask.nii.gz").exists()

    write_ball(anat / "sub-02_label-lesion_mask.nii")
    with pytest.raises(autovoi.InputError, match="one of 2 lesion masks"):
        BidsScan(tmp_path / "bids", folder / "sub-02_dwi.nii.gz").lesion_mask()


def test_margins_agree_with_the_true_distances():
    points = np.cumsum(np.random.default_rng(0).normal(0.1, 0.4, (300, 3)), axis=0)
    distances, grid = distances_around(points, 5)
    true = KDTree(points).query(grid.centres_ras(np.arange(grid.size)))[0]
    assert np.array_equal(distances.ravel() < 5, true < 5)
    assert np.abs(distances.ravel() - true)[np.abs(true - 5) < 1].max() < 1e-4
    assert min(np.take(distances, [0, -1], axis).min() for axis in range(3)) > 5


def test_maps_of_free_water(cli, tmp_path):
    cli("maps", DWI, "--correct", "none", "--measures", "fw", "fa_t", "md_t", "md", "-o", tmp_path)
    fw, fa_t, md_t, md = (nib.load(tmp_path / f"{name}.nii.gz").get_fdata() for name in ("fw", "fa_t", "md_t", "md"))
    assert 0 <= min(fw.min(), fa_t.min()) <= max(fw.max(), fa_t.max()) <= 1
    assert np.median(md_t[md > 0] / md[md > 0]) == pytest.approx(1, abs=0.3)  # in the same unit
