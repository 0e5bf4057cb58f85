"""Threads for the jobs.

Kernels are compiled with ``nogil`` and run on a Python pool rather than with Numba's ``parallel``: they compile faster,
need no threading layer (macOS has only one that aborts on concurrent use), and Ctrl-C and progress work between tasks.
Tasks are cut the same way at any thread count, and ITK and BLAS stay on one thread, so results do not depend on it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from .limits import usable_cores
from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    return _threads.get() or usable_cores()


def one_thread() -> None:
    """Keep the work of this thread on it."""
    _threads.set(1)


@contextmanager
def job_threads(count: int | None) -> Iterator[None]:
    """Run a job on ``count`` threads. None keeps the enclosing job's count, or takes all cores."""
    import SimpleITK as sitk
    from threadpoolctl import threadpool_limits

    token = _threads.set(count or _threads.get())
    itk_threads = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(itk_threads)
        _threads.reset(token)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], progress: Progress | None = None
) -> list[Result]:
    """``function`` of each item, in order. A call from within a task runs on that task's thread."""
    tasks, report = list(items), progress or Progress()
    workers = min(thread_count(), len(tasks))
    pool = ThreadPoolExecutor(workers, initializer=one_thread) if workers > 1 else None
    results = []
    try:
        report(0.0)
        for result in (pool.map if pool else map)(function, tasks):
            results.append(result)
            report(len(results) / len(tasks))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return results
