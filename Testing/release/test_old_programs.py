"""Programs written for the first release: its names, arguments and flags, and its manual's examples."""

import inspect
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import autovoi
from release.pins import PINNED, arguments_of, differences, fibres_in, one_of_each_result, read_json

SURFACE = read_json(PINNED / "surface.json")


def example(name):
    return (PINNED / "examples" / name).read_text("utf-8")


def assert_accepts(function, old):
    new, name = arguments_of(function), function.__name__
    assert new["positional"][: len(old["positional"])] == old["positional"], name
    assert new["any keyword"] or set(old["keywords"]) <= set(new["keywords"]), name
    assert set(new["required"]) <= set(old["required"]), name
    assert new["any number"] >= old["any number"], name


def test_public_names_and_their_arguments():
    assert set(SURFACE["names"]) <= set(autovoi.__all__)
    assert [name for name in SURFACE["names"] if not hasattr(autovoi, name)] == []
    for name, old in SURFACE["functions"].items():
        assert_accepts(getattr(autovoi, name), old)


def test_members_of_results():
    results = one_of_each_result(PINNED / "dwi.nii.gz")
    for kind, members in SURFACE["members"].items():
        for name, old in members.items():
            member = getattr(results[kind], name)
            if old is None:
                assert name.startswith("__") or not inspect.ismethod(member), f"{kind}.{name}"
            else:
                assert_accepts(member, old)


def test_each_function_takes_all_its_parameters(pinned, coarse_registration):
    dti = autovoi.load("dwi.nii.gz")
    autovoi.add_template(dti, "rois", "templates", name="second")
    calls = {
        "find_vois": ((dti,), {}),
        "reconstruct": ((dti, autovoi.find_vois(dti)), {}),
        "find_tracts": ((dti,), {"atlas": "atlas"}),
        "track": ((dti, "rois/upright_L/seed.nii.gz"), {}),
        "pick": ((dti, (-16, -10, 0)), {}),
        "propagate": ((dti, "dwi.nii.gz", "tracts/tracts"), {}),
        "evaluate_templates": (("templates", "scores"), {}),
    }
    for name, parameters in SURFACE["parameters of"].items():
        arguments, options = calls[name]
        values = {parameter: SURFACE["parameters"][parameter] for parameter in parameters}
        assert len(getattr(autovoi, name)(*arguments, **options, **values)) > 0, name


def test_the_logics_calls_parameters_and_choices(logic):
    for name, old in SURFACE["logic"].items():
        assert_accepts(getattr(logic, name), old)
    for name in SURFACE["logic jobs"]:
        call = getattr(logic, name)
        assert "wait" in inspect.signature(call, follow_wrapped=False).parameters, name
    assert [name for name in SURFACE["logic result"] if not hasattr(logic.result(), name)] == []
    logic.setParameters(**SURFACE["parameters"])
    assert differences(logic.parameters(), SURFACE["parameters"]) == []
    for name, choices in SURFACE["choices"].items():
        for choice in choices:
            logic.setParameters(**{name: choice})
            assert choice in logic.parameters()[name]


@pytest.mark.parametrize("command", SURFACE["commands"])
def test_every_flag_is_accepted(cli, command):
    """One unknown flag stops the command before it works. The error would name any other fault as well, or first."""
    for line in SURFACE["commands"][command]:
        printed = cli(*command.split(), *line.split(), "--never-a-flag", status=2)
        assert "unrecognized arguments: --never-a-flag." in printed.err, line


def test_the_version_flag(cli):
    assert cli("--version").out.split() == ["autovoi", autovoi.__version__]


def test_the_python_examples(sample, monkeypatch):
    monkeypatch.chdir(sample)
    found = {}
    exec(example("scripting.txt"), found)
    assert len(fibres_in(sample / "out")) > 30
    assert found["points_ras"][:, 0].mean() < 0 < len(found["bundle"].fibres)


def test_the_console_examples(app, sample):
    import slicer

    app.open()
    found = {"slicer": slicer, "outputFolder": str(sample / "out")}
    exec(example("slicer-scripting.txt"), found)
    app.settle()
    assert (sample / "out" / "bundles" / "left_capsule.tck").exists()
    assert found["chart"].GetNumberOfPlotSeriesNodes() == 2


def test_the_atlas_example(sample):
    Path("own").mkdir()
    shutil.copyfile(PINNED / "examples" / "atlas.toml", "own/atlas.toml")
    box = nib.affines.from_matvec(np.diag([20.0, 20, 20]), (15, -30, 55))
    nib.save(nib.Nifti1Image(np.ones((2, 2, 2), np.uint8), box), "own/precentral.nii.gz")
    tracts = autovoi.find_tracts(autovoi.load(sample / "dwi.nii.gz"), atlas="own", seeds=1)
    assert tracts["CST_L"].fibres.points_ras[:, 0].mean() < 0 < tracts["CST_R"].fibres.points_ras[:, 0].mean()


def test_the_command_examples(pinned, cli, coarse_registration):
    """On the phantom, under the names that the examples use. It is no brain, so the built-in atlas names nothing."""
    for name in ("dwi2", "new", "old"):
        for extension in ("nii.gz", "bval", "bvec"):
            shutil.copyfile(f"dwi.{extension}", f"{name}.{extension}")
    nib.save(nib.load("rois/upright_L/seed.nii.gz"), "s.nii")
    nib.save(nib.load("rois/upright_L/include_1.nii.gz"), "i.nii")
    Path("rois").rename("folder_of_tracts")
    Path("tracts/tracts").rename("old_tracts")
    shutil.rmtree("tracts")
    for line in example("commands.txt").splitlines():
        words = line.split("#")[0].replace("[", "").replace("]", "").split()[1:]
        cli(*words)
        if "-o" in words:
            output = Path(words[words.index("-o") + 1])
            assert read_json(output / "run.json")["counts"]["bundles"] > 0
            shutil.rmtree(output)
