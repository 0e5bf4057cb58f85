"""The decorator of every compiled kernel: Numba's, with a disk cache whose faults cost time and nothing else."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache

from .io.cache import cache_folder


class _ForgivingCache(FunctionCache):
    """Numba's own raises on a damaged entry and on a full disk."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """``njit`` without the global interpreter lock.

    It is cached where Numba can write, or else in our own cache. Failing both, each process compiles it anew.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(nogil=True, **options)(function)
        usual = numba.config.CACHE_DIR
        for folder in (lambda: usual, lambda: str(cache_folder() / "kernels")):
            with suppress(RuntimeError, OSError):
                numba.config.CACHE_DIR = folder()
                dispatcher._cache = _ForgivingCache(function)
                break
        numba.config.CACHE_DIR = usual
        return dispatcher

    return decorate
