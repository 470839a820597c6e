"""The manual's commands and examples run, and what it names exists."""

import ast
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import slicer

import autovoi
from autovoi.cli.arguments import build_parser
from autovoi.cli.examples import EXAMPLES
from autovoi.core.parameters import PARAMETERS, TRACKERS
from autovoi.tracts import dissection as guided
from autovoi.tracts.atlas.folders import read_atlas
from AutoVOISeedingLib.logic import Logic
from release.pins import rows
from support import manual
from support.data import ROOT

PAGES = ["../README", *(file.relative_to(ROOT / "docs").as_posix()[:-3] for file in sorted(ROOT.glob("docs/**/*.md")))]
IN_SLICER = "reference/slicer-scripting"


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(name):
    return re.findall(r"```(\w*)\n(.*?)```", page(name), re.DOTALL)


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A folder with each file that the manual supposes. Later pages find what earlier ones made, as a reader would."""
    return manual.write_files(tmp_path_factory.mktemp("manual"))


@pytest.fixture
def quickly(monkeypatch, coarse_registration):
    """A fifth of the seeds. These tests are about the examples, and others about what they find."""
    usual = guided.seeds_per_voxel
    monkeypatch.setattr(guided, "seeds_per_voxel", lambda *arguments: usual(*arguments) / 5)


def check_set_up(words):
    """Installing and `make` would take minutes, and `make test` is what runs this."""
    if words[0] == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        assert words[1] == "install" and set(re.fullmatch(r"\.(?:\[(.*)\])?", words[2])[1].split(",")) <= set(extras)
        return
    planned = subprocess.run([*words, "--dry-run", "-C", ROOT], check=True, capture_output=True, text=True).stdout
    if words[1] == "benchmark":
        assert all((ROOT / "benchmarks" / f"{name}.py").exists() for name in words[2].removeprefix("ARGS=").split())
    assert words[1] in planned


def run_shell(text, cli):
    """Our own commands run in this process, which spares starting Python for each."""
    others = {"env": os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}}
    for command in re.findall(r"^for .*?^done$|^[^\n]+", text, re.DOTALL | re.MULTILINE):
        words = shlex.split(command, comments=True)
        if words[0] == "autovoi":
            assert cli(*words[1:]).out
        elif words[0] in ("pip", "make"):
            check_set_up(words)
        else:
            subprocess.run(["bash", "-ec", command], check=True, capture_output=True, **others)


def run_page(name, cli, **variables):
    for language, text in blocks(name):
        if language == "sh":
            run_shell(text, cli)
        elif language == "toml":
            Path("own_atlas/atlas.toml").write_text(text)
            assert [protocol.name for protocol in read_atlas("own_atlas").protocols] == ["CST_L", "CST_R"]
        else:
            assert language == "python"
            exec(text, variables)
    return variables


def test_the_tutorial_leads_from_dicom_to_a_table_and_the_results_page_adds_to_it(desk, cli, monkeypatch, quickly):
    monkeypatch.chdir(desk)
    run_page("command-line", cli)
    run_page("results", cli)
    wanted = [(person, name) for person in ("sub-01", "sub-02") for name in ("CST_L", "CST_R", "AF_L", "AF_R")]
    measures = rows(desk / "study/measures.csv")
    assert [(row["participant_id"], row["name"]) for row in measures] == wanted
    assert [row["group"] for row in measures] == ["patient"] * 4 + ["control"] * 4
    # Each person's map is one number throughout.
    assert [float(row["odi"]) for row in measures] == pytest.approx([0.1] * 4 + [0.2] * 4)
    profile = [row for row in rows(desk / "study/profiles.csv") if (row["scan"], row["name"]) == wanted[0]]
    assert len(profile) == 100 and float(profile[50]["r_mm"]) < 0
    assert (desk / "study/sub-01/dwi/sub-01_tract-CSTL_tractography.vtp").exists()
    assert (desk / "first/report.html").stat().st_size < 15e6


@pytest.mark.parametrize(
    "name", [name for name in PAGES if blocks(name) and name not in ("command-line", "results", IN_SLICER)]
)
def test_the_commands_and_examples_of(name, desk, cli, monkeypatch, quickly):
    monkeypatch.chdir(desk)
    found = run_page(name, cli)
    if name == "reference/python":
        assert found["points_ras"][:, 0].mean() < 0 < len(found["bundle"].fibres)


def test_the_console_examples(app, desk, cli, tmp_path, monkeypatch, quickly):
    monkeypatch.setattr("autovoi.io.sample.sample_scan", lambda work: desk / "dwi.nii.gz")
    app.open()
    volumes, segmentations = app.logics["Volumes"], app.logics["Segmentations"]
    nodes = {"t1Node": volumes.AddArchetypeVolume(str(desk / "t1.nii.gz"), "T1")}
    nodes["segmentationNode"] = segmentation = app.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    segmentations.ImportLabelmapToSegmentationNode(
        volumes.AddArchetypeVolume(str(desk / "tumour.nii.gz"), "", 1), segmentation
    )
    segmentation.GetSegmentation().GetNthSegment(0).SetName("Tumour")
    folders = {"outputFolder": tmp_path / "out", "seriesFolder": desk / "t1_dicom", "dicomFolder": tmp_path / "dicom"}
    found = run_page(IN_SLICER, cli, slicer=slicer, **nodes, **{name: str(path) for name, path in folders.items()})
    app.settle()
    assert (tmp_path / "out" / "bundles" / "left_capsule.tck").exists()
    assert found["chart"].GetNumberOfPlotSeriesNodes() == len(app.widget.logic.tractTable()) == 2
    assert list(found["done"].statuses) == ["CST_L"]


def test_no_example_stands_outside_a_block():
    for name in PAGES:
        assert not re.findall(
            r"^    \S.*|`autovoi \w+ [^`]+`", re.sub(r"```.*?```", "", page(name), flags=re.DOTALL), re.M
        )


def test_each_example_of_the_help_is_a_whole_command():
    for command, examples in EXAMPLES.items():
        for example in examples if command else ():
            assert build_parser().read(shlex.split(example)[1:]).handler


def test_every_public_name_is_documented():
    calls = [name for name in dir(Logic) if not name.startswith("_")]
    assert [name for name in calls if f"`{name}`" not in page(IN_SLICER) or not getattr(Logic, name).__doc__] == []
    assert [name for name in autovoi.__all__ if f"`{name}`" not in page("reference/python")] == ["__version__"]
    for names, where in (
        ((*PARAMETERS, *build_parser().commands), "reference/commands"),
        (TRACKERS, "reference/method"),
        (TRACKERS, "reference/validation"),
        (autovoi.Status, "results"),
    ):
        assert [name for name in names if f"`{name}`" not in page(where)] == []


def test_troubleshooting_quotes_real_messages():
    trees = (ast.parse(file.read_text("utf-8")) for file in (ROOT / "AutoVOISeeding").rglob("*.py"))
    texts = "\n".join(
        node.value
        for tree in trees
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    quoted = re.findall(r"^\| `(.*?)` \|", page("troubleshooting"), re.MULTILINE)
    assert len(quoted) > 40
    assert [message for message in quoted if message not in texts] == []


def test_links_lead_somewhere():
    for name in PAGES:
        file = ROOT / "docs" / f"{name}.md"
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page(name)):
            path = file.parent / target if target else file
            assert path.exists(), f"{name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
                assert anchor in anchors, f"{name}: {target}#{anchor}"
