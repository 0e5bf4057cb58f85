"""Limits on the size of a job, well above real use. Limits on radii stand with the options."""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .errors import InputError

MAX_VOXELS = 2**31 - 1
MAX_ATLASES = 5000
MAX_TABLE_BYTES = 50_000_000

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SCHEDULER_LIMITS = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC", "OMP_NUM_THREADS")


class TooLittleMemoryError(InputError):
    """A refusal that is due to this machine, not to the scans."""


def usable_cores() -> int:
    """The machine's cores, or as many as a scheduler or a container has granted."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    granted = [int(text) for name in _SCHEDULER_LIMITS if (text := os.environ.get(name, "").strip()).isdecimal()]
    return min(filter(None, [cores or 1, *granted, _cpu_quota()]))


@functools.cache
def _cpu_quota(root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int | None:
    """The smallest quota of this process's control groups and their parents, in either version's files."""
    lines = membership.read_text().splitlines() if os.access(membership, os.R_OK) else []
    groups = [Path(line.split(":", 2)[2].lstrip("/")) for line in lines]
    quotas = []
    for folder in {Path(), *groups, *(parent for group in groups for parent in group.parents)}:
        for files in (
            [root / folder / "cpu.max"],
            [root / "cpu" / folder / f"cpu.cfs_{n}_us" for n in ("quota", "period")],
        ):
            with suppress(OSError, ValueError):  # No such file, or "max".
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                quotas += [math.ceil(quota / period)] * (quota > 0)
    return min(quotas, default=None)


@functools.cache
def memory_bytes() -> int:
    """The machine's memory, or the container's if that is less."""
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its own size first, then the physical memory
        return int(status[1]) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else sys.maxsize
    allowed = [Path(path).read_text().strip() for path in _CONTAINER_LIMITS if os.access(path, os.R_OK)]
    return min([os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *map(int, filter(str.isdigit, allowed))])


def require_memory(size_bytes: float, what: str) -> None:
    """Refuse, before it is allocated, something that memory cannot hold."""
    if size_bytes > (memory := memory_bytes()):
        raise TooLittleMemoryError(
            f"{what} needs {size_bytes / 1e9:.1f} GB of memory; this machine has {memory / 1e9:.1f} GB."
        )


def require_image_fits(shape: Sequence[int], bytes_per_voxel: int) -> int:
    """The size in bytes of the image that a header describes, if it is within the limits."""
    count, wording = math.prod(map(int, shape)), " x ".join(map(str, shape))
    if min(shape, default=0) < 1 or count > MAX_VOXELS:
        raise InputError(f"its header claims {wording} voxels, and an image may have from 1 to {MAX_VOXELS:,}.")
    require_memory(2 * count * bytes_per_voxel, f"an image of {wording} voxels")
    return count * bytes_per_voxel
