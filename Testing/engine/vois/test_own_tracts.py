"""Named tracts that the user makes from the bundles of VOIs, and corrections on the command line."""

import csv
import json

import nibabel as nib
import nrrd
import numpy as np
import pydicom
import pytest

import autovoi
from autovoi import FibreEdit, InputError
from autovoi.io.images.masks import read_mask
from autovoi.io.tractograms.fibres import read_fibres, write_fibres
from support import anatomical_dicom, fork_phantom, phantoms


@pytest.fixture(scope="module")
def scan_file(tmp_path_factory):
    return fork_phantom.write_scan(tmp_path_factory.mktemp("fork"))


@pytest.fixture(scope="module")
def bundles(scan_file):
    """Of three VOIs: the left stem, the right one, and the left one's front, which lies within the first."""
    scan = autovoi.load(scan_file, correct="none")
    vois = autovoi.find_vois(scan, model="tensor")
    vois = vois.delete(*vois).create(fork_phantom.stem(-1)).create(fork_phantom.stem(1))
    return autovoi.reconstruct(scan, vois.create(autovoi.Region.box((-12, -3, 0), size_mm=(10, 5, 50))), seeds=1)


@pytest.fixture(scope="module")
def atlas_tracts(bundles, tmp_path_factory):
    lesion = np.zeros(fork_phantom.SHAPE, bool)
    lesion[2:4, 7:9, 12:14] = True
    where = fork_phantom.write_atlas(tmp_path_factory.mktemp("atlas"), bundles.analysis)
    return autovoi.find_tracts(bundles.analysis, lesion=lesion, **where)


def rows_in(file):
    with file.open() as stream:
        return list(csv.DictReader(stream))


def exported(results, folder):
    reference = anatomical_dicom.write(folder / "t1", np.ones(fork_phantom.SHAPE, np.int16), fork_phantom.AFFINE)
    return autovoi.export_dicom(results, reference, folder / "dicom", align="none")


def test_the_tract_has_the_fibres_of_its_vois_and_every_output_says_how_it_was_made(bundles, tmp_path):
    tracts = autovoi.tracts_from_vois(bundles, {"cst_l": [1, "voi_003"], "mine": 2})
    expected = autovoi.Streamlines.joined([bundles[1].fibres, bundles[3].fibres])
    assert phantoms.same_fibres(tracts["CST_L"].fibres, expected)
    folder = tracts.save(tmp_path / "out")
    row = rows_in(folder / "bundles.csv")[0]
    assert row["title"] == "Corticospinal tract, left" and float(row["fa"]) > 0.6
    assert row["made_from"].startswith("the bundles of VOIs 1, 3 (voxelwise") and "edits by hand" in row["made_from"]
    heights = [float(row["s_mm"]) for row in rows_in(folder / "profiles.csv") if row["name"] == "CST_L"]
    assert len(heights) == 100 and heights[0] < -20 < 20 < heights[-1]
    assert json.loads((folder / "run.json").read_text())["bundles"][0]["made_from"] == row["made_from"]
    assert f"named by hand: CST_L is {row['made_from']}" in (folder / "report.html").read_text("utf-8")
    assert all("named_by_hand" in status for status in exported(folder, tmp_path).statuses.values())


def test_it_takes_the_place_of_the_atlas_s_tract_and_keeps_its_own_model(bundles, atlas_tracts, tmp_path):
    tracts = autovoi.tracts_from_vois(bundles, {"stem_L": 1}, beside=atlas_tracts)
    tracts = autovoi.edit_fibres(tracts, "stem_L", FibreEdit.erase([(-12, -10, 0)], (0, 0, 1)))
    assert 0 < len(tracts["stem_L"].fibres) < len(bundles[1].fibres) and tracts.protocol_of("stem_L") is None
    assert 0 < tracts["stem_L"].row()["lesion_distance_mm"] < tracts["stem_R"].row()["lesion_distance_mm"]
    done = exported(tracts, tmp_path)
    assert "named_by_hand, edited" in done.statuses["stem_L"] and "hand" not in done.statuses["stem_R"]
    sets = [pydicom.dcmread(done.folder / f"tractography/stem_{side}.dcm").TrackSetSequence[0] for side in "LR"]
    models = [one.DiffusionModelCodeSequence[0].CodeMeaning for one in sets]
    assert models == ["Single Tensor", "Spherical Deconvolution"]


