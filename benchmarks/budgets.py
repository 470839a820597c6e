"""Time and memory of single steps, each also as a multiple of MRtrix's `dwi2tensor` on the siemens scan."""

import sys

import numpy as np

import autovoi as engine
from autovoi.io.tractograms.fibres import write_fibres
from figures import cost, documented
from harness import AUTOVOI, SCRATCH, THREADS, autovoi, mrtrix, process, resampled_dwi, timed
from support.data import gradient_files, scan, scan_path

_REGISTER = """
import sys, autovoi
from autovoi.tracts.references import Reference, register
from autovoi.core.work import Work
register(*(Reference.of("", autovoi.load(path).dti) for path in sys.argv[1:]), "tensor", Work(2))
"""


def _split_and_merge() -> dict[str, float]:
    """Seconds, in this process."""
    dti, seconds, recounts = engine.load(resampled_dwi("siemens", (192, 192, 55))), {}, []
    for method, title in (
        ("paper", "Split and merge, 192 x 192 x 55, paper"),
        ("refined", "the same, refined, with its deconvolution and probe fibres"),
    ):

        def fresh(method: str = method) -> None:
            dti.free()
            engine.find_vois(dti, method=method, threads=THREADS)

        seconds[title], counts = timed(fresh), iter(range(100, 110))
        recounts.append(timed(lambda m=method, c=counts: engine.find_vois(dti, method=m, count=next(c)).labels))
    return seconds | {"Another VOI count, either method": max(recounts)}


def main() -> None:
    siemens = scan_path("siemens")
    peer = mrtrix("dwi2tensor", siemens, "-fslgrad", *gradient_files("siemens"), "tensor.mif").seconds
    fibres = engine.track(scan("siemens"), seeds=1, min_length_mm=30)["fibres"].fibres
    write_fibres(SCRATCH / "many.tck", [fibres.take(np.arange(50_000) % len(fibres))], scan("siemens").stored)
    large = resampled_dwi("sample", (181, 217, 181))
    for warm in (
        ("tracts", siemens, "-o", "warm-tracts", "--only", "CC"),
        ("run", large, "-o", "warm", "--method", "paper", "--seeds", 1),
        ("cluster", "many.tck", "-o", "warm-clusters"),
    ):
        autovoi(*warm, repeats=1)
    costs = {
        "`autovoi --help`": process(*AUTOVOI, "--help", repeats=9),
        "`autovoi run`, the first run, compiling": process(
            *AUTOVOI, "run", siemens, "-o", "first", repeats=1, NUMBA_CACHE_DIR=SCRATCH / "kernels"
        ),
        "`autovoi run`, 181 x 217 x 181": autovoi("run", large, "-o", "run", repeats=1),
        "the same, `--method paper`": autovoi("run", large, "-o", "run", "--method", "paper", repeats=1),
        "`autovoi tracts`, with `--atlas landmarks`": autovoi(
            "tracts", siemens, "--atlas", "landmarks", "-o", "tracts"
        ),
        "One tensor registration, loading included": process(
            sys.executable, "-c", _REGISTER, siemens, scan_path("philips"), repeats=2
        ),
        "`autovoi cluster`, 50,000 fibres": autovoi("cluster", "many.tck", "-o", "clusters", repeats=1),
    }
    rows = [(name, cost(run.seconds), cost(run.megabytes), cost(run.seconds / peer)) for name, run in costs.items()]
    rows += [(name, cost(seconds), "", cost(seconds / peer)) for name, seconds in _split_and_merge().items()]
    documented(("Step", "Seconds", "Peak MB", "Times an unmasked `dwi2tensor`"), rows)
