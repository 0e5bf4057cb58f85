"""Loading or compiling the default method's kernels while the scans are being prepared."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from ...parallel import one_thread, thread_count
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
    with ThreadPoolExecutor(1, initializer=one_thread) as pool:
        rehearsal = pool.submit(_rehearse)
        yield
        rehearsal.result()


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
