"""Runs benchmarks, prints their tables, and fails if one misses a figure of the manual. They need AUTOVOI_TEST_DATA.

python benchmarks/run.py [NAME | NAME.PART ...]
"""

import importlib
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import figures

FOLDER = Path(__file__).resolve().parent
NAMES = sorted(file.stem for file in FOLDER.glob("*.py") if "\ndef main()" in file.read_text("utf-8"))


def benchmark(name: str) -> Callable[[], None]:
    """A part is one of the functions that a benchmark's `main` calls."""
    module, _, part = name.partition(".")
    if module not in NAMES:
        sys.exit(f"Unknown benchmark {module}. Choose from: {', '.join(NAMES)}.")
    function = getattr(importlib.import_module(module), part or "main", None)
    if function is None:
        sys.exit(f"The benchmark {module} has no part {part}. See main() in benchmarks/{module}.py.")
    return function


def main(names: list[str]) -> None:
    for name, function in [(name, benchmark(name)) for name in names]:
        print(f"\n## {name}", flush=True)
        wall, cpu = time.perf_counter(), sum(os.times()[:4])
        function()
        print(f"\nThat took {time.perf_counter() - wall:.0f} s, and {sum(os.times()[:4]) - cpu:.0f} CPU seconds.")
    if figures.MISSED:
        advice = "Mend the product, or correct the manual. Its times are those of the machine in performance.md."
        sys.exit("\n".join(["\nMissed:", *(f"- {line}" for line in figures.MISSED), advice]))


if __name__ == "__main__":
    sys.path[1:1] = [str(FOLDER.parent / "Testing"), str(FOLDER.parent / "AutoVOISeeding")]
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    os.environ["AUTOVOI_CACHE"] = str(importlib.import_module("harness").SCRATCH / "cache")
    main(sys.argv[1:] or NAMES)
