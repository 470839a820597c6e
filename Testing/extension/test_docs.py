"""The manual's examples run, and what it names exists."""

import ast
import re
import shutil

import slicer

import autovoi
from autovoi.core.parameters import PARAMETERS, TRACKERS
from AutoVOISeedingLib.logic import Logic
from support.data import ROOT, gradient_files, scan_path


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def run_examples(name, **variables):
    examples = re.findall(r"```python\n(.*?)```", page(name), re.DOTALL)
    assert len(examples) >= 3
    for example in examples:
        exec(example, variables)
    return variables


def test_the_python_examples(tmp_path, monkeypatch):
    for file, name in zip(
        (scan_path("sample"), *gradient_files("sample")), ("dwi.nii.gz", "dwi.bvec", "dwi.bval"), strict=True
    ):
        shutil.copyfile(file, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    found = run_examples("scripting")
    assert (tmp_path / "out" / "run.json").exists()
    assert found["points_ras"][:, 0].mean() < 0 < len(found["bundle"].fibres)


def test_the_console_examples(app, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "autovoi.io.sample.sample_scan", lambda work: scan_path("sample")
    )  # the same scan, without a download
    app.open()
    found = run_examples("slicer-scripting", slicer=slicer, outputFolder=str(tmp_path))
    app.settle()
    assert (tmp_path / "bundles" / "left_capsule.tck").exists()
    assert found["chart"].GetNumberOfPlotSeriesNodes() == len(app.widget.logic.tractTable()) == 2


def test_every_public_name_is_documented():
    calls = [name for name in dir(Logic) if not name.startswith("_")]
    assert [
        name for name in calls if f"`{name}`" not in page("slicer-scripting") or not getattr(Logic, name).__doc__
    ] == []
    assert [name for name in (*autovoi.__all__, *PARAMETERS) if f"`{name}`" not in page("scripting")] == ["__version__"]
    assert [
        name for name in TRACKERS if f"`{name}`" not in page("method") or f"`{name}`" not in page("validation")
    ] == []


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
    for file in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", file.read_text("utf-8")):
            path = file.parent / target if target else file
            assert path.exists(), f"{file.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
