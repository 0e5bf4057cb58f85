"""Worker processes on this machine."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import suppress

from .subject import SubjectJob, SubjectOutcome, process

WORKER_DIED = "Its worker process died each time it was tried, perhaps for lack of memory."


def run_locally(tasks: Sequence[SubjectJob], workers: int) -> Generator[tuple[SubjectJob, SubjectOutcome], None, None]:
    """Each task with its outcome, as they finish. Closing the generator stops the workers.

    Each worker is a pool of its own: a crash breaks a whole pool, and on Windows one pool holds at most 61 workers.
    """
    waiting, others = deque((task, 0) for task in tasks), multiprocessing.active_children()
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future, tuple[ProcessPoolExecutor, SubjectJob, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                pool = idle.pop() if idle else ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start)
                task, crashes = waiting.popleft()
                with suppress(BrokenExecutor):  # It died while it was idle.
                    running[pool.submit(process, task)] = pool, task, crashes
                    continue
                waiting.appendleft((task, crashes))
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, task, crashes = running.pop(future)
                if not isinstance(future.exception(), BrokenExecutor):
                    idle.append(pool)
                    yield task, future.result()
                elif crashes:
                    yield task, SubjectOutcome(WORKER_DIED)
                else:
                    waiting.append((task, 1))
    finally:
        for worker in set(multiprocessing.active_children()) - set(others):
            worker.terminate()
            worker.join()


def _start() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the batch, which then stops its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
