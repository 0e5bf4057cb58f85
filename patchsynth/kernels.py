"""The decorator of every compiled kernel: Numba's, with a disk cache whose faults cost time and nothing else."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from .io.cache import cache_folder


class _ForgivingCache(FunctionCache):
    """Numba's own raises on a damaged entry and on a full disk."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own first imports all that it would need to compile, which takes half a second.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


inlined = numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", _nrt=False)
"""For a kernel's small helpers. They must not make arrays, since no references are counted, which would be slow."""


def awaits_caching(dispatcher: Any) -> bool:
    """Whether a kernel has yet to be compiled, and has a cache through which another process could provide it."""
    with suppress(Exception):
        return not dispatcher.signatures and not dispatcher._cache._cache_file._load_index()
    return False


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``njit`` without the global interpreter lock.

    It is cached where Numba can write, or else in our own cache. Failing both, each process compiles it anew.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        usual = numba.config.CACHE_DIR
        for folder in (lambda: usual, lambda: str(cache_folder() / "kernels")):
            with suppress(RuntimeError, OSError):
                numba.config.CACHE_DIR = folder()
                dispatcher._cache = _ForgivingCache(function)
                break
        numba.config.CACHE_DIR = usual
        return dispatcher

    return decorate
