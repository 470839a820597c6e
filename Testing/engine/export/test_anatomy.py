"""Registration to an anatomical image, and what is given in its space."""

import json

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk

import autovoi
from autovoi.core.grid import Grid, resample_nearest, translation
from autovoi.core.work import Work
from autovoi.planning import distortion
from autovoi.planning.anatomy import lesion_on_scan, read_anatomy, with_registered
from autovoi.registration.rigid import RigidRegistration, furthest_apart_mm
from support import anatomies, data, phantoms

PINNED = data.ROOT / "Testing" / "release" / "pinned"
MOVE = anatomies.move((9, -6, 14), (25, -40, 18))


def on_anatomy(tracts, image):
    scan = tracts.analysis
    return with_registered(
        tracts, distortion.on_anatomy(scan, read_anatomy(image, scan, Work()), Work(), may_change=False).anatomy
    )


@pytest.mark.parametrize(
    ("contrast", "degrees", "options"),
    [
        ("t2", (30, -20, 25), {"spacing": (2, 2, 5), "lesion_mm": 60}),
        ("flair", (8, 14, 3), {"spacing": (1.5, 1.5, 4), "lesion_mm": 40, "slab_mm": 48}),
    ],
)
def test_a_known_move_is_recovered_to_a_millimetre(contrast, degrees, options):
    scan, moved = data.scan("sample"), anatomies.move(degrees, (90, -60, 140))
    found = RigidRegistration(scan.dti, *anatomies.image(scan, contrast, moved, **options)).find(np.eye(4), Work())
    assert found.match == "good" and furthest_apart_mm(scan.dti, found.to_image, moved) < 1


def test_tracts_masks_and_the_transform_are_saved_in_its_space(scan, tracts, tmp_path):
    values, grid = anatomies.image(scan, "t1", MOVE, spacing=(3, 3, 3))
    image = nib.Nifti1Image(values, grid.affine).as_reoriented([[2, -1], [0, -1], [1, 1]])
    nib.save(image, tmp_path / "t1.nii")
    placed = on_anatomy(tracts, tmp_path / "t1.nii")
    folder, points = placed.save(tmp_path / "out", format="trk"), tracts["CST_L"].fibres.points_ras
    expected = nib.affines.apply_affine(MOVE, points)
    own, there = (nib.streamlines.load(folder / part / "CST_L.trk") for part in ("tracts", "anatomy/tracts"))
    assert np.allclose(own.streamlines.get_data(), points, atol=1e-3)
    assert np.linalg.norm(there.streamlines.get_data() - expected, axis=1).max() < 1
    mask = nib.load(folder / "anatomy/masks/CST_L.nii.gz")
    assert mask.shape == image.shape and np.allclose(mask.affine, image.affine)
    voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(mask.affine), there.streamlines.get_data())).astype(int)
    assert mask.get_fdata()[tuple(voxels.T)].mean() > 0.999 and mask.get_fdata().mean() < 0.01
    resampling = sitk.ReadTransform(str(folder / "anatomy/scan_to_anatomy.tfm"))
    assert np.allclose(resampling.TransformPoint(expected[0] * (-1, -1, 1)), points[0] * (-1, -1, 1), atol=1)
    record, report = json.loads((folder / "run.json").read_text()), (folder / "report.html").read_text()
    assert "lesion mask" not in " ".join(record["warnings"])
    assert record["anatomy"]["match"] == "good"
    assert "distortion of the diffusion scan remains" in report and "outlines over the anatomical image" in report


def test_a_mirrored_image_gets_a_warning_and_no_tracts(scan, tracts, tmp_path):
    placed = on_anatomy(tracts, anatomies.image(scan, "t2", MOVE @ np.diag([-1, 1, 1, 1]), spacing=(3, 3, 3)))
    assert placed.anatomy.match == "mirrored" and "left and right are exchanged" in " ".join(placed.warnings)
    assert not (placed.save(tmp_path) / "anatomy").exists()


