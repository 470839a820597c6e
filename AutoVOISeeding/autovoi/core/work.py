"""Threads, progress, cancellation and timing for one job."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ContextDecorator, contextmanager
from typing import Any, TypeVar

from autovoi.core.errors import Cancelled, InputError

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[str, float], None]
"""Called with a stage's name and its finished share, on the thread that started the job."""

_worker = threading.local()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(total: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover range(total)."""
    return [slice(start, min(start + size, total)) for start in range(0, total, size)]


class _OneBlasThread(ContextDecorator):
    """Keeps numpy's matrix library to one thread while chunks or a fit run, then gives the host its setting back.

    Its threads would compete with ours, which on a busy machine costs tenfold, and it rounds by their number.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._libraries: Any = None

    def __enter__(self) -> None:
        from threadpoolctl import ThreadpoolController  # Slicer uses `Work` to install it

        with self._lock:
            if not self._users:
                self._libraries = self._libraries or ThreadpoolController()
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


class Work:
    """Runs chunks on a thread pool, in named stages. Results never depend on the number of threads."""

    def __init__(self, threads: int | None = None, progress: Progress | None = None) -> None:
        if threads is not None and not 1 <= threads <= 1024:
            raise InputError(f"threads must be between 1 and 1024, not {threads}. Leave it out to use every core.")
        self.threads = threads or available_cores()
        self.seconds: dict[str, float] = {}
        self.progress = progress
        self._stage = ""
        self._fraction = 0.0

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Time a stage. A stage inside another counts as part of the outer one."""
        if self._stage:
            yield
            return
        self._stage, start = name, time.perf_counter()
        try:
            self.report(0.0)
            yield
            self.report(1.0)
        finally:
            self._stage = ""
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def report(self, fraction: float | None = None) -> None:
        """Tell the caller how far the stage is, and give it the chance to cancel."""
        abandoned = getattr(_worker, "abandoned", None)
        if abandoned is not None:
            if abandoned.is_set():
                raise Cancelled
            return
        self._fraction = self._fraction if fraction is None else fraction
        if self.progress and self._stage:
            self.progress(self._stage, self._fraction)

    @contextmanager
    def meanwhile(self, task: Callable[["Work"], object]) -> Iterator[None]:
        """Do `task` on the other cores, beside a block that leaves them idle. With one thread it follows the block."""
        if self.threads == 1 or hasattr(_worker, "abandoned"):
            yield
            task(self)
            return
        abandoned = threading.Event()

        def check(_stage: str, _fraction: float) -> None:
            if abandoned.is_set():
                raise Cancelled

        other = Work(self.threads - 1, check)
        with one_blas_thread, ThreadPoolExecutor(1, "autovoi") as pool:
            done = pool.submit(task, other)
            try:
                yield
                while not wait([done], timeout=0.1).done:
                    if self.progress:
                        self.progress(self._stage or other._stage or "Preparing", other._fraction)
            finally:
                abandoned.set()
        done.result()
        if not self._stage:
            self.seconds |= other.seconds

    def stream(self, function: Callable[[T], R], items: Sequence[T], *, counted: bool = True) -> Iterator[R]:
        """Yield `function` of each item in order, working only a few items ahead of the consumer."""
        with one_blas_thread:
            yield from self._run(function, items, 4 * self.threads, counted)

    def map(self, function: Callable[[T], R], items: Sequence[T], *, counted: bool = True) -> list[R]:
        """`function` of each item. With `counted`, the share of finished items is the stage's progress."""
        with one_blas_thread:
            return list(self._run(function, items, len(items), counted))

    def _run(self, function: Callable[[T], R], items: Sequence[T], ahead: int, counted: bool) -> Iterator[R]:
        if hasattr(_worker, "abandoned") or len(items) < 2:  # nested work stays on its own thread
            for item in items:
                self.report()
                yield function(item)
            return
        abandoned = threading.Event()
        pool = ThreadPoolExecutor(self.threads, "autovoi", lambda: setattr(_worker, "abandoned", abandoned))
        try:
            pending: deque[Future[R]] = deque(pool.submit(function, item) for item in items[:ahead])
            for index in range(len(items)):
                future = pending.popleft()
                while not future.done() and not wait([future], timeout=0.1).done:
                    self.report()
                if index + ahead < len(items):
                    pending.append(pool.submit(function, items[index + ahead]))
                self.report((index + 1) / len(items) if counted else None)
                yield future.result()
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
