"""Compiling ahead, in an empty cache."""

import os
import subprocess
import sys

import pytest

from support.data import scan_path

WARM_UP = """
import re
from autovoi.cli import warm_up
from autovoi.core import filters, interpolation, work
from autovoi.preprocess import resampling
from autovoi.tracking import loop

warm_up.of_tracts(work.Work(1))
tracking = list(loop._loops.values())
warm_up.of_scans_and_vois(work.Work(1))
for kernel in (*tracking, filters._correlate, interpolation._sample, resampling._resample):
    code = kernel.inspect_llvm(kernel.signatures[0])
    print(kernel.__name__, bool(re.search(r"fmul [a-z ]*<(vscale x )?\\d+ x (float|double)>", code)))
"""


@pytest.mark.long
def test_the_warm_up_leaves_nothing_to_compile_and_the_hot_kernels_have_vector_instructions(tmp_path):
    def python(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels"), "AUTOVOI_CACHE": str(tmp_path)}
        return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True)

    hot = ("_follow", "_correlate", "_sample", "_resample")
    assert python("-c", WARM_UP).stdout.splitlines() == [f"{name} True" for name in hot]
    printed = python("-m", "autovoi", "tracts", scan_path("sample"), "--only", "CST", "-o", tmp_path / "out").stderr
    assert "Tracking each tract" in printed and "Compiling" not in printed
