"""How numba compiles the kernels: cached on disk, releasing the GIL, with no reordered arithmetic."""

import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from autovoi.core import compiling

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-add is the only liberty: more would let a fibre depend on its place in a vector register.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_OF_A_HELPER = OPTIONS | {"forceinline": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}


class _Announcer(event.Listener):
    depth = 0  # numba compiles one kernel at a time, with its helpers nested inside

    def on_start(self, _event: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            compiling.active.set()
            for listener in list(compiling.listeners):
                listener()

    def on_end(self, _event: Any) -> None:
        self.depth -= 1
        if not self.depth:
            compiling.active.clear()


event.register("numba:compile", _Announcer())


class _ForgivingCache(FunctionCache):
    """A cache that is damaged, full or read-only means compiling without it."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba's own method first imports all of its compiler, which takes half a second. Loading needs none of it.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(Exception):
                self.flush()  # a new index, so that the next run has a cache again
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def inline(function: F) -> F:
    """A helper that is compiled into the kernels that call it. Python cannot, which spares compiling a wrapper."""
    return cast(F, numba.njit(**_OF_A_HELPER)(function))


def summing(function: F) -> F:
    """A helper that may add up its terms in any order, and so in vectors. On one machine that order is fixed."""
    return cast(F, numba.njit(**_OF_A_HELPER | {"fastmath": {"contract", "reassoc"}})(function))


def kernel(*uses: Any) -> Callable[[F], F]:
    """An entry point called from Python. `uses` names the other modules whose helpers it calls.

    numba checks only the kernel's own file for changes, so their checksum goes into its cache name.
    """

    def compile_lazily(function: F) -> F:
        if uses:
            checksum = zlib.crc32(b"".join(Path(inspect.getfile(module)).read_bytes() for module in uses))
            function.__qualname__ += f"_{checksum:08x}"
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(function)
        with suppress(RuntimeError, OSError):  # there is no writable cache folder
            dispatcher._cache = _ForgivingCache(function)  # what cache=True does, with numba's own class
        return cast(F, dispatcher)

    return compile_lazily
