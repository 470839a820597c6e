"""Helper programs that can be cancelled."""

import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from autovoi.core.work import Work

NO_CONSOLE = getattr(subprocess, "CREATE_NO_WINDOW", 0)


def python_program() -> str:
    own = shutil.which("PythonSlicer") if "slicer" in sys.modules else None  # Slicer's own interpreter
    return own or sys.executable


def pip_command() -> list[str]:
    return [python_program(), "-m", "pip"]


def run_cancellable(command: list[str], work: Work) -> tuple[int, str]:
    """The exit status and all output of `command`. It is killed if the work is cancelled."""
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, creationflags=NO_CONSOLE)
        try:
            while True:
                try:
                    status = process.wait(0.1)
                    log.seek(0)
                    return status, log.read().decode(errors="replace")
                except subprocess.TimeoutExpired:
                    work.report()
        finally:
            process.kill()
            process.wait()


@contextmanager
def shielded_from_ctrl_c() -> Iterator[None]:
    """Python processes that are started here never hear Ctrl-C, so their parent can end them quietly.

    The parent hears it when the block ends.
    """
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
