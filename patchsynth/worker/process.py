"""The child process that runs Slicer's jobs, one at a time, and stays alive between them. Private.

The two sides share a private folder. The client writes ``N.job`` there and the line ``N`` to standard input; the worker
appends to ``progress`` and answers with ``N.result``. A higher N supersedes the running job at its next progress
report. The worker ends when standard input closes, so it never outlives Slicer.
"""

from __future__ import annotations

import faulthandler
import importlib
import inspect
import json
import os
import pickle
import queue
import shutil
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import warmup
from ..errors import PatchSynthError
from ..progress import ProgressCallback

if TYPE_CHECKING:
    from ..volume import Volume

_announcing = threading.Lock()


@dataclass(frozen=True)
class Reply:
    """A job's value, or the message that says why there is none."""

    value: Any = None
    error: str = ""
    details: str = ""


class _Superseded(BaseException):
    """Not an Exception, so that a job's own error handling lets it through."""


def serve(folder: Path) -> None:
    faulthandler.enable()
    requests: queue.SimpleQueue[int] = queue.SimpleQueue()
    # On Windows, loading a DLL hangs while another thread reads descriptor 0, so read from a copy.
    commands = os.fdopen(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        for line in commands:
            requests.put(int(line))
        shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _answer(folder, requests.get(), requests)


def _answer(folder: Path, number: int, requests: queue.SimpleQueue[int]) -> None:
    job, partial = folder / f"{number}.job", folder / "partial"

    def announce(fraction: float | None, message: str) -> None:
        with _announcing, open(folder / "progress", "a", encoding="ascii") as file:
            print(json.dumps([number, fraction, message]), file=file)

    def report(fraction: float, message: str = "") -> None:
        if not requests.empty():
            raise _Superseded
        announce(float(fraction), message)

    try:
        if requests.empty() and job.exists():
            write_message(partial, _run(job, report, lambda: announce(None, warmup.MESSAGE)))
            partial.replace(folder / f"{number}.result")
    except _Superseded:
        pass
    finally:
        job.unlink(missing_ok=True)


def _run(job: Path, report: ProgressCallback, on_compile: Callable[[], None]) -> Reply:
    try:
        name, args, kwargs = read_message(job)
        module, _, attribute = name.partition(":")
        function = getattr(importlib.import_module(module), attribute)
        if "progress" in inspect.signature(function).parameters:
            kwargs["progress"] = report
        # Jobs that have not loaded Numba must work without it.
        with warmup.on_compilation(on_compile) if "numba" in sys.modules else nullcontext():
            return Reply(function(*args, **kwargs))
    except (PatchSynthError, OSError) as error:
        return Reply(error=str(error))
    except MemoryError:
        return Reply(error="There is not enough memory for this job. Use fewer atlases or a mask.")
    except Exception as error:
        return Reply(error=f"Unexpected {type(error).__name__}: {error}", details=traceback.format_exc())


def write_message(path: Path, message: object) -> None:
    with open(path, "wb") as file:
        pickle.dump(message, file, protocol=5)


def read_message(path: Path) -> Any:
    with open(path, "rb") as file:
        return pickle.load(file)


def warm_up(module: str, compile_too: bool, progress: ProgressCallback | None = None) -> None:
    """Do ahead of time what a first job would wait for: import its module and compile the kernels."""
    importlib.import_module(module)
    if compile_too and not warmup.is_compiled():
        warmup.compile_kernels(progress)


def save_report(path: str, result: Any, inputs: Mapping[str, Volume], mask: Volume | None) -> None:
    from ..io.write import write_outputs
    from ..report.jobs import html_report

    write_outputs([(path, html_report(result, inputs, mask).encode())])
