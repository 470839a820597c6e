"""Ctrl-C. Libraries may swallow its exception or turn it into another, so it is remembered as well."""

import signal
import sys
import threading
from typing import Any

pressed = threading.Event()


def _on_signal(_number: int, _frame: Any) -> None:
    pressed.set()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second one ends the process at once
    raise KeyboardInterrupt


def _on_unraisable(details: Any) -> None:
    if not pressed.is_set():
        sys.__unraisablehook__(details)


def listen() -> None:
    """For a process of our own. A shell's background job ignores Ctrl-C, and goes on doing so."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _on_signal)
        sys.unraisablehook = _on_unraisable


def ignore() -> None:
    """Once the work is over, there is nothing to cancel."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def check() -> None:
    if pressed.is_set():
        raise KeyboardInterrupt
