"""Benchmarks fail when they miss a figure of the manual, and each finds its figures there."""

import ast
import importlib
import re
import shutil
import subprocess
import sys

import pytest

from support.data import ROOT

FOLDER = ROOT / "benchmarks"
MANUAL = """
| Scan | Kappa | Error, mm | Status |
|---|---|---|---|
| first | 0.80, 0.76 | 2.0 | `ok` |

It takes 1,200 s on
two cores.
"""


@pytest.fixture
def figures(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    module = importlib.import_module("figures")
    monkeypatch.setattr(module, "MISSED", [])
    return module


@pytest.mark.parametrize(
    ("kappas", "error_mm", "status", "missed"),
    [
        ((0.79, 0.99), 0.1, "`ok`", None),
        ((0.80, 0.76), 2.2, "`ok`", None),
        ((0.80, 0.74), 2.0, "`ok`", 'under "Kappa": measured 0.8, 0.74, and the manual has 0.80, 0.76'),
        ((0.80,), 2.0, "`ok`", "Kappa"),
        ((0.80, float("nan")), 2.0, "`ok`", "Kappa"),
        ((0.80, 0.76), 2.3, "`ok`", "Error, mm"),
        ((0.80, 0.76), 2.0, "`incomplete`", "Status"),
    ],
)
def test_only_a_worse_measurement_misses(figures, monkeypatch, tmp_path, kappas, error_mm, status, missed):
    (tmp_path / "page.md").write_text(MANUAL)
    monkeypatch.setattr(figures, "PAGES", [tmp_path / "page.md"])
    row = ("first", figures.score(*kappas), figures.error(error_mm), status)
    figures.documented(("Scan", "Kappa", "Error, mm", "Status"), [row])
    assert [missed in line for line in figures.MISSED] == ([True] if missed else [])


@pytest.mark.parametrize(("seconds", "status"), [(1300, 0), (1700, 1)])
def test_a_miss_fails_the_command_and_is_named(tmp_path, seconds, status):
    folder, pages = tmp_path / "benchmarks", tmp_path / "docs" / "reference"
    shutil.copytree(FOLDER, folder)
    pages.mkdir(parents=True)
    (pages / "validation.md").write_text("")
    (pages / "performance.md").write_text(MANUAL)
    (tmp_path / "Testing").symlink_to(ROOT / "Testing")
    (tmp_path / "AutoVOISeeding").symlink_to(ROOT / "AutoVOISeeding")
    code = f"from figures import *\ndef main():\n    stated('takes {{}} s on two cores', cost({seconds}))\n"
    (folder / "trial.py").write_text(code)
    done = subprocess.run([sys.executable, folder / "run.py", "trial"], capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    assert ("measured 1,700, and the manual has 1,200" in done.stderr) == bool(status)


def test_each_table_and_sentence_that_a_benchmark_checks_is_in_the_manual(figures):
    """So that a page which is reworded fails here, and not at the end of a long benchmark."""
    finders, checked = {"documented": figures.written_table, "stated": figures.written_numbers}, set()
    for file in FOLDER.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in finders:
                names = vars(importlib.import_module(file.stem))
                finders[node.func.id](eval(ast.unparse(node.args[0]), dict(names)))
                checked.add(file.stem)
    assert checked == set(importlib.import_module("run").NAMES)


def test_the_readmes_figures_are_those_of_the_sections_that_it_links_to():
    section = re.search(r"## Figures\n(.*?)\n## ", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1]
    for item in section.split("\n- ")[1:]:
        sources = ""
        for page, anchor in re.findall(r"\]\((\S+)#(\S+?)\)", item):
            heading = anchor.replace("-", ".")
            sources += re.search(rf"(?is)## {heading}\n.*?(?=\n## |$)", (ROOT / page).read_text("utf-8"))[0]
        quoted, given = (set(re.findall(r"\b\d+(?:\.\d+)?\b", text)) for text in (item, sources))
        assert quoted <= given, item
