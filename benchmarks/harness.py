"""Timing whole processes, and the inputs that several benchmarks share."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from support.data import gradient_files, scan_path

THREADS = 2
AUTOVOI = (sys.executable, "-m", "autovoi")
_scratch = tempfile.TemporaryDirectory(prefix="autovoi-benchmark-")
SCRATCH = Path(_scratch.name)


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str
    cpu_seconds: float


def process(*command: object, repeats: int = 3, **environment: object) -> Cost:
    """The median wall time and the peak memory of a command, each time with an empty registration cache."""
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory(dir=SCRATCH) as folder:
            variables = (
                os.environ | {"AUTOVOI_CACHE": folder} | {name: str(value) for name, value in environment.items()}
            )
            # A small parent in between, or the child's peak would start at this process's size.
            measured = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
            done = subprocess.run(measured, env=variables, cwd=SCRATCH, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stderr}")
        seconds, kilobytes, cpu_seconds = done.stdout.splitlines()[-1].split()
        costs.append(Cost(float(seconds), float(kilobytes) / 1024, done.stdout + done.stderr, float(cpu_seconds)))
    return Cost(
        statistics.median(c.seconds for c in costs),
        max(c.megabytes for c in costs),
        costs[-1].output,
        statistics.median(c.cpu_seconds for c in costs),
    )


_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, usage.ru_maxrss, usage.ru_utime + usage.ru_stime)
"""


def autovoi(*arguments: object, repeats: int = 3) -> Cost:
    return process(*AUTOVOI, *arguments, "--threads", THREADS, "--overwrite", repeats=repeats)


def mrtrix(*arguments: object, repeats: int = 3) -> Cost:
    return process(*arguments, "-nthreads", THREADS, "-force", "-quiet", repeats=repeats)


def timed(function: Callable[[], object], repeats: int = 3) -> float:
    """The median time of a call in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


@cache
def resampled_dwi(name: str, shape: tuple[int, int, int]) -> Path:
    """A real DWI on a grid of another size over the same field of view."""
    image, path = nib.load(scan_path(name)), SCRATCH / f"{name}_{shape[0]}.nii"
    source, zoom = np.asarray(image.dataobj), np.array(shape) / image.shape[:3]
    data = np.empty((*shape, source.shape[3]), np.int16, order="F")
    for volume in range(source.shape[3]):
        data[..., volume] = ndimage.zoom(source[..., volume], zoom, order=1, mode="nearest", grid_mode=True)
    nib.save(nib.Nifti1Image(data, image.affine @ nib.affines.from_matvec(np.diag(1 / zoom), (1 / zoom - 1) / 2)), path)
    for file, extension in zip(gradient_files(name), (".bvec", ".bval"), strict=True):
        path.with_suffix(extension).write_bytes(file.read_bytes())
    return path
