import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from autovoi.cohort.bids import find_scans
from support import phantoms
from support.data import gradient_files, scan_path

JOB = ("--job", "run", "--method", "paper", "--mir", "0.4", "--seeds", "1", "--correct", "none")
INHERITING = ("sub-01/ses-a/dwi/sub-01_ses-a_run-1", "sub-03/dwi/sub-03")
WITH_GRADIENTS = ("sub-01/ses-b/dwi/sub-01_ses-b_run-1", "sub-02/dwi/sub-02")


def command(*arguments):
    return [sys.executable, "-m", "autovoi", "batch", *map(str, arguments)]


def batch(*arguments, status):
    done = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=240, check=False)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout


def results(folder):
    """Every file but the records and the index, which hold times; and those by name."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {
        str(f.relative_to(folder)): None
        if f.name.endswith(("_run.json", ".joined", ".gz", ".nrrd"))
        else f.read_bytes()
        for f in files
    }


def rows(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


def wait_for(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Coarse copies of the sample, of which two inherit their gradients and sub-03 is cut off."""
    root, dwi = tmp_path_factory.mktemp("bids"), phantoms.Dwi.read(scan_path("sample"), *gradient_files("sample"))
    dwi = replace(dwi, signal=dwi.signal[::2, ::2, ::2], affine=dwi.affine @ np.diag([2, 2, 2, 1]))
    for prefix in (*INHERITING, *WITH_GRADIENTS):
        (root / prefix).parent.mkdir(parents=True)
    for prefix in WITH_GRADIENTS:
        dwi.reordered((1, 0, 2), (1, 1, -1)).save(root, f"{prefix}_dwi", ".nii.gz")
    shared = dwi.save(root, extension=".nii.gz")
    for prefix in INHERITING:
        shutil.copyfile(shared, root / f"{prefix}_dwi.nii.gz")
    shared.unlink()
    os.truncate(root / "sub-03/dwi/sub-03_dwi.nii.gz", 10**5)
    return root


@pytest.fixture(scope="module")
def local(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local") / "out"
    batch(cohort, folder, *JOB, status=1)
    return folder


def test_one_bad_scan_is_recorded_first_and_the_rest_go_on(local):
    assert [(row["scan"], row["status"]) for row in rows(local / "scans.csv")][2:] == [
        ("sub-02", "ok"),
        ("sub-03", "failed"),
    ]
    measures = rows(local / "measures.csv")
    assert {(row["participant_id"], row["session"]) for row in measures} == {
        ("sub-01", "a"),
        ("sub-01", "b"),
        ("sub-02", ""),
    }
    assert all(
        (local / "sub-02" / "dwi" / row["file"]).exists() for row in measures if row["scan"] == "sub-02" and row["file"]
    )
    index = (local / "index.html").read_text()
    assert index.index("sub-03") < index.index('href="sub-01/ses-a/dwi/sub-01_ses-a_run-1_report.html"')
    assert json.loads((local / "dataset_description.json").read_text())["DatasetType"] == "derivative"


def test_a_rerun_skips_what_is_complete_and_redoes_what_changed(cohort, local, tmp_path):
    out = shutil.copytree(local, tmp_path / "out")
    next((out / "sub-01" / "ses-b").rglob("*.vtp")).write_bytes(b"")
    printed = batch(cohort, out, *JOB, "--participant-label", "01", "sub-02", "--jobs", 1, status=0)
    assert sorted(printed.splitlines()[:3]) == [
        "sub-01_ses-a_run-1: up to date",
        "sub-01_ses-b_run-1: done",
        "sub-02: up to date",
    ]
    assert results(out / "sub-01") == results(local / "sub-01")
    assert "sub-02: done" in batch(cohort, out, *JOB, "--planes", 10, "--participant-label", "02", status=0)


def test_a_scheduler_with_a_killed_worker_gives_the_same(cohort, local, tmp_path):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        process = subprocess.Popen(command(cohort, tmp_path / "out", *JOB, "--scheduler", cluster.scheduler_address))
        try:
            victim = cluster.workers[0]
            wait_for(lambda: cluster.scheduler.workers[victim.worker_address].processing, process)
            os.kill(victim.pid, signal.SIGKILL)
            assert process.wait(240) == 1
        finally:
            process.kill()
    assert results(tmp_path / "out") == results(local)


def test_a_killed_run_resumes_to_the_same(cohort, local, tmp_path):
    out = tmp_path / "out"
    process = subprocess.Popen(command(cohort, out, *JOB, "--jobs", 1), start_new_session=True)
    try:
        wait_for(lambda: list(out.glob("sub-*/**/.autovoi-partial-*/new")), process)
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    batch(cohort, out, *JOB, status=1)
    assert results(out) == results(local)


def test_inheritance_and_the_masks_of_derivatives(tmp_path):
    names = ["dwi.bval", "acq-hi_dwi.bval", "sub-1/sub-1_dwi.bvec", "sub-1/dwi/sub-1_acq-hi_run-2_dwi.bvec"]
    names += [
        f"sub-1/dwi/sub-1_{end}.nii.gz"
        for end in (
            "acq-hi_run-1_dwi",
            "acq-hi_run-2_dwi",
            "part-phase_dwi",
            "space-T1w_desc-preproc_dwi",
            "space-T1w_desc-brain_mask",
        )
    ]
    (tmp_path / "sub-1" / "dwi").mkdir(parents=True)
    for name in names:
        (tmp_path / name).touch()
    assert [[file.name for file in scan.companions().values()] for scan in find_scans(tmp_path)] == [
        ["acq-hi_dwi.bval", "sub-1_dwi.bvec"],
        ["acq-hi_dwi.bval", "sub-1_acq-hi_run-2_dwi.bvec"],
        ["dwi.bval", "sub-1_dwi.bvec", "sub-1_space-T1w_desc-brain_mask.nii.gz"],
    ]


def test_mistakes_are_caught_before_any_scan(tmp_path, cli):
    (tmp_path / "sub-1" / "dwi").mkdir(parents=True)
    nib.save(nib.Nifti1Image(np.zeros((2, 2, 2)), phantoms.affine_of((2, 2, 2))), tmp_path / "sub-1/dwi/sub-1_dwi.nii")
    assert "holds other data" in cli("batch", tmp_path, tmp_path, status=2).err
    assert (
        "no diffusion scan of sub-9" in cli("batch", tmp_path, tmp_path / "o", "--participant-label", 9, status=2).err
    )
    assert "has no sub-*" in cli("batch", tmp_path / "sub-1", tmp_path / "o", status=2).err