def test_a_head_back_to_front_is_found_and_doubted(scan, tracts, monkeypatch):
    monkeypatch.setattr("autovoi.registration.pose_search._STEP_DEGREES", 44)  # an eighth of the turns
    turned = anatomies.move((0, 5, 175))
    placed = on_anatomy(tracts, anatomies.image(scan, "t1", turned, spacing=(3, 3, 3)))
    assert furthest_apart_mm(scan.dti, placed.anatomy.from_scan, turned) < 2
    assert "turned by 175 degrees" in " ".join(placed.warnings)


def test_a_lesion_that_was_drawn_on_the_anatomy_moves_with_it(tmp_path):
    phantom = autovoi.load(PINNED / "dwi.nii.gz")
    centre = phantom.grid.centres_ras(phantom.dti.voxels).mean(axis=0) + np.array([6, 3, 0])
    ball = np.linalg.norm(phantoms.world_points(phantom.grid.shape, phantom.affine) - centre, axis=-1) < 8
    anatomy = nib.Nifti1Image(phantom.fa, MOVE @ phantom.affine)
    nib.save(anatomy, tmp_path / "t1.nii")
    drawn = nib.Nifti1Image(ball.astype(np.uint8), anatomy.affine).slicer[2:, 1:, 1:]  # as Slicer crops a segment
    finer = Grid((40, 40, 40), translation(centre - 20))
    masks = {
        "anatomy": drawn.as_reoriented([[1, -1], [0, 1], [2, 1]]),
        "scan": nib.Nifti1Image(ball.astype(np.uint8), phantom.affine),
        "neither": nib.Nifti1Image(resample_nearest(ball, phantom.grid, finer).astype(np.uint8), finer.affine),
    }
    for name, mask in masks.items():
        nib.save(mask, tmp_path / f"{name}.nii")
    options = {"anatomy": tmp_path / "t1.nii", "lesion": tmp_path / "anatomy.nii"}
    found = autovoi.find_tracts(phantom, atlas=PINNED / "atlas", **options)
    assert np.linalg.norm(found.lesion.centre_ras - centre) < 1.5 and "was moved with it" in " ".join(found.notes)
    for name in ("scan", "neither"):
        source, findings = tmp_path / f"{name}.nii", []
        assert lesion_on_scan(source, found.anatomy, phantom.dti, findings) is source
        assert ["neither the scan's grid" in finding.cause for finding in findings] == [True] * (name == "neither")


def test_an_image_that_is_no_anatomy_is_refused(scan, tmp_path):
    for values, cause in ((np.ones((9, 9, 9)), "it is blank"), (np.ones((9, 9, 9, 2)), "2 volumes")):
        nib.save(nib.Nifti1Image(values, np.eye(4)), tmp_path / "t1.nii")
        with pytest.raises(autovoi.InputError, match=f"t1.nii: .*{cause}"):
            read_anatomy(tmp_path / "t1.nii", scan, Work())


def test_the_command_repeats_an_anatomy_only_for_the_same_scan(cli, tmp_path):
    phantom = autovoi.load(PINNED / "dwi.nii.gz")
    nib.save(nib.Nifti1Image(phantom.fa, MOVE @ phantom.affine), tmp_path / "t1.nii")
    first = ("tracts", PINNED / "dwi.nii.gz", "--atlas", PINNED / "atlas", "-o", tmp_path / "a", "--anatomy")
    assert "no such file" in cli(*first, tmp_path / "t2.nii", status=2).err
    assert "distortion of the diffusion scan remains" in cli(*first, tmp_path / "t1.nii").err
    cli("tracts", "--settings", tmp_path / "a/run.json", "-o", tmp_path / "b")
    other = phantoms.Dwi.read(*(PINNED / f"dwi.{kind}" for kind in ("nii.gz", "bvec", "bval"))).save(tmp_path)
    cli("tracts", other, "--settings", tmp_path / "a/run.json", "-o", tmp_path / "c")
    assert json.loads((tmp_path / "a/run.json").read_text())["inputs"]["anatomy"]["path"].endswith("t1.nii")
    a, b, c = (json.loads((tmp_path / name / "run.json").read_text()).get("anatomy") for name in "abc")
    assert furthest_apart_mm(phantom.dti, np.array(a["to_anatomy"]), MOVE) < 1 and a == b and c is None
