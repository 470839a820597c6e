"""No command removes an input or what it did not write, whatever else is writing or has been killed."""

import json
import os
import shutil
import signal
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from autovoi.cli.terminal import Terminal
from autovoi.io import scratch
from autovoi.io.record import record_head, write_record
from autovoi.io.staging import staged_folder
from autovoi.io.tractograms.fibres import read_fibres
from support import phantoms

QUICK = ("--method", "paper", "--mir", "0.4", "--seeds", "1")
AUTOVOI = (sys.executable, "-m", "autovoi")
posix = pytest.mark.skipif(sys.platform == "win32", reason="uses signals")


def contents(folder):
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.fixture
def dwi(tmp_path, swirl, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.save(nib.Nifti1Image(swirl[0].any(axis=(-1, -2)) * np.uint8(np.arange(22) == 9), swirl[1]), "seed.nii")
    return phantoms.simulate(*swirl, noise=10).save(tmp_path)


def test_two_commands_share_a_folder_and_each_replaces_only_its_own(tmp_path, cli, dwi):
    out = tmp_path / "out"
    cli("maps", dwi, "-o", out, "--measures", "md")
    maps = contents(out)
    cli("run", out / "tensor.nrrd", "--mask", out / "mask.nii.gz", "-o", out, "--overwrite", *QUICK)
    maps["run-maps.json"] = maps.pop("run.json")
    assert maps.items() <= contents(out).items()
    cli("run", "--settings", out / "run.json", "-o", tmp_path / "again")
    bundles = contents(out / "bundles")
    cli("maps", dwi, "-o", out, "--overwrite")
    assert contents(out / "bundles") == bundles == contents(tmp_path / "again" / "bundles")
    assert sorted(file.name for file in out.glob("[rm]*")) == ["mask.nii.gz", "report.html", "run-run.json", "run.json"]


def test_what_would_cost_an_input_or_anothers_file_is_refused(tmp_path, cli, dwi):
    cli("maps", dwi, "-o", "maps")
    cli("run", dwi, "-o", "run", *QUICK)
    cli("track", dwi, "--seed-mask", "seed.nii", "-o", "a.tck", "--save-rois", "rois", "--seeds", 1)
    cli("cluster", "a.tck", "-o", "parts")
    (tmp_path / "mine").mkdir()
    shutil.copy("seed.nii", "mine/v1.nii.gz")
    (tmp_path / "link.nrrd").symlink_to(tmp_path / "maps" / "tensor.nrrd")
    before = contents(tmp_path)
    for message, *command in (
        ("is an input", "maps", "link.nrrd", "-o", "maps"),
        ("is an input", "cluster", "parts/cluster_001.vtp", "-o", "parts"),
        ("is an input", "prune", dwi, "--fibres", "a.tck", "--like", "a.tck", "-o", "a.tck"),
        ("is an input", "track", dwi, "--seed-mask", "rois/a/seed.nii.gz", "-o", "a.tck", "--save-rois", "rois"),
        ("is an input", "run", dwi, "--mask", "run/vois.nii.gz:1,2,3", "-o", "run", *QUICK),
        ("another command, 'run'", "tracts", dwi, "-o", "run"),
        ("not written by an earlier run", "maps", dwi, "-o", "mine"),
    ):
        assert message in cli(*command, "--overwrite", status=2).err
        assert contents(tmp_path) == before


def test_an_input_among_the_earlier_results_stays(tmp_path, cli, dwi):
    cli("track", dwi, "--seed-mask", "seed.nii", "-o", "a.tck", "--seeds", 1)
    cli("cluster", "a.tck", "-o", "parts", "--count", 4)
    cli("cluster", "parts/cluster_003.vtp", "-o", "parts", "--overwrite")
    assert sorted(file.stem[-1] for file in tmp_path.glob("parts/*.vtp")) == ["1", "2", "3"]


SAVER = """if True:
    import sys, autovoi
    dti = autovoi.load("dwi.nii", threads=1)
    vois = autovoi.find_vois(dti, method="paper", mir=0.4, count=4, threads=1)
    bundles = autovoi.reconstruct(dti, vois, seeds=int(sys.argv[1]), planes=10, threads=1)
    print(flush=True)
    input()
    for _ in range(4):
        bundles.save("out", format=sys.argv[2], overwrite=True, threads=1)
"""


def test_two_processes_that_save_into_one_folder_leave_one_whole_run(tmp_path, dwi):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    savers = [subprocess.Popen([sys.executable, "-c", SAVER, *own], **pipes) for own in (("1", "tck"), ("2", "trx"))]
    for saver in savers:
        saver.stdout.readline()
    for saver in savers:
        os.write(saver.stdin.fileno(), b"\n")
    for saver in savers:
        saver.communicate(timeout=120)
    assert [saver.returncode for saver in savers] == [0, 0]
    record = json.loads((tmp_path / "out" / "run.json").read_text())
    assert set(contents(tmp_path / "out")) == {*record["outputs"], "run.json"}
    counts = [len(read_fibres(file)) for file in sorted(tmp_path.glob("out/bundles/*"))]
    assert counts == [bundle["fibres"] for bundle in record["bundles"] if bundle["fibres"]] != []


def test_a_folder_that_stays_in_use_is_said_to_be(tmp_path, cli, dwi, monkeypatch):
    monkeypatch.setattr(scratch, "PATIENCE_S", 0.1)
    with staged_folder("out", False) as staged:
        monkeypatch.setattr(scratch, "_owners", dict.fromkeys(scratch._owners))  # as if another process held it
        assert "in use by another run" in cli("maps", dwi, "-o", "out", status=2).err
        write_record(staged, record_head("run"))
    assert list(contents(tmp_path / "out")) == ["run.json"]


@posix
def test_results_are_staged_with_the_rights_of_any_new_folder(tmp_path):
    """On Windows a file keeps the rights of the folder that it was made in."""
    (tmp_path / "plain").mkdir()
    with staged_folder(tmp_path / "out", False) as staged:
        assert {folder.stat().st_mode for folder in (staged, staged.parent)} == {(tmp_path / "plain").stat().st_mode}
        write_record(staged, record_head("run"))


KILLED = """if True:
    import os, sys
    from autovoi.cli.main import main
    left = int(sys.argv[1])
    def die(event, arguments):
        global left
        if event == "os.rename" and ".autovoi-partial" in str(arguments):
            left -= 1
            if not left:
                os._exit(9)
    sys.addaudithook(die)
    main(sys.argv[2:])
"""


def kill_at_move(number, *command):
    assert subprocess.run([sys.executable, "-c", KILLED, str(number), *map(str, command), "-q"]).returncode == 9


@pytest.mark.parametrize("move", [4, 11])
def test_a_swap_that_was_killed_is_undone_by_the_next_writer(tmp_path, cli, dwi, move):
    cli("maps", dwi, "-o", "out", "--measures", "md")
    before = contents(tmp_path / "out")
    kill_at_move(move, "maps", dwi, "-o", "out", "--overwrite", "--measures", "ad")
    assert not (tmp_path / "out" / "run.json").exists()
    assert "already exists" in cli("run", dwi, "-o", "out", *QUICK, status=2).err
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("move", [1, 5])
def test_a_killed_templates_add_can_be_repeated_and_keeps_the_users_notes(tmp_path, cli, dwi, move):
    command = ("templates", "add", "lab", dwi, "--name", "one", "--tract", "T", "--seed-mask", "seed.nii")
    kill_at_move(move, *command)
    cli(*command)
    (tmp_path / "lab/one/T/notes.txt").write_text("drawn on the colour map")
    cli(*command, "--overwrite")
    assert sorted(contents(tmp_path / "lab/one")) == [
        *("T/notes.txt", "T/seed.nii.gz", "T/tract.json"),
        *("reference.json", "template.nii.gz", "tensor.nrrd"),
    ]


@posix
def test_closed_pipes_do_not_cost_the_results(tmp_path, dwi):
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run([*AUTOVOI, "run", dwi, "-o", "out", *QUICK], stdout=writer, stderr=writer).returncode == 0
    assert (tmp_path / "out" / "run.json").exists()
    for command in (["compare", "seed.nii", "seed.nii", "--grid", dwi], ["--help"]):
        done = subprocess.run([*AUTOVOI, *command], stdout=writer, stderr=subprocess.PIPE)
        assert (done.returncode, done.stderr) == (0, b"")
    os.close(writer)


@posix
def test_ctrl_c_ends_in_one_line(tmp_path, dwi):
    process = subprocess.Popen(
        [*AUTOVOI, "run", dwi, "-o", "out", "--seeds", "900"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    process.stderr.readline()
    process.send_signal(signal.SIGINT)
    error = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert error.endswith("cancelled. Earlier results are unchanged.\n")
    assert "Traceback" not in error
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("error")
def test_a_progress_bar_takes_any_fraction(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    terminal = Terminal(quiet=False)
    for fraction in [*np.cumsum([1 / 93] * 93), 0.5, np.nan, 1.0000001, np.inf]:
        terminal.progress("Tracking", fraction)
    terminal.close()
    assert "100%" in capsys.readouterr().err


def test_a_damaged_kernel_cache_is_compiled_past_and_mended(tmp_path):
    code = (
        "from autovoi.bundles.streamlines import Streamlines, _lengths;"
        "print(Streamlines.of([[[0, 0, 0], [3, 4, 0]]]).lengths_mm[0], len(_lengths.stats.cache_hits))"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, check=True
        ).stdout.split()

    assert run() == [b"5.0", b"0"]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"")
    assert [run(), run()] == [[b"5.0", b"0"], [b"5.0", b"1"]]
