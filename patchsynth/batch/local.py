"""Worker processes on this machine. Unlike the standard pools, this one outlives a worker that crashes."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from .subject import Outcome, Task, process

WORKER_DIED = "Its worker process died each time it was tried, perhaps for lack of memory."
_ATTEMPTS = 2


def run_locally(tasks: Sequence[Task], worker_count: int) -> Generator[tuple[Task, Outcome], None, None]:
    """Each task with its outcome, as they finish. Closing the generator stops the workers."""
    waiting, attempts = deque(tasks), Counter[str]()
    context = multiprocessing.get_context("spawn")
    workers: dict[Any, Any] = {}  # each worker's process, by the connection to it
    busy: dict[Any, Task] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < worker_count:
                if not (idle := [connection for connection in workers if connection not in busy]):
                    ours, theirs = context.Pipe()
                    worker = context.Process(target=_serve, args=(theirs,), daemon=True)
                    worker.start()
                    theirs.close()
                    workers[ours], idle = worker, [ours]
                task = busy[idle[0]] = waiting.popleft()
                attempts[task.subject.name] += 1
                with suppress(OSError):  # a dead worker is noticed below
                    idle[0].send(task)
            connection: Any = wait(list(busy))[0]
            task = busy.pop(connection)
            try:
                outcome = connection.recv()
            except (EOFError, OSError):
                workers.pop(connection).join()
                if attempts[task.subject.name] < _ATTEMPTS:
                    waiting.append(task)
                    continue
                outcome = Outcome(WORKER_DIED)
            yield task, outcome
    finally:
        for worker in workers.values():
            worker.terminate()
            worker.join()


def _serve(connection: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the batch, which then stops its workers
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            connection.send(process(connection.recv()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
