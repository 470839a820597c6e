"""Runs benchmarks and prints Markdown tables: `python benchmarks/run.py [NAME ...]`. They need AUTOVOI_TEST_DATA."""

import importlib
import os
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
NAMES = (
    "checks",
    "headline",
    "peers",
    "budgets",
    "scaling",
    "panel",
    "accuracy",
    "priors",
    "profiles",
    "fibres",
    "cohort",
    "correction",
    "anatomy",
    "lesions",
    "trackers",
    "templates",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from: {', '.join(NAMES)}.")
    sys.path[1:1] = [str(ROOT / "Testing"), str(ROOT / "AutoVOISeeding")]
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    os.environ["AUTOVOI_CACHE"] = str(importlib.import_module("harness").SCRATCH / "cache")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(name).main()
