"""The examples in the manuals of earlier releases."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import autovoi
from release.pins import FIRST, SECOND, fibres_in, only, read_json, rows
from support import manual

PAGES = read_json(SECOND.folder / "examples" / "manual.json")
STUDY, IN_SLICER = ("docs/command-line.md", "docs/results.md"), "docs/reference/slicer-scripting.md"


@only(FIRST)
def test_the_first_python_examples(sample, monkeypatch):
    monkeypatch.chdir(sample)
    found = {}
    exec(FIRST.example("scripting.txt"), found)
    assert len(fibres_in(sample / "out")) > 30
    assert found["points_ras"][:, 0].mean() < 0 < len(found["bundle"].fibres)


@only(FIRST)
def test_the_first_console_examples(app, sample):
    import slicer

    app.open()
    found = {"slicer": slicer, "outputFolder": str(sample / "out")}
    exec(FIRST.example("slicer-scripting.txt"), found)
    app.settle()
    assert (sample / "out" / "bundles" / "left_capsule.tck").exists()
    assert found["chart"].GetNumberOfPlotSeriesNodes() == 2


@only(FIRST)
def test_the_first_atlas_example(sample):
    Path("own").mkdir()
    shutil.copyfile(FIRST.folder / "examples" / "atlas.toml", "own/atlas.toml")
    box = nib.affines.from_matvec(np.diag([20.0, 20, 20]), (15, -30, 55))
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2), np.uint8), box), "own/precentral.nii.gz")
    tracts = autovoi.find_tracts(autovoi.load(sample / "dwi.nii.gz"), atlas="own", seeds=1)
    assert tracts["CST_L"].fibres.points_ras[:, 0].mean() < 0 < tracts["CST_R"].fibres.points_ras[:, 0].mean()


@only(FIRST)
def test_the_first_command_examples(pinned, cli, coarse_registration):
    """On the phantom, under the names that the examples use. It is no brain, so the built-in atlas names nothing."""
    for name in ("dwi2", "new", "old"):
        for extension in ("nii.gz", "bval", "bvec"):
            shutil.copyfile(f"dwi.{extension}", f"{name}.{extension}")
    nib.save(nib.load("rois/upright_L/seed.nii.gz"), "s.nii")
    nib.save(nib.load("rois/upright_L/include_1.nii.gz"), "i.nii")
    Path("rois").rename("folder_of_tracts")
    Path("tracts/tracts").rename("old_tracts")
    shutil.rmtree("tracts")
    for line in FIRST.example("commands.txt").splitlines():
        words = line.split("#")[0].replace("[", "").replace("]", "").split()[1:]
        cli(*words)
        if "-o" in words:
            output = Path(words[words.index("-o") + 1])
            assert read_json(output / "run.json")["counts"]["bundles"] > 0
            shutil.rmtree(output)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A folder with each file that the manual of 0.2.0 supposes."""
    return manual.write_files(tmp_path_factory.mktemp("manual"))


def run_shell(text, cli):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for command in re.findall(r"^for .*?^done$|^[^\n]+", text, re.DOTALL | re.MULTILINE):
        program, *words = shlex.split(command, comments=True)
        if program != "autovoi":
            subprocess.run(["bash", "-ec", command], check=True, capture_output=True, env=os.environ | {"PATH": path})
        elif words[0] == "tracts" and "--fibres" not in words:
            cli(*words, "--seeds", 2)  # to be quick: other tests are about what is found
        else:
            cli(*words)


def run_page(page, cli, **variables):
    for block in PAGES[page]:
        text = "\n".join(block["lines"])
        if block["language"] == "sh":
            run_shell(text, cli)
        elif block["language"] == "toml":
            Path("own_atlas/atlas.toml").write_text(text)
            assert "CST_L" in cli("tracts", "--list", "--atlas", "own_atlas").out
        else:
            exec(text, variables)
    return variables


@pytest.mark.long
def test_the_second_tutorial_leads_from_dicom_to_a_table(desk, cli, monkeypatch, coarse_registration):
    monkeypatch.chdir(desk)
    for page in STUDY:
        run_page(page, cli)
    measures = rows(desk / "study/measures.csv")
    assert [row["name"] for row in measures] == ["CST_L", "CST_R", "AF_L", "AF_R"] * 2
    assert [row["group"] for row in measures] == ["patient"] * 4 + ["control"] * 4
    assert [float(row["odi"]) for row in measures] == pytest.approx([0.1] * 4 + [0.2] * 4)
    assert len(rows(desk / "first/bundles.csv")) >= 55


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in PAGES if page not in (*STUDY, IN_SLICER)])
def test_the_second_manuals_page(page, desk, cli, monkeypatch, coarse_registration):
    monkeypatch.chdir(desk)
    run_page(page, cli)


@pytest.mark.long
def test_the_second_console_examples(app, desk, cli, tmp_path, coarse_registration):
    import slicer

    app.open()
    volumes = app.logics["Volumes"]
    logic = slicer.util.getModuleLogic("AutoVOISeeding")
    logic.loadSample = lambda: logic.importScan(str(desk / "dwi.nii.gz"))  # the same head, in voxels twice as wide
    nodes = {"t1Node": volumes.AddArchetypeVolume(str(desk / "t1.nii.gz"), "T1")}
    nodes["segmentationNode"] = segmentation = app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    tumour = volumes.AddArchetypeVolume(str(desk / "tumour.nii.gz"), "", 1)
    app.logics["Segmentations"].ImportLabelmapToSegmentationNode(tumour, segmentation)
    segmentation.GetSegmentation().GetNthSegment(0).SetName("Tumour")
    folders = {"outputFolder": tmp_path / "out", "seriesFolder": desk / "t1_dicom", "dicomFolder": tmp_path / "dicom"}
    found = run_page(IN_SLICER, cli, slicer=slicer, **nodes, **{name: str(path) for name, path in folders.items()})
    app.settle()
    assert (tmp_path / "out" / "bundles" / "left_capsule.tck").exists()
    assert found["chart"].GetNumberOfPlotSeriesNodes() >= 2
    assert list(found["done"].statuses) == ["CST_L"]
