"""Operations that run their heavy parts off the main thread.

An operation is a generator. It yields a function of a progress callback, and gets that function's result back.
Everything between the yields runs on the main thread and may touch MRML. A long change to the scene yields
`BREATHE` now and then, which gives the event loop a turn.
"""

import logging
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar

from autovoi.core.errors import Cancelled
from autovoi.core.work import Progress

T = TypeVar("T")
Steps = Generator[Callable[[Progress], Any] | None, Any, T]
BREATHE = None

# A cancelled step may still be compiling. The next waits for it, since both would use the scan's caches.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Watched:
    """A step, with a function that the main thread calls now and then while it runs."""

    step: Callable[[Progress], Any]
    watch: Callable[[], None]

    def __call__(self, progress: Progress) -> Any:
        return self.step(progress)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Slicer logs every library's debugging, through Qt, on whichever thread it comes from. numba's is megabytes."""
    is_from_step = _one_at_a_time.locked() and threading.current_thread() is not threading.main_thread()
    return record.levelno >= logging.WARNING or not (is_from_step or record.name.startswith("numba."))


class Job:
    """A running operation. Call `poll` from the main thread until it returns True, and then `result`.

    Attributes:
        stage: What it is doing now.
        fraction: The finished share of that stage, from 0 to 1.
        done: Whether it has finished, failed or been cancelled.
    """

    def __init__(self, steps: Steps[Any], check: Callable[[], None] = lambda: None) -> None:
        self.stage, self.fraction, self.done = "", 0.0, False
        self._steps, self._check = steps, check
        self._cancelled = threading.Event()
        self._thread: threading.Thread | None = None
        self._step: object = None
        self._breathing = False
        self._value: Any = None
        self._error: BaseException | None = None
        for handler in logging.getLogger().handlers:
            handler.addFilter(_is_worth_logging)  # which adds it only once

    def cancel(self) -> None:
        """Stop now. The scene keeps what the operation had finished, and nothing of the step that was running."""
        self.finishDrawing()
        if not self.done:
            self._cancelled.set()
            self._steps.close()
            self.done = True

    def finishDrawing(self) -> None:
        """Complete a change to the scene that is under way, so that no node is left half done."""
        while self._breathing:
            self._advance()

    def poll(self, seconds: float = 0.01) -> bool:
        """Wait a little, which is also what lets Python threads run while Qt idles. Returns `done`.

        Args:
            seconds: The longest wait for the worker thread.
        """
        deadline = time.monotonic() + seconds
        while not self.done:
            if self._thread is not None:
                self._thread.join(max(deadline - time.monotonic(), 0))
                if self._thread.is_alive():
                    if isinstance(self._step, Watched):
                        self._step.watch()
                    break
            self._advance()
            if time.monotonic() > deadline:
                break
        return self.done

    def result(self) -> Any:
        """Wait for the end. Returns what the operation returns, or raises what it raised or `Cancelled`."""
        try:
            while not self.poll(0.1):
                pass
        except KeyboardInterrupt:
            self.cancel()
        if self._cancelled.is_set():
            raise Cancelled
        if self._error is not None:
            raise self._error
        return self._value

    def _advance(self) -> None:
        """Run the generator to its next yield."""
        was_breathing, self._breathing, self._thread = self._breathing, False, None
        try:
            if not was_breathing:
                self._check()
            step = self._steps.send(self._value) if self._error is None else self._steps.throw(self._error)
        except StopIteration as end:
            self._value, self._error, self.done = end.value, None, True
        except Exception as error:
            self._steps.close()
            self._error, self.done = error, True
        else:
            self._value = self._error = None
            self._step, self._breathing = step, step is BREATHE
            if not self._breathing:
                self._thread = threading.Thread(target=self._work, args=(step,), name="AutoVOISeeding", daemon=True)
                self._thread.start()

    def _progress(self, stage: str, fraction: float) -> None:
        if self._cancelled.is_set():
            raise Cancelled
        self.stage, self.fraction = stage, fraction

    def _work(self, step: Callable[[Progress], Any]) -> None:
        with _one_at_a_time:
            try:
                self._progress(self.stage, self.fraction)
                self._value = step(self._progress)
            except Exception as error:
                self._error = error