@pytest.mark.parametrize(
    ("tracts", "words"),
    [
        ({"CST_R": 1}, "VOI 1 lies on the patient's left"),
        ({"mine_L": [1, 2]}, "VOI 2 lies on the patient's right"),
        ({" ": 1}, "needs a name"),
        ({"CST_L": []}, "Choose one or more VOIs"),
        ({"CST_L": 9}, "no bundle 9"),
        ({"CST_L": 1, "cst_l": 3}, "only once"),
        ("CST_L", "by its name"),
    ],
)
def test_the_wrong_side_and_other_slips_are_refused(bundles, tracts, words):
    with pytest.raises(InputError, match=words):
        autovoi.tracts_from_vois(bundles, tracts)


def test_an_output_folder_holds_every_voi_whole_and_warns_of_its_label_map(bundles, tmp_path):
    folder, findings = bundles.save(tmp_path / "run"), []
    layers, header = nrrd.read(str(folder / "vois.seg.nrrd"))
    for index, (voi, row) in enumerate(zip(bundles.vois, rows_in(folder / "bundles.csv"), strict=True)):
        whole = bundles.vois.mask(voi)
        assert np.array_equal(layers[int(header[f"Segment{index}_Layer"])] == voi.id, whole)
        assert np.array_equal(read_mask(f"{folder}/vois.seg.nrrd:{voi.id}", findings)[0], whole)
        assert int(row["voi_voxels"]) == whole.sum()
    assert not findings
    assert read_mask(f"{folder}/vois.nii.gz:1", findings)[0].sum() < bundles.vois.mask(1).sum()
    assert "give vois.seg.nrrd" in str(findings[0])


def test_the_command_names_the_bundles_of_a_saved_run(bundles, cli, tmp_path):
    run = bundles.save(tmp_path / "run")
    cli("name", run, "--tract", "CST_L=1,3", "--tract", "CST_R=2", "-o", tmp_path / "named")
    expected = autovoi.tracts_from_vois(bundles, {"CST_L": [1, 3], "CST_R": 2})
    for row, tract in zip(rows_in(tmp_path / "named/bundles.csv"), expected, strict=True):
        assert phantoms.same_fibres(read_fibres(tmp_path / "named" / row["file"]), tract.fibres)
        assert (row["made_from"], float(row["fa"])) == (
            tract.row()["made_from"],
            pytest.approx(tract.row()["fa"], 1e-3),
        )
    assert rows_in(tmp_path / "named/left_right.csv")
    for words, folder, tract in (
        ("no VOI 4", "run", "A=4"),
        ("numbers of VOIs", "run", "A"),
        ("'run'", "named", "A=1"),
    ):
        assert words in cli("name", tmp_path / folder, "--tract", tract, "-o", tmp_path / "no", status=2).err


def test_prune_erases_and_keeps_by_masks_and_pick_adds(scan_file, atlas_tracts, cli, tmp_path):
    stem, scan = atlas_tracts["stem_L"].fibres, (scan_file, "--correct", "none")
    write_fibres(tmp_path / "stem.tck", [stem], atlas_tracts.dti.stored)
    back = np.zeros(fork_phantom.SHAPE, np.uint8)
    back[:, :8, 15] = 1
    nib.save(nib.Nifti1Image(back, fork_phantom.AFFINE), tmp_path / "back.nii")
    places = {}
    for flag in ("--exclude", "--include"):
        out = tmp_path / f"{flag[2:]}.tck"
        cli("prune", *scan, "--fibres", tmp_path / "stem.tck", flag, tmp_path / "back.nii", "-o", out)
        places[flag] = [line[np.abs(line[:, 2] - 1).argmin(), 1] for line in read_fibres(out)]
    assert len(places["--exclude"]) + len(places["--include"]) == len(stem)
    assert max(places["--include"]) < -5.5 and min(places["--exclude"]) > -6.5
    assert "what to prune by" in cli("prune", *scan, "--fibres", out, "-o", tmp_path / "no.tck", status=2).err

    point = ("--point", *fork_phantom.IN_THE_BRANCH)
    cli("pick", *scan, *point, "--add-to", tmp_path / "stem.tck", "-o", tmp_path / "fuller.tck")
    added = list(read_fibres(tmp_path / "fuller.tck"))[len(stem) :]
    assert len(added) >= 20 and np.mean([line[:, 0].min() < -19 for line in added]) > 0.9
