"""Compiling the kernels ahead of the first job. Numba caches them, so this is paid once per installation."""

from __future__ import annotations

import hashlib
import importlib.metadata
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from .progress import Progress, ProgressCallback

MESSAGE = "Compiling for this computer (once per installation)"


def _marker() -> Path:
    """A file in the cache, named after this copy of the code and what compiles it."""
    from .io.cache import cache_folder

    sources = sorted(Path(__file__).parent.rglob("*.py"))
    identity = repr((sys.version, importlib.metadata.version("numba"), [(p, p.stat().st_mtime_ns) for p in sources]))
    return cache_folder() / "compiled" / hashlib.sha256(identity.encode()).hexdigest()[:32]


def is_compiled() -> bool:
    """Whether `compile_kernels` has run for this installation. Does not load Numba."""
    try:
        return _marker().exists()
    except ImportError:
        return False


def on_compilation(callback: Callable[[], None]) -> AbstractContextManager[object]:
    """Calls back whenever Numba has to compile within this block, which it does only for what it has not cached."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: object) -> None:
            callback()

        def on_end(self, _: object) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


def compile_kernels(progress: ProgressCallback | None = None) -> None:
    """Run each job on a tiny generated cohort."""
    import numpy as np

    import patchsynth as ps

    from .demo.cohort import make_database, make_subject
    from .synthesis.options import METHODS

    report = Progress(progress, message=MESSAGE)
    report(0.0)
    database, subject = make_database(3, 10.0, aligned=True), make_subject(0, 10.0, aligned=True)
    inputs, shape = {"T1": subject["T1"]}, subject["T1"].array.shape
    raw = {"T1": make_subject(0, 8.0)["T1"]}
    spot = np.zeros(shape, np.uint8)
    spot[tuple(slice(n // 2 - 1, n // 2 + 2) for n in shape)] = 1
    mask = ps.Volume(spot, subject["T1"].affine)

    def synthesize(method: str) -> Callable[[], object]:
        return lambda: ps.synthesize(
            inputs, database, "T2", ps.SynthesisOptions(method=method, aligned=True), mask=mask
        )

    def fill(method: str) -> Callable[[], object]:
        return lambda: ps.fill_lesions(subject["T1"], mask, ps.FillOptions(method=method))

    steps = [
        *map(synthesize, METHODS),
        *map(fill, ("patch", "prados")),
        lambda: ps.fuse(inputs, database, ps.FusionOptions(aligned=True, intensities=("T2",))),
        lambda: ps.fuse(raw, make_database(2, 8.0), ps.FusionOptions(bias_correction=False)),
        lambda: ps.register(raw, {"T1": make_subject(1, 8.0)["T1"]}),
    ]
    for n, step in enumerate(steps):
        step()
        report((n + 1) / len(steps))
    with suppress(OSError):  # without a cache, the next start only checks again
        _marker().parent.mkdir(parents=True, exist_ok=True)
        _marker().touch()
