"""The tests that are marked `long`: checks on whole brains, which would take CI past its time."""

import subprocess
import sys
from pathlib import Path


def main() -> None:
    command = [sys.executable, "-m", "pytest", "-m", "long", "-n", "auto", "--maxprocesses", "4", "--dist", "loadfile"]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True)
