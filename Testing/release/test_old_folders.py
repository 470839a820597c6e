"""Output, atlas, template and cohort folders that the first release wrote."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import autovoi
from release.pins import PINNED, differences, fibres_in, read_json, read_lines, rows, summary_of


def assert_same_fibres(found, pinned):
    assert list(found) == list(pinned) != []
    for name, lines in pinned.items():
        assert [len(line) for line in found[name]] == [len(line) for line in lines]
        assert np.allclose(np.vstack(found[name]), np.vstack(lines), rtol=0, atol=0.01)


def assert_in_place(tracts, names=("upright_L", "along_R")):
    """Today's defaults need not give the pinned fibres, but they must find the same bundles."""
    for name in names:
        pinned = PINNED / "tracts" / "tracts" / f"{name}.vtp"
        assert autovoi.compare(tracts[name], pinned, grid=PINNED / "dwi.nii.gz").distance_mm < 3


def add_subject(label):
    folder = Path("bids", f"sub-{label}", "dwi")
    folder.mkdir(parents=True)
    for extension in ("nii.gz", "bval", "bvec"):
        shutil.copyfile(f"dwi.{extension}", folder / f"sub-{label}_dwi.{extension}")


@pytest.mark.parametrize("name", ["run", "run-paper", "tracts"])
def test_an_old_record_repeats_its_fibres_tables_and_record(pinned, cli, name):
    old, new = pinned / name, pinned / "again"
    record = read_json(old / "run.json")
    cli(record["command"], "--settings", old / "run.json", "-o", new)
    assert_same_fibres(fibres_in(new), fibres_in(old))
    for table in old.glob("*.csv"):
        assert differences(rows(new / table.name), rows(table)) == []
    for image in old.glob("*.nii.gz"):
        assert np.array_equal(nib.load(new / image.name).dataobj, nib.load(image).dataobj)
        assert np.allclose(nib.load(new / image.name).affine, nib.load(image).affine)

    found = read_json(new / "run.json")
    assert set(record) <= set(found)
    assert set(record["outputs"]) <= set(found["outputs"])
    lasting = {key: record[key] for key in ("command", "inputs", "chosen", "counts", "bundles")}
    assert differences(found, lasting) == []
    assert all(isinstance(sentence, str) for sentence in found["warnings"] + found["notes"])


def test_an_old_record_of_the_built_in_atlas_repeats_its_tracts(sample, cli):
    cli("tracts", "--settings", "sample-run.json", "-o", "again")
    found, expected = fibres_in(Path("again")), read_json(PINNED / "sample-tracts.json")
    assert list(found) == list(expected)
    for name, figures in expected.items():
        # The registration's last digits depend on the processor, and with them a voxel here and there of an ROI.
        summary = summary_of(found[name])
        assert summary["fibres"] == pytest.approx(figures["fibres"], rel=0.03)
        assert summary["points"] == pytest.approx(figures["points"], rel=0.03)
        assert summary["centre"] + summary["spread"] == pytest.approx(figures["centre"] + figures["spread"], abs=0.3)


def test_an_old_output_folder_is_replaced_only_when_asked_and_other_files_stay(pinned, cli):
    folder = pinned / "run"
    (folder / "bundles" / "mine.txt").write_text("kept")
    job = ("run", "dwi.nii.gz", "-o", folder, "--seeds", 1, "--format", "tck")
    assert "already exists" in cli(*job, status=2).err
    assert_same_fibres(fibres_in(folder), fibres_in(PINNED / "run"))
    cli(*job, "--overwrite")
    assert {file.suffix for file in (folder / "bundles").iterdir()} == {".tck", ".txt"}
    assert len(fibres_in(folder)) > 0


def test_an_old_atlas_is_used_and_added_to(pinned):
    dti = autovoi.load("dwi.nii.gz")
    assert_in_place(autovoi.find_tracts(dti, atlas="atlas"))
    shutil.copytree("atlas/upright_L", "atlas/copy")
    tracts = autovoi.find_tracts(dti, atlas="atlas", only=["copy", "upright_L"])
    assert autovoi.compare(tracts["copy"], tracts["upright_L"], grid=dti).dice > 0.9
    autovoi.save_rois(dti, tracts, "atlas", overwrite=True)
    assert_in_place(autovoi.find_tracts(dti, atlas="atlas"), ["upright_L"])


def test_old_templates_are_used_and_added_to(pinned, cli):
    dti = autovoi.load("dwi.nii.gz")
    assert_in_place(autovoi.find_tracts(dti, templates="templates"))
    add = ("templates", "add", "templates", "dwi.nii.gz", "--name")
    cli(*add, "first", "--tract", "third", "--seed-mask", "rois/upright_L/seed.nii.gz")
    cli(*add, "second", "--rois", "rois")
    tracts = autovoi.find_tracts(dti, templates="templates")
    assert_in_place(tracts)
    assert len(tracts["third"].fibres) > 0
    assert {row["template"] for row in rows(tracts.save("out") / "templates.csv")} == {"first", "second"}


def test_an_old_cohort_keeps_its_scans_and_failures_when_another_is_added(pinned, cli):
    for label in ("02", "03"):
        add_subject(label)
    with Path("cohort/scans.csv").open("a") as table:
        table.write("sub-02,sub-02,,,failed,,,It was cut off.,\n")
    job = ("--settings", "cohort/sub-01/dwi/sub-01_run.json", "--jobs", 1)
    cli("batch", "bids", "cohort", *job, "--participant-label", "03")
    first, second, third = rows(pinned / "cohort/scans.csv")
    assert differences([first], rows(PINNED / "cohort/scans.csv")) == []
    assert (second["status"], second["message"]) == ("failed", "It was cut off.")
    assert "only=upright_L" in first["parameters"]
    assert "only=upright_L" in third["parameters"]


def test_an_old_cohort_is_resumed_and_extended(pinned, cli):
    add_subject("01")
    add_subject("02")
    cli("batch", "bids", "cohort", "--settings", "cohort/sub-01/dwi/sub-01_run.json", "--jobs", 1)
    assert [row["scan"] for row in rows(pinned / "cohort/scans.csv")] == ["sub-01", "sub-02"]
    for table in ("measures.csv", "profiles.csv"):
        old, new = rows(PINNED / "cohort" / table), rows(pinned / "cohort" / table)
        assert len(new) == 2 * len(old)
        assert differences(new[: len(old)], old) == []
    for file in (PINNED / "cohort").rglob("*.*"):
        assert (pinned / file.relative_to(PINNED)).exists()
    tract = "cohort/sub-{0}/dwi/sub-{0}_tract-uprightL_tractography.vtp"
    assert_same_fibres({"": read_lines(pinned / tract.format("02"))}, {"": read_lines(PINNED / tract.format("01"))})
