"""What the benchmarks share. Run one from the repository's root: ``python -m Testing.benchmarks.search``."""

import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

DATA = Path(os.environ.get("PATCHSYNTH_DATA") or Path(__file__).resolve().parents[3] / "shared" / "data")
SCORED_SUBJECTS = ("IXI102", "IXI104", "IXI126", "IXI127", "IXI130")


def _cpu_seconds():
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


@contextmanager
def stopwatch():
    """Gives an object whose ``wall`` and ``cpu`` seconds, finished child processes included, are set at the end."""
    elapsed, wall, cpu = SimpleNamespace(), time.perf_counter(), _cpu_seconds()
    yield elapsed
    elapsed.wall, elapsed.cpu = time.perf_counter() - wall, _cpu_seconds() - cpu


def peak_memory_gb():
    """The most memory that this process has held."""
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)
