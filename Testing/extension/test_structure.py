"""The Slicer side's imports run one way, type-only ones included, and help() teaches the Logic."""

import graphlib
import inspect
import re

import grimp
import pytest

from AutoVOISeedingLib.logic import Logic

LIB = "AutoVOISeedingLib"
LAYERS = ["selftest", "dicom_plugin", "panel", "logic", "lazy", "engine", "nodes", "state", "jobs", "dependencies"]


@pytest.fixture(scope="module")
def imports():
    graph = grimp.build_graph(LIB, exclude_type_checking_imports=False, cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def layer(module):
    name = module.removeprefix(f"{LIB}.").partition(".")[0]
    return LAYERS.index(name) if name in LAYERS else len(LAYERS)


def test_no_import_circle_and_no_import_upward(imports):
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 40  # it raises on a circle
    assert f"{LIB}.state" in imports[f"{LIB}.logic.cases"]  # which only annotations need
    for module, imported in imports.items():
        assert [other for other in imported if layer(other) < layer(module)] == [], module


def test_sections_know_neither_the_panel_nor_each_other(imports):
    base, panel = f"{LIB}.panel.section", f"{LIB}.panel.panel"
    sections = {module for module, imported in imports.items() if base in imported} - {panel}
    assert len(sections) >= 10
    for module in sections:
        assert not imports[module] & {panel, *sections}, module


def test_the_logic_is_flat_and_each_call_describes_its_parameters():
    assert Logic.__bases__ == (object,)
    for name, call in inspect.getmembers(Logic, inspect.isfunction):
        if not name.startswith("_"):
            described = re.findall(r"^ +\*{0,2}(\w+): \S", inspect.getdoc(call), re.MULTILINE)
            assert set(inspect.signature(call).parameters) - {"self"} <= set(described), name
    assert "step_mm: Step length" in inspect.getdoc(Logic.run)
    assert "wait" in inspect.signature(Logic.run).parameters
