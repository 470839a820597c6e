"""Command lines as people type them."""

import pytest

from autovoi.cli.arguments import build_parser
from support.lesion_phantom import ATLAS, DWI


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("tracts --only CST CC dwi.nii.gz -o out", {"only": "CST,CC", "input": ["dwi.nii.gz"]}),
        ("tracts --only CST, CC ,AF_L scans -o out", {"only": "CST,CC,AF_L", "input": ["scans"]}),
        ("tracts scans --only CST CC -o out", {"only": "CST,CC", "input": ["scans"]}),
        ("run --measures cl dwi.nii.gz -o out", {"measures": ["cl"], "input": ["dwi.nii.gz"]}),
        ("run --measures cl cp,cs scans -oout", {"measures": ["cl,cp,cs"], "input": ["scans"], "output": "out"}),
        ("run --shells 1000 2000 --series 5 6a 7 -o out", {"shells": "1000,2000", "series": "5,6a", "input": ["7"]}),
        ("run --map a=a.nii b=b.nii dwi.nii -o out", {"map": ["a=a.nii,b=b.nii"], "input": ["dwi.nii"]}),
        ("batch --participant-label 01 02 scans out", {"participant_label": ["01,02"], "output": "out"}),
        ("batch scans --only CST out", {"only": "CST", "output": "out"}),
        ("batch scans o --participant-label h", {"participant_label": ["h"], "output": "o"}),
        ("pick scans --point -7 -8 29 -o a.tck", {"point": [-7, -8, 29]}),
    ],
)
def test_a_list_ends_where_a_path_begins(line, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("scans", "CC", "7"):
        (tmp_path / folder).mkdir()
    found = vars(build_parser().read(line.split()))
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("tracts a.nii --onyl CST -o out", "Did you mean --only? See 'autovoi tracts --help'"),
        ("run a.nii --bvecs b -o out", "Did you mean --bvec?"),
        ("run a.nii --nthreads=2 -o out", "Did you mean --threads?"),
        ("run a.nii -nthreads 2 -o out", "Did you mean --threads?"),
        ("run a.nii -overwrite -o out", "Did you mean --overwrite?"),
        ("run a.nii --ouput out", "Did you mean --output?"),
        ("run a.nii --lesion b.nii -o out", "--lesion belongs to tracts, batch"),
        ("templates add lab a.nii --nmae x", "Did you mean --name? See 'autovoi templates add --help'"),
        ("tract a.nii", "Did you mean tracts?"),
        ("run a.nii --tracker eular -o out", "Did you mean 'euler'?"),
        ("run a.nii --map odi.nii -o out", "--map needs NAME=FILE"),
        ("run a.nii --map fa=odi.nii -o out", "already have a column 'fa'"),
    ],
)
def test_a_slip_gets_a_suggestion(line, said, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert said in cli(*line.split(), status=2).err


@pytest.mark.parametrize(
    "flags",
    [
        *(f"tracts --{flag} nope.nii" for flag in ("atlas", "templates", "transform", "anatomy", "lesion", "mask")),
        *("tracts --fibres nope.tck", "tracts --map a=nope.nii", "run --map a=nope.nii"),
        f"propagate --source {DWI} --bundles {ATLAS} --t1 nope.nii",
        *("track --seed-mask nope.nii:3", "track --whole-brain --exclude nope.nii"),
        *(f"propagate --source {DWI} --bundles nope.tck", f"prune --fibres nope.tck --like {ATLAS}"),
    ],
)
def test_a_missing_file_is_named_before_the_scan_is_read(flags, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("autovoi.cli.invocation.load", lambda *_, **__: pytest.fail("the scan was read"))
    error = cli(*flags.split(), DWI, "-o", tmp_path / "out.tck", status=2).err
    assert "nope" in error and "no such file" in error


def test_the_help_gives_each_command_s_real_defaults(cli):
    def text(command):
        return " ".join(cli(command, "--help").out.split())

    assert "(default: probabilistic; for a tract with no corridor, euler)" in text("tracts")
    assert "(default: rk2)" in text("propagate")
    assert "Seeds in each seeded voxel. (default: 3)" in text("track")
    assert "set by the method" not in text("run") and "examples: autovoi run" in text("run")
