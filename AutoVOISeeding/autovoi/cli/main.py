"""The entry point: parse, run one command, and turn errors into one message and an exit status."""

import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from autovoi.cli import interrupts
from autovoi.cli.arguments import build_parser
from autovoi.cli.terminal import write
from autovoi.core.errors import InputError


def program() -> int:
    """`main` for a process of its own. Collecting garbage among the libraries' modules costs a fifth of a second
    at start-up and more at exit, so the collector is slowed and then left out."""
    gc.set_threshold(200_000)
    interrupts.listen()
    try:
        return main()
    finally:
        interrupts.ignore()
        for stream in (sys.stdout, sys.stderr):
            write("", stream)  # or Python complains at exit of what a closed pipe did not take
        gc.freeze()


def _run(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().read(sys.argv[1:] if argv is None else argv)
    # The kernels have their own threads; BLAS's would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    module, function = arguments.handler.split(":")
    return getattr(importlib.import_module(f"autovoi.cli.{module}"), function)(arguments) or 0


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _run(argv)
    except (KeyboardInterrupt, Exception) as error:
        if isinstance(error, KeyboardInterrupt) or interrupts.pressed.is_set():
            write("autovoi: cancelled. Earlier results are unchanged.\n", sys.stderr)
            return 130
        if isinstance(error, InputError):
            write(f"autovoi: error: {error}\n", sys.stderr)
        elif isinstance(error, MemoryError):
            write("autovoi: error: there is not enough memory. Use fewer seeds or a longer step.\n", sys.stderr)
        else:
            raise
    return 2
