"""Output, atlas, template and cohort folders that earlier releases wrote."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi.io.files import unmasked
from release.pins import (
    FIRST,
    SECOND,
    differences,
    fibres_in,
    for_each,
    is_repeatable,
    only,
    read_json,
    read_lines,
    rows,
    share_repeated,
    summary_of,
    table_differences,
)

RECORDS = {
    FIRST: ("run", "run-paper", "tracts"),
    SECOND: ("run", "run-paper", "tracts", "shared", "planned", "named", "carried", "maps", "contrast"),
}


def assert_same_fibres(found, pinned):
    assert list(found) == list(pinned) != []
    for name, lines in pinned.items():
        assert [len(line) for line in found[name]] == [len(line) for line in lines]
        assert np.allclose(np.vstack(found[name]), np.vstack(lines), rtol=0, atol=0.01)


def assert_in_place(release, tracts, names=("upright_L", "along_R")):
    """Today's defaults need not give the pinned fibres, but they must find the same bundles."""
    for name in names:
        pinned = release.folder / "tracts" / "tracts" / f"{name}.vtp"
        assert autovoi.compare(tracts[name], pinned, grid=release.folder / "dwi.nii.gz").distance_mm < 3


def add_subject(label):
    folder = Path("bids", f"sub-{label}", "dwi")
    folder.mkdir(parents=True)
    for extension in ("nii.gz", "bval", "bvec"):
        shutil.copyfile(f"dwi.{extension}", folder / f"sub-{label}_dwi.{extension}")
    for table in Path().glob("participants.tsv"):
        shutil.copyfile(table, "bids/participants.tsv")


def assert_same_image(found, pinned):
    found, pinned = nib.load(found), nib.load(pinned)
    assert np.allclose(found.affine, pinned.affine)
    if pinned.get_data_dtype().kind == "f":
        assert np.allclose(found.dataobj, pinned.dataobj, rtol=1e-3, atol=1e-4 * np.max(pinned.dataobj)), pinned
    else:
        assert np.array_equal(found.dataobj, pinned.dataobj), pinned


@for_each("name", RECORDS.get)
def test_an_old_record_repeats_its_fibres_tables_and_record(pinned, cli, name):
    old, new = pinned / name, pinned / "again"
    record = read_json(old / "run.json")
    regions = ("--regions", "run/vois.nii.gz:1", "run/vois.nii.gz:2") if name == "contrast" else ()
    cli(record["command"], "--settings", old / "run.json", *regions, "-o", new)
    exactly = is_repeatable(record)
    if not exactly:
        found, saved = fibres_in(new), fibres_in(old)
        assert list(found) == list(saved) and min(share_repeated(found[key], saved[key]) for key in saved) > 0.9
    elif (old / "bundles.csv").exists():
        assert_same_fibres(fibres_in(new), fibres_in(old))
    for table in (file for file in record["outputs"] if file.endswith(".csv")):
        assert table_differences(new / table, old / table, exactly) == []
    # What lies on the anatomy follows a registration, and is compared in test_old_plans.py.
    for image in (file for file in record["outputs"] if file.endswith(".nii.gz") and not file.startswith("anatomy/")):
        if exactly or not image.startswith(("tracts/", "bundles/", "masks/")):
            assert_same_image(new / image, old / image)
        else:
            assert np.corrcoef([nib.load(own / image).get_fdata().ravel() for own in (new, old)])[0, 1] > 0.97, image

    found = read_json(new / "run.json")
    # The phantom's name is Test, so pytest's folders are masked.
    found["inputs"] = {role: unmasked(file) for role, file in found["inputs"].items()}
    assert set(record) <= set(found)
    assert set(record["outputs"]) <= set(found["outputs"])
    record["inputs"].get("bundles", {}).pop("sha256", None)  # that folder's record now names the copies
    lasting = ["command", "inputs", "chosen", "counts", "lesion", *(["bundles"] if exactly else [])]
    assert differences(found, {key: record[key] for key in lasting if key in record}) == []
    assert all(isinstance(sentence, str) for sentence in found["warnings"] + found["notes"])


def test_an_old_record_of_the_built_in_atlas_repeats_its_tracts(release, sample, cli):
    cli("tracts", "--settings", "sample-run.json", "-o", "again")
    found, expected = fibres_in(Path("again")), read_json(release.folder / "sample-tracts.json")
    assert list(found) == list(expected)
    for name, figures in expected.items():
        # The registration's last digits depend on the processor, and with them a voxel here and there of an ROI.
        summary = summary_of(found[name])
        assert summary["fibres"] == pytest.approx(figures["fibres"], rel=0.03)
        assert summary["points"] == pytest.approx(figures["points"], rel=0.03)
        assert summary["centre"] + summary["spread"] == pytest.approx(figures["centre"] + figures["spread"], abs=0.3)


def test_an_old_output_folder_is_replaced_only_when_asked_and_other_files_stay(release, pinned, cli):
    folder = pinned / "run"
    (folder / "bundles" / "mine.txt").write_text("kept")
    job = ("run", "dwi.nii.gz", "-o", folder, "--seeds", 1, "--format", "tck")
    assert "already exists" in cli(*job, status=2).err
    assert_same_fibres(fibres_in(folder), fibres_in(release.folder / "run"))
    cli(*job, "--overwrite")
    assert {file.suffix for file in (folder / "bundles").iterdir()} == {".tck", ".txt"}
    assert len(fibres_in(folder)) > 0


