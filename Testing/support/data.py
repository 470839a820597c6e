"""Scans of real brains.

Every machine has "sample", which is downloaded, and "oblique", which is made from it. The vendors' own files are not
distributed: AUTOVOI_TEST_DATA names their folder, and the tests about them skip without it.
"""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import autovoi
from autovoi.core.work import Work
from autovoi.io.sample import sample_scan
from support import phantoms

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("AUTOVOI_TEST_DATA", ROOT / "test-data"))
SCANS = {
    "sample": "scans/sample/dwi.nii.gz",
    "siemens": "scans/siemens/dwi.nii.gz",
    "philips": "scans/philips/dwi.nii.gz",
    "straight": "scans/retest/straight.nii.gz",
    "tilted": "scans/retest/tilted.nii.gz",
}
_SCRATCH = tempfile.TemporaryDirectory()


def at_hand(*names):
    """Those of the vendors' scans that this machine has, for a test that runs on other scans anyway."""
    return [name for name in names if (DATA / SCANS[name]).exists()]


def data(relative):
    if not (DATA / relative).exists():
        pytest.skip(f"no test data: {relative} (set AUTOVOI_TEST_DATA)")
    return DATA / relative


@cache
def scan_path(name):
    if name == "oblique":
        sample = phantoms.Dwi.read(scan_path("sample"), *gradient_files("sample"))
        return phantoms.as_scanned(sample).save(Path(_SCRATCH.name))
    if name == "sample" and not (DATA / SCANS[name]).exists():
        try:
            return sample_scan(Work())
        except autovoi.InputError as error:
            pytest.skip(str(error))
    return data(SCANS[name])


def gradient_files(name):
    """(bvec, bval)"""
    path = scan_path(name)
    return tuple(next(path.parent.glob(f"{path.name.split('.')[0]}.{kind}*")) for kind in ("bvec", "bval"))


@cache
def scan(name):
    return autovoi.load(scan_path(name))


@cache
def uncorrected(name):
    """As the reference tracts were tracked. The correction moves the weighted volumes, philips' by some 6 mm."""
    return autovoi.load(scan_path(name), correct="none") if name in ("siemens", "philips") else scan(name)


def references(name):
    """Reference tract masks on the grid of `uncorrected(name)`."""
    files = sorted(data(f"scans/{name}/reference").glob("*.nii.gz"))
    return {f.name[:-7]: scan(name).stored.to_canonical(np.asarray(nib.load(f).dataobj) > 0) for f in files}


def mrtrix(*command):
    if not shutil.which(command[0]):
        pytest.skip("MRtrix is not installed")
    return subprocess.run([*map(str, command), "-quiet"], check=True, capture_output=True, text=True).stdout
