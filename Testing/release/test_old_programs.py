"""Programs written for earlier releases: their names, arguments and flags."""

import inspect

import autovoi
from release.pins import (
    FIRST,
    SECOND,
    arguments_of,
    differences,
    for_each,
    one_of_each_planning_result,
    one_of_each_result,
    only,
)


def assert_accepts(function, old):
    new, name = arguments_of(function), function.__name__
    assert new["positional"][: len(old["positional"])] == old["positional"], name
    assert new["any keyword"] or set(old["keywords"]) <= set(new["keywords"]), name
    assert set(new["required"]) <= set(old["required"]), name
    assert new["any number"] >= old["any number"], name


def test_public_names_and_their_arguments(release):
    assert set(release.surface["names"]) <= set(autovoi.__all__)
    assert [name for name in release.surface["names"] if not hasattr(autovoi, name)] == []
    for name, old in release.surface["functions"].items():
        assert_accepts(getattr(autovoi, name), old)


@only(SECOND)
def test_statuses(release):
    assert all(autovoi.Status(text) == text for text in release.surface["statuses"])


def test_members_of_results(release, pinned):
    results = one_of_each_result() | ({} if release is FIRST else one_of_each_planning_result())
    for kind, members in release.surface["members"].items():
        for name, old in members.items():
            member = getattr(results[kind], name)
            if old is None:
                assert name.startswith("__") or not inspect.ismethod(member), f"{kind}.{name}"
            else:
                assert_accepts(member, old)


def test_each_function_takes_all_its_parameters(release, pinned, coarse_registration):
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
    for name, parameters in release.surface["parameters of"].items():
        arguments, options = calls[name]
        values = {parameter: release.surface["parameters"][parameter] for parameter in parameters}
        assert len(getattr(autovoi, name)(*arguments, **options, **values)) > 0, name


def test_the_logics_calls_parameters_and_choices(release, logic):
    for name, old in release.surface["logic"].items():
        assert_accepts(getattr(logic, name), old)
    for name in release.surface["logic jobs"]:
        call = getattr(logic, name)
        assert "wait" in inspect.signature(call, follow_wrapped=False).parameters, name
    assert [name for name in release.surface["logic result"] if not hasattr(logic.result(), name)] == []
    logic.setParameters(**release.surface["parameters"])
    assert differences(logic.parameters(), release.surface["parameters"]) == []
    for name, choices in release.surface["choices"].items():
        for choice in choices:
            logic.setParameters(**{name: choice})
            assert choice in logic.parameters()[name]


@for_each("command", lambda release: release.surface["commands"])
def test_every_flag_is_accepted(release, cli, command):
    """One unknown flag stops the command before it works. The error would name any other fault as well, or first."""
    for line in release.surface["commands"][command]:
        printed = cli(*command.split(), *line.split(), "--never-a-flag", status=2)
        assert "unrecognized arguments: --never-a-flag." in printed.err, line


def test_the_version_flag(cli):
    assert cli("--version").out.split() == ["autovoi", autovoi.__version__]