@only(SECOND)
def test_a_folder_that_two_commands_share_is_replaced_one_command_at_a_time(release, pinned, cli):
    cli("maps", "--settings", "shared/run-maps.json", "-o", "shared", "--overwrite")
    assert_same_fibres(fibres_in(pinned / "shared"), fibres_in(release.folder / "shared"))
    cli("run", "dwi.nii.gz", "-o", "shared", "--seeds", 1, "--format", "tck", "--overwrite")
    assert {file.suffix for file in (pinned / "shared/bundles").iterdir()} == {".tck"}
    assert_same_image("shared/fa.nii.gz", release.folder / "shared/fa.nii.gz")


@only(SECOND)
def test_old_fibre_files_are_read_and_their_commands_give_them_again(release, pinned, cli):
    """These commands leave no record, so their lines name the model, which a later default could change."""
    for line in read_json(pinned / "files/commands.json"):
        file = line.split()[-1]
        cli(*line.split(), "--overwrite")
        agreement = autovoi.compare(file, release.folder / file, grid="dwi.nii.gz")
        assert agreement.dice == 1 and agreement.distance_mm < 0.01, file
        if "tracked" in file:
            assert autovoi.compare(release.folder / file, "files/tracked.tck", grid="dwi.nii.gz").distance_mm < 0.01
    cli("cluster", "whole.tck", "--count", 3, "--format", "tck", "-o", "clusters", "--overwrite")
    found, old = (
        {file.name: read_lines(file) for file in sorted(folder.glob("clusters/**/*.tck"))}
        for folder in (pinned, release.folder)
    )
    assert_same_fibres(found, old)


@only(SECOND)
@pytest.mark.parametrize("source", [{"atlas": "guided"}, {"templates": "guided-templates"}], ids=["atlas", "templates"])
def test_old_corridors_keep_their_priors(release, pinned, source):
    tracts = autovoi.find_tracts(autovoi.load("dwi.nii.gz"), **source)
    assert_in_place(release, tracts)
    found, old = (
        next(row for row in rows(folder / "profiles.csv") if row["name"] == "upright_L")
        for folder in (tracts.save("out"), pinned / "planned")
    )
    for column in ("runs_from", "runs_to", "nodes_on"):
        assert found[column] == old[column] != ""
    assert tracts.chosen["tracker"] == "probabilistic"


def test_an_old_atlas_is_used_and_added_to(release, pinned):
    dti = autovoi.load("dwi.nii.gz")
    assert_in_place(release, autovoi.find_tracts(dti, atlas="atlas"))
    shutil.copytree("atlas/upright_L", "atlas/copy")
    tracts = autovoi.find_tracts(dti, atlas="atlas", only=["copy", "upright_L"])
    assert autovoi.compare(tracts["copy"], tracts["upright_L"], grid=dti).dice > 0.9
    autovoi.save_rois(dti, tracts, "atlas", overwrite=True)
    assert_in_place(release, autovoi.find_tracts(dti, atlas="atlas"), ["upright_L"])


def test_old_templates_are_used_and_added_to(release, pinned, cli):
    dti = autovoi.load("dwi.nii.gz")
    assert_in_place(release, autovoi.find_tracts(dti, templates="templates"))
    add = ("templates", "add", "templates", "dwi.nii.gz", "--name")
    cli(*add, "first", "--tract", "third", "--seed-mask", "rois/upright_L/seed.nii.gz")
    cli(*add, "second", "--rois", "rois")
    tracts = autovoi.find_tracts(dti, templates="templates")
    assert_in_place(release, tracts)
    assert len(tracts["third"].fibres) > 0
    assert {row["template"] for row in rows(tracts.save("out") / "templates.csv")} == {"first", "second"}


def add_failure(release):
    """sub-02 has failed, as that release would have recorded it."""
    if release is FIRST:
        with Path("cohort/scans.csv").open("a") as table:
            table.write("sub-02,sub-02,,,failed,,,It was cut off.,\n")
    else:
        shutil.copytree("failed/sub-02", "cohort/sub-02")
    return "It was cut off." if release is FIRST else rows(Path("failed/scans.csv"))[1]["message"]


def test_an_old_cohort_keeps_its_scans_and_failures_when_another_is_added(release, pinned, cli):
    for label in ("02", "03"):
        add_subject(label)
    message = add_failure(release)
    job = ("--settings", "cohort/sub-01/dwi/sub-01_run.json", "--jobs", 1)
    cli("batch", "bids", "cohort", *job, "--participant-label", "03")
    first, second, third = rows(pinned / "cohort/scans.csv")
    (old,) = rows(release.folder / "cohort/scans.csv")
    assert bool(first["message"]) == bool(old.pop("message"))  # its wording may be improved
    assert differences(first, old) == []
    assert (second["status"], second["message"]) == ("failed", message)
    assert "only=upright_L" in first["parameters"]
    assert "only=upright_L" in third["parameters"]


def test_an_old_cohort_is_resumed_and_extended(release, pinned, cli):
    add_subject("01")
    add_subject("02")
    cli("batch", "bids", "cohort", "--settings", "cohort/sub-01/dwi/sub-01_run.json", "--jobs", 1)
    assert [row["scan"] for row in rows(pinned / "cohort/scans.csv")] == ["sub-01", "sub-02"]
    for table in ("measures.csv", "profiles.csv"):
        old, new = rows(release.folder / "cohort" / table), rows(pinned / "cohort" / table)
        assert len(new) == 2 * len(old)
        assert differences(new[: len(old)], old) == []
    for file in (release.folder / "cohort").rglob("*.*"):
        assert (pinned / file.relative_to(release.folder)).exists()
    tract = "cohort/sub-{0}/dwi/sub-{0}_tract-uprightL_tractography.vtp"
    assert_same_fibres(
        {"": read_lines(pinned / tract.format("02"))}, {"": read_lines(release.folder / tract.format("01"))}
    )
