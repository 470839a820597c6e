"""The user's own images along the tracts."""

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi.core.grid import Grid
from release.pins import read_json, rows
from support import phantoms
from support.lesion_phantom import ATLAS, DWI, no_move

SHAPE = (70, 64, 60)
AFFINE = phantoms.affine_of(SHAPE, (1.7, 1.9, 2.1), (20, -30, 40))
POINTS = phantoms.world_points(SHAPE, AFFINE)


def ramp(points):
    """It differs on the two sides and is negative in places."""
    return points @ [1.0, 0.3, -2]


@pytest.fixture(scope="module")
def find(tmp_path_factory):
    scan, transform = autovoi.load(DWI), no_move(tmp_path_factory.mktemp("maps"))
    return lambda **maps: autovoi.find_tracts(scan, atlas=ATLAS, transform=transform, lesion="none", maps=maps)


def test_fa_as_a_map_gives_fa_in_any_storage_order(find):
    scan = find().analysis
    turned = nib.Nifti1Image(scan.fa, scan.affine).as_reoriented([[2, -1], [0, 1], [1, -1]])
    tracts = find(mine=(turned.get_fdata(), Grid(turned.shape, turned.affine)))
    for row in (*tracts.table(), *tracts.profiles()):
        assert (row["mine"], row.get("mine_sd")) == pytest.approx((row["fa"], row.get("fa_sd")), abs=1e-5)


def test_a_ramp_on_an_oblique_grid_gives_each_node_s_place(find):
    tracts = find(ramp=(ramp(POINTS), Grid(SHAPE, AFFINE)))
    errors = [row["ramp"] - ramp(np.array([row["r_mm"], row["a_mm"], row["s_mm"]])) for row in tracts.profiles()]
    assert np.median(np.abs(errors)) < 0.01 and tracts.warnings == find().warnings
    for bundle in tracts:
        assert bundle.statistics["ramp"] == pytest.approx(ramp(bundle.fibres.points_ras).mean(), abs=1)


def test_what_a_map_lacks_is_blank_and_said_and_masked_zeros_are_doubted(find):
    above = POINTS[..., 2] > 8
    tracts = find(**{name: (np.where(above, fill, 7), Grid(SHAPE, AFFINE)) for name, fill in (("a", np.nan), ("b", 0))})
    upright = [row for row in tracts.profiles() if row["name"] == "upright_L"]
    assert {row["a"] for row in upright if row["s_mm"] > 12} == {None}
    assert [row["a"] for row in upright if row["a"]] == pytest.approx([7] * sum(bool(row["a"]) for row in upright))
    assert tracts["upright_L"].statistics["b"] < tracts["upright_L"].statistics["a"] == pytest.approx(7)
    assert "The map a has no value in" in tracts.warnings[-2] and "The map b is exactly zero in" in tracts.warnings[-1]


@pytest.mark.parametrize(
    ("name", "source", "said"),
    [
        ("far", (np.ones((4, 4, 4)), Grid((4, 4, 4), nib.affines.from_matvec(np.eye(3), [900, 0, 0]))), "no value in"),
        ("dwi", DWI, "3D image"),
        ("<b>", DWI, "cannot be called"),
        ("fa_sd", DWI, "already have a column"),
    ],
)
def test_a_map_that_cannot_be_used_is_refused(find, name, source, said):
    with pytest.raises(autovoi.InputError, match=said):
        find(**{name: source})


def test_the_folder_has_the_map_a_dictionary_afq_s_table_and_masks_and_its_record_repeats_them(cli, tmp_path):
    nib.save(nib.Nifti1Image(ramp(POINTS), AFFINE), tmp_path / "ramp.nii")
    out, options = tmp_path / "out", ("--atlas", ATLAS, "--transform", no_move(tmp_path), "--lesion", "none")
    cli("maps", DWI, "-o", out)  # which has an fa.nii.gz of its own
    cli("tracts", DWI, *options, "--map", f"ramp={tmp_path / 'ramp.nii'}", "-o", out, "--overwrite")
    described = {(row["table"], row["column"]): row for row in rows(out / "data_dictionary.csv")}
    for table in ("bundles.csv", "profiles.csv", "nodes.csv", "volumes.csv"):
        assert all(described[table, column]["meaning"] for column in rows(out / table)[0])
    assert described["profiles.csv", "md_sd"]["unit"] == described["nodes.csv", "dti_md"]["unit"] == "mm2/s"
    profile, node = rows(out / "profiles.csv")[0], rows(out / "nodes.csv")[0]
    measures = {f"dti_{name}": profile[name] for name in ("fa", "md", "ad", "rd")} | {"ramp": profile["ramp"]}
    assert node == {"subjectID": "pinned_dwi", "sessionID": "unknown", "tractID": "along_R", "nodeID": "0"} | measures

    for ours, theirs in (("scan/fa.nii.gz", "fa.nii.gz"), ("scan/brain_mask.nii.gz", "mask.nii.gz")):
        assert np.array_equal(nib.load(out / ours).dataobj, nib.load(out / theirs).dataobj)
    for row in rows(out / "bundles.csv"):
        assert autovoi.compare(out / row["file"], out / f"masks/{row['name']}.nii.gz", grid=DWI).dice == 1
    cli("tracts", "--settings", out / "run.json", "-o", tmp_path / "again")
    assert rows(tmp_path / "again/profiles.csv") == rows(out / "profiles.csv")
    assert "map:ramp" in read_json(tmp_path / "again/run.json")["inputs"]
