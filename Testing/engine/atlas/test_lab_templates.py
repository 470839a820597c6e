import csv
import shutil

import numpy as np
import pytest
import SimpleITK as sitk

import autovoi
from autovoi import InputError
from autovoi.io.images.nifti import write_nifti
from autovoi.io.tractograms.fibres import read_fibres
from autovoi.registration import block_matching
from autovoi.tracts import references as alignment
from autovoi.tracts.protocols import mask_of
from autovoi.tracts.templates.folders import read_reference
from autovoi.tracts.templates.fusion import staple
from support import phantoms, variations
from support.data import scan, scan_path
from support.variations import agreement_by_tract, tracts


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab") / "templates"
    variations.five_templates(folder)
    return folder


@pytest.fixture
def five(made, coarse_registration):
    """Five templates."""
    return made


def mean_kappa(found):
    return np.mean(list(agreement_by_tract(found, tracts("sample")).values()))


def subset(five, folder, *names):
    shutil.copytree(
        five, folder, ignore=lambda _, entries: [e for e in entries if e.startswith("copy") and e not in names]
    )
    return folder


@pytest.mark.parametrize("driver", ["fa", "t1", "tensor"])
@pytest.mark.long
def test_each_registration_recovers_a_known_warp(driver):
    mean_voxels, _, median_degrees = variations.warp_recovery("sample", driver)
    assert mean_voxels < {"fa": 0.4, "t1": 0.8, "tensor": 0.3}[driver]
    assert median_degrees < 6


def test_the_generalised_correlation_is_the_mean_squared_canonical_correlation():
    x, y = np.random.default_rng(0).normal(0, 3, (2, 9, 9, 9, 8)).astype(np.float32)
    y[..., :2] += 2 * x[..., 3:5]
    x[..., 6] = y[..., 6] = 1
    a, b = (
        np.linalg.qr(block - block.mean(axis=0))[0] for block in (v[2:7, 2:7, 2:7, :6].reshape(-1, 6) for v in (x, y))
    )
    found = block_matching.generalised_correlation(x, y, np.array([[4, 4, 4]]))[0]
    assert found.argmax() == 13
    assert found[13] == pytest.approx(np.mean(np.linalg.svd(a.T @ b)[1] ** 2), rel=1e-3)


def test_staple_finds_the_truth_and_the_poor_rater():
    truth = np.zeros((12, 12, 12), bool)
    truth[3:9, 3:9, 3:9] = True
    kept = (
        np.random.default_rng(0).random((5, 12, 12, 12)) < np.array([0.95, 0.95, 0.95, 0.95, 0.4])[:, None, None, None]
    )
    consensus, sensitivity, _ = staple(list(truth & kept))
    assert np.array_equal(consensus, truth)
    assert sensitivity == pytest.approx([0.95] * 4 + [0.4], abs=0.07)


@pytest.mark.long
def test_consensus_beats_single_templates_and_marks_the_wrong_one(five):
    consensus = autovoi.find_tracts(scan("sample"), templates=five)
    singles = [
        mean_kappa(autovoi.find_tracts(scan("sample"), templates=five, template=f"copy{n}")) for n in range(1, 6)
    ]
    assert mean_kappa(consensus) > max(np.mean(singles), np.mean(singles[:4]) - 0.02, 0.7)
    assert {row["template"] for row in consensus.tables["templates"] if row["outlier"]} == {"copy5"}
    assert "'copy5' disagrees" in consensus.warnings[0]
    assert (consensus.chosen["tracker"], consensus.chosen["max_angle"]) == ("lowpass", 30)


