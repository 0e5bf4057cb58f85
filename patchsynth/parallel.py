"""Threads for the jobs.

Kernels are compiled with ``nogil`` and run on a Python pool rather than with Numba's ``parallel``: they compile faster,
need no threading layer (macOS has only one that aborts on concurrent use), and Ctrl-C and progress work between tasks.
Tasks are cut the same way at any thread count, and BLAS stays on one thread, so results do not depend on the count.
"""

from __future__ import annotations

import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from .limits import usable_cores
from .progress import Progress

Item = TypeVar("Item")
Result = TypeVar("Result")


class _Team(NamedTuple):
    """The threads that are at work, and whether the present one is among them."""

    pool: ThreadPoolExecutor
    size: int
    is_member: bool


_threads: ContextVar[int | None] = ContextVar("threads", default=None)
_team: ContextVar[_Team | None] = ContextVar("team", default=None)


def thread_count() -> int:
    """It is 1 within a task."""
    return _threads.get() or usable_cores()


def one_thread() -> None:
    """Keep the work of this thread on it."""
    _threads.set(1)


@contextmanager
def job_threads(count: int | None) -> Iterator[None]:
    """Run a job on ``count`` threads. None keeps the enclosing job's count, or takes all cores."""
    from threadpoolctl import threadpool_limits

    token = _threads.set(count or _threads.get())
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        _threads.reset(token)


@contextmanager
def _teamed() -> Iterator[_Team | None]:
    """The team that is at work, or else a new one; None for one thread."""
    size = thread_count()
    if _team.get() or size == 1:
        yield _team.get()
        return

    def join() -> None:
        one_thread()
        _team.set(_Team(pool, size, True))

    pool = ThreadPoolExecutor(size, initializer=join)
    token = _team.set(_Team(pool, size, False))
    try:
        yield _team.get()
    finally:
        _team.reset(token)
        pool.shutdown(cancel_futures=True)


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], progress: Progress | None = None
) -> list[Result]:
    """``function`` of each item, in order. A call from within a task gets the help of threads that fall idle."""
    tasks, report, results = list(items), progress or Progress(), []
    report(0.0)
    with _teamed() as team:
        if team and team.is_member and len(tasks) > 1:
            return _shared(function, tasks, team)
        futures = [team.pool.submit(function, task) for task in tasks] if team and len(tasks) > 1 else []
        try:
            for result in (future.result() for future in futures) if futures else map(function, tasks):
                results.append(result)
                report(len(results) / len(tasks))
        finally:
            _withdraw(futures)
    return results


def _shared(function: Callable[[Item], Result], tasks: list[Item], team: _Team) -> list[Result]:
    """A member of the team works through the tasks, and never waits for a helper that has not begun."""
    waiting, results, errors = deque(enumerate(tasks)), dict[int, Result](), dict[int, Exception]()

    def work() -> None:
        while not errors:
            try:
                number, task = waiting.popleft()
            except IndexError:
                return
            try:
                results[number] = function(task)
            except Exception as error:
                errors[number] = error

    reference = weakref.ref(work)  # A call for help stays in the pool's queue, and must not keep the arrays alive.
    helpers = [team.pool.submit(lambda: (own := reference()) and own()) for _ in tasks[1 : team.size]]
    work()
    _withdraw(helpers)
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(tasks))]


def together(*steps: Callable[[], Any]) -> list[Any]:
    """The results of steps that do not depend on each other."""
    return parallel_map(lambda step: step(), steps)


@contextmanager
def meanwhile(step: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Begin a step beside what follows, and give a function for its result. With one thread, that function runs it."""
    unclaimed, outcome = threading.Lock(), Future[Result]()

    def begin() -> None:
        if unclaimed.acquire(blocking=False):  # Whoever comes first does the work.
            try:
                outcome.set_result(step())
            except BaseException as error:
                outcome.set_exception(error)

    def result() -> Result:
        begin()
        return outcome.result()

    with _teamed() as team:
        futures = [team.pool.submit(begin)] if team else []
        try:
            yield result
        finally:
            _withdraw(futures)


def _withdraw(futures: list[Future[Any]]) -> None:
    """Cancel the tasks that have not begun, and wait for the others."""
    wait([future for future in futures if not future.cancel()])
