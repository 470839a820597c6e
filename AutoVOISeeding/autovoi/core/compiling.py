"""Whether numba is compiling, so that a first run can say why it is slow, and get help. It imports nothing heavy."""

import atexit
import os
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from autovoi.core.processes import NO_CONSOLE, python_program

NOTICE = "Compiling for this computer. This is done once, and takes up to half a minute."
active = threading.Event()
listeners: list[Callable[[], None]] = []
"""Called, on any thread, when a kernel starts to compile."""


def start_ahead(*, everything: bool = False) -> None:
    """Compile the kernels of named tracts, or `everything` usual, in a process that ends with this one at the latest.

    numba compiles one kernel at a time in each process. If the other fails, each is compiled when it is needed.
    """
    folders = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders)), "OPENBLAS_NUM_THREADS": "1"}
    command = [python_program(), "-P", "-m", "autovoi.cli.warm_up", *["everything"] * everything]
    nowhere = subprocess.DEVNULL
    with suppress(OSError):
        process = subprocess.Popen(
            command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=variables, creationflags=NO_CONSOLE
        )
        atexit.register(process.wait)  # the last to be registered runs first
        atexit.register(process.kill)