def test_a_broken_template_is_left_out_and_finished_registrations_are_reused(five, tmp_path, monkeypatch, swirl, cli):
    folder = subset(five, tmp_path / "t", "copy1", "copy2")
    (folder / "copy1" / "tensor.nrrd").write_bytes(b"NRRD")
    phantom = phantoms.dti_of(*swirl)
    autovoi.add_template(phantom, autovoi.track(phantom, seeds=1, name="CST_L"), folder, name="phantom")
    first = autovoi.find_tracts(scan("sample"), templates=folder, only="CST_L")
    assert [warning.split(" was left out")[0] for warning in first.warnings] == [
        "Template 'copy1'",
        "Template 'phantom'",
    ]
    monkeypatch.setattr(alignment, "register", None)
    cli("tracts", scan_path("sample"), "--templates", folder, "--only", "CST_L", "-o", tmp_path / "out")
    assert phantoms.same_fibres(read_fibres(tmp_path / "out" / "tracts" / "CST_L.vtp"), first["CST_L"].fibres)


@pytest.mark.long
def test_the_average_atlas_and_the_evaluation(five, tmp_path, cli):
    folder = subset(five, tmp_path / "t", "copy1", "copy2")
    cli("templates", "average", folder, "-o", tmp_path / "average")
    assert mean_kappa(autovoi.find_tracts(scan("sample"), templates=tmp_path / "average")) > 0.65
    cli("templates", "evaluate", folder, "-o", tmp_path / "scores", "--only", "CST_L,IFO_L")
    with (tmp_path / "scores" / "summary.csv").open() as stream:
        (row,) = csv.DictReader(stream)
    assert (row["method"], row["templates"]) == ("single", "1")
    assert float(row["kappa"]) > 0.65
    assert 0 < float(row["cramer_p"]) <= 1


def test_adding_keeps_overlapping_rois_apart_and_never_overwrites_unasked(tmp_path, cli, swirl, swirl_dwi):
    path, dti = swirl_dwi.save(tmp_path), phantoms.dti_of(*swirl)
    masks = {"seed": dti.fa > 0.5, "include_1": dti.mask & (np.indices(dti.mask.shape)[0] > 12)}
    for name, mask in masks.items():
        write_nifti(tmp_path / f"{name}.nii", mask, dti.grid)
    add = (
        "templates",
        "add",
        tmp_path / "t",
        path,
        "--name",
        "s 1",
        "--seed-mask",
        tmp_path / "seed.nii",
        "--include",
        tmp_path / "include_1.nii",
    )
    cli(*add, "--tract", "A")
    cli(*add, "--tract", "B")
    assert "already has A" in cli(*add, "--tract", "A", status=2).err
    reference = read_reference(tmp_path / "t" / "s_1", 1)
    assert [protocol.name for protocol in reference.protocols] == ["A", "B"]
    assert all(np.array_equal(mask_of([roi], dti), masks[roi.name]) for roi in reference.protocols[0].rois)
    with pytest.raises(InputError, match="another scan"):
        autovoi.add_template(scan("sample"), tracts("sample"), tmp_path / "t", name="s 1", overwrite=True)


def test_an_itk_transform_replaces_the_registration(tmp_path, monkeypatch):
    source, turn = tracts("sample"), variations.turn("z", 20) @ variations.turn("x", -10)
    autovoi.save_rois(source.analysis, source, tmp_path / "rois")
    turned, lps = variations.reloaded("sample", lambda dwi: dwi.moved(turn)), np.diag([-1, -1, 1])
    monkeypatch.setattr(alignment, "register", None)
    sitk.WriteTransform(sitk.AffineTransform((lps @ turn.T @ lps).ravel().tolist(), (0, 0, 0)), str(tmp_path / "t.tfm"))
    found = autovoi.find_tracts(turned, atlas=tmp_path / "rois", only="CST_L", transform=tmp_path / "t.tfm")
    assert found.registration.correlation > 0.98
    assert agreement_by_tract(found, source, np.block([[turn.T, np.zeros((3, 1))], [np.eye(4)[3]]]))["CST_L"] > 0.85
    sitk.WriteTransform(sitk.AffineTransform((-1, 0, 0, 0, 1, 0, 0, 0, 1), (0, 0, 0)), str(tmp_path / "t.tfm"))
    with pytest.raises(InputError, match="mirrors the brain"):
        autovoi.find_tracts(turned, atlas=tmp_path / "rois", transform=tmp_path / "t.tfm")
