"""A cohort that is built by many calls, on small phantoms."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from autovoi import InputError
from autovoi.cli import interrupts
from autovoi.cohort.bids import find_scans
from support import phantoms

JOB = ("--job", "run", "--method", "paper", "--mir", "0.4", "--seeds", "1", "--jobs", "1", "--threads", "1")


def batch(*arguments):
    return [sys.executable, "-m", "autovoi", "batch", *map(str, arguments), *JOB]


def by_scan(folder, table="scans.csv"):
    with (folder / table).open() as stream:
        return {row["scan"]: row for row in csv.DictReader(stream)}


def add(root, prefix, dwi, extension=".nii.gz"):
    (root / prefix).parent.mkdir(parents=True, exist_ok=True)
    return dwi.save(root, f"{prefix}_dwi", extension)


@pytest.fixture(scope="module")
def dwi():
    return phantoms.simulate(*phantoms.swirl((16, 18, 14)), noise=10)


@pytest.fixture(scope="module")
def array(tmp_path_factory, dwi):
    """Four calls side by side, one for each participant. Returns the data set, the output and their statuses."""
    root, out = tmp_path_factory.mktemp("bids"), tmp_path_factory.mktemp("array") / "out"
    add(root, "sub-1/dwi/sub-1_space-ACPC_desc-preproc", dwi)
    add(root, "sub-2/dwi/sub-2_dir-AP", dwi)
    add(root, "sub-2/dwi/sub-2_dir-PA", phantoms.simulate(*phantoms.swirl((16, 18, 14)), b_values=(5, 5)))
    add(root, "sub-3/ses-a/dwi/sub-3_ses-a_part-mag_res-2", dwi)
    os.truncate(add(root, "sub-4/dwi/sub-4", dwi), 2000)
    add(root, "sub-5/dwi/sub-5", dwi)
    for file in list(root.rglob("*.*")):
        file.with_name(f"._{file.name}").write_bytes(b"\0\5\26\7")
    calls = [subprocess.Popen(batch(root, out, "--density", "--participant-label", label)) for label in "1234"]
    return root, out, [call.wait(240) for call in calls]


def test_a_job_array_leaves_every_scan_in_the_tables(array):
    _, out, statuses = array
    assert statuses == [0, 0, 0, 1]
    scans = by_scan(out)
    assert [row["status"] for row in scans.values()] == ["ok", "ok", "skipped", "ok", "failed", "pending"]
    assert "cut off" in scans["sub-4"]["message"]
    assert {row["parameters"] for row in scans.values()} == {"job=run density=True method=paper mir=0.4 seeds=1", ""}
    assert list(by_scan(out, "measures.csv")) == [name for name, row in scans.items() if row["status"] == "ok"]
    assert list(out.rglob(".autovoi*")) == []


def test_the_output_passes_the_bids_validator(array):
    program = shutil.which("bids-validator-deno", path=Path(sys.executable).parent)
    if not program:
        pytest.skip("bids-validator-deno is not installed")
    done = subprocess.run([program, array[1], "--json"], capture_output=True, text=True, timeout=120)
    assert [issue for issue in json.loads(done.stdout)["issues"]["issues"] if issue["severity"] == "error"] == []
    assert done.returncode == 0
    assert (array[1] / "sub-1/dwi/sub-1_space-ACPC_seg-vois_desc-preproc_dseg.nii.gz").exists()


def test_a_rerun_of_one_subject_from_a_folder_of_its_own_keeps_the_others(array, tmp_path, cli, dwi):
    out = shutil.copytree(array[1], tmp_path / "out")
    add(tmp_path / "bids", "sub-4/dwi/sub-4", dwi)
    printed = cli("batch", tmp_path / "bids", out, *JOB, "--fix-gradients")
    assert [row["status"] for row in by_scan(out).values()] == ["ok", "ok", "skipped", "ok", "ok"]
    assert len(by_scan(out, "measures.csv")) == 4
    for text in (printed.err, (out / "index.html").read_text()):
        assert "not all made with the same parameters" in text
        assert "sub-4: job=run fix_gradients=True" in text


def test_a_batch_takes_each_scan_s_mrtrix_table(tmp_path, cli, dwi):
    table = np.column_stack([dwi.directions_ras, dwi.b_values])
    for label, name in (("1", "sub-1_dwi.b"), ("2", "scheme.txt")):
        bvec = add(tmp_path / "bids", f"sub-{label}/dwi/sub-{label}", dwi).with_name(f"sub-{label}_dwi.bvec")
        np.savetxt(bvec, np.loadtxt(bvec) * [[-1], [1], [1]])
        np.savetxt(bvec.with_name(name), table)

    def gradients_of(label):
        inputs = json.loads((tmp_path / f"out/sub-{label}/dwi/sub-{label}_run.json").read_text())["inputs"]
        return [Path(file["path"]).name for role, file in inputs.items() if role != "input"]

    cli("batch", tmp_path / "bids", tmp_path / "out", *JOB)
    assert gradients_of("1") == ["sub-1_dwi.b"] and gradients_of("2") == ["sub-2_dwi.bval", "sub-2_dwi.bvec"]
    cli("batch", tmp_path / "bids", tmp_path / "out", *JOB, "--grad", "scheme.txt", status=1)
    scans = by_scan(tmp_path / "out")
    assert gradients_of("2") == ["scheme.txt"] and scans["sub-2"]["status"] == "ok"
    assert "no file for --grad" in scans["sub-1"]["message"]


def test_one_file_name_in_two_sessions_is_two_scans_and_a_misplaced_file_is_refused(tmp_path, dwi):
    for prefix in ("sub-1/ses-a/dwi/sub-1", "sub-1/ses-b/dwi/sub-1", "sub-2/dwi/sub-1", "sub-3/dwi/sub-3"):
        add(tmp_path, prefix, dwi)
    add(tmp_path, "sub-3/dwi/sub-3", dwi, ".nii")
    scans = {scan.name: scan for scan in find_scans(tmp_path)}
    assert list(scans) == ["sub-1_ses-a", "sub-1_ses-b", "sub-2", "sub-3"]
    with pytest.raises(InputError, match="is named sub-1 but lies in the folder sub-2"):
        scans["sub-2"].check()
    scans["sub-3"].check()
    add(tmp_path, "sub-3/dwi/sub-3", dwi.padded((1, 0, 0), (0, 0, 0)), ".nii")
    with pytest.raises(InputError, match="names the same scan"):
        scans["sub-3"].check()


@pytest.mark.skipif(sys.platform == "win32", reason="uses signals")
def test_ctrl_c_reaches_the_workers_too_and_leaves_true_tables(array, tmp_path):
    process = subprocess.Popen(
        batch(array[0], tmp_path / "out"),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    done = process.stdout.readline().partition(":")[0]
    os.killpg(process.pid, signal.SIGINT)
    error = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "Traceback" not in error
    assert by_scan(tmp_path / "out")[done]["status"] == "ok"


def test_a_ctrl_c_that_a_library_swallowed_still_ends_the_batch(array, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(interrupts, "pressed", threading.Event())
    interrupts.pressed.set()
    assert "cancelled" in cli("batch", array[0], tmp_path / "out", *JOB, status=130).err
    assert by_scan(tmp_path / "out")["sub-5"]["status"] == "pending"
