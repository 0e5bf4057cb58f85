"""Loading or compiling the default method's kernels while the scans are being prepared."""

from __future__ import annotations

import subprocess
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ...kernels import awaits_caching
from ...parallel import one_thread, thread_count
from ...patches.search_kernel import search_tiles
from ...progress import Progress
from ..methods import joint
from ..options import SynthesisOptions
from .problem import Problem, Scale

_started = threading.Event()


@contextmanager
def rehearsing(options: SynthesisOptions) -> Iterator[None]:
    """Once in a process, and only with a thread to spare."""
    if options.method != "joint" or thread_count() == 1 or _started.is_set():
        yield
        return
    _started.set()
    with _in_another_process() if awaits_caching(search_tiles) else _in_a_thread():
        yield


@contextmanager
def _in_a_thread() -> Iterator[None]:
    with ThreadPoolExecutor(1, initializer=one_thread) as pool:
        rehearsal = pool.submit(_rehearse)
        yield
        rehearsal.result()


@contextmanager
def _in_another_process() -> Iterator[None]:
    """A process compiles one kernel at a time, and preparing needs its own. If the other fails, this one compiles."""
    child = None
    if Path(sys.executable or "").name.lower().startswith("python"):  # An embedding program may name itself there.
        code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as own; own.one_thread(); own._rehearse()"
        with suppress(OSError):
            child = subprocess.Popen(
                [sys.executable, "-c", code, *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
    try:
        yield
        if child:
            child.wait()
    finally:
        if child:
            child.kill()
            child.wait()


def _rehearse() -> None:
    mask, images = np.pad(np.ones((2, 2, 2), bool), 6), np.random.default_rng(0).random((2, 3, 14, 14, 14), np.float32)
    problem = Problem(
        source=images[0, :1] + 1,
        atlases=images,
        target=1,
        atlas_numbers=np.arange(2),
        mask=mask,
        wanted=mask,
        brain=mask,
        scale=Scale(np.ones(3), 1.0, mask.shape),
    )
    joint.estimate(problem, SynthesisOptions(), Progress())
