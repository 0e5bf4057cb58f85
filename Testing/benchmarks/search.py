"""The patch search beside a direct Numba loop, with the vector instructions that it uses and its share of the peak.

``python -m Testing.benchmarks.search`` measures on this processor, then again with code compiled for AVX2 alone.
"""

import os
import re
import subprocess
import sys
import tempfile

import numpy as np
from numba import njit

from patchsynth import read_volume
from patchsynth.parallel import job_threads
from patchsynth.patches import search_kernel
from patchsynth.patches.lanes import LANES, splat, store
from patchsynth.patches.search import search, window_offsets

from .common import DATA, SCORED_SUBJECTS, print_table, stopwatch

RADIUS, REACH = 1, 4
OPERATIONS_PER_COMPARISON = 9
"""The least that separable sums need: a difference, a square, six additions and a minimum."""


@njit(fastmath=True)
def direct_search(target, atlas, centres):
    """The direct loop at its best: flat arrays, unsigned indices, and constant radii that let it unroll."""
    plane, row = target.shape[1] * target.shape[2], target.shape[2]
    target, atlas = target.ravel(), atlas.ravel()
    costs, best = np.empty(len(centres), np.float32), np.zeros(len(centres), np.int64)
    for n in range(len(centres)):
        centre, lowest = centres[n, 0] * plane + centres[n, 1] * row + centres[n, 2], np.float32(1e38)
        for dz in range(-REACH, REACH + 1):
            for dy in range(-REACH, REACH + 1):
                for dx in range(-REACH, REACH + 1):
                    shift, cost = dz * plane + dy * row + dx, np.float32(0)
                    for k in range(-RADIUS, RADIUS + 1):
                        for j in range(-RADIUS, RADIUS + 1):
                            for i in range(-RADIUS, RADIUS + 1):
                                at = centre + k * plane + j * row + i
                                difference = target[np.uint64(at)] - atlas[np.uint64(at + shift)]
                                cost += difference * difference
                    if cost < lowest:
                        lowest, best[n] = cost, shift
        costs[n] = lowest
    return costs, best


@njit
def _additions(count, step, out):
    """Six independent chains, which fit the registers of AVX2 and keep the adders busy; and six more of products."""
    by = splat(step)
    a, b, c, d, e, f = splat(1.0), splat(2.0), splat(3.0), splat(4.0), splat(5.0), splat(6.0)
    for _ in range(count):
        a, b, c, d, e, f = a + by, b + by, c + by, d * by, e * by, f * by
    store(out, 0, a + b + c + d + e + f)


def fastest(function, repeats):
    function()
    times = []
    for _ in range(repeats):
        with stopwatch() as elapsed:
            function()
        times.append(elapsed.wall)
    return min(times)


def measure():
    def padded(subject, name):
        return np.pad(read_volume(DATA / "ixi-aligned" / subject / f"{name}.nii.gz").array, RADIUS + REACH)

    target, brain = padded(SCORED_SUBJECTS[0], "T1").astype(np.float32), padded(SCORED_SUBJECTS[0], "mask") > 0
    others = sorted(folder.name for folder in (DATA / "ixi-aligned").iterdir())[1:]
    atlases = np.array([padded(subject, "T1") for subject in others], np.float32)[:, None]
    whole, offsets = np.pad(np.ones(np.array(brain.shape) - 10, bool), 5), window_offsets((REACH,) * 3)
    peak = 6 * LANES * 10**8 / fastest(lambda: _additions(10**8, 1.0, np.zeros(LANES, np.float32)), 3)

    centres = np.argwhere(brain)
    direct = len(centres) * len(offsets) / fastest(lambda: direct_search(target, atlases[0, 0], centres), 2)
    found = search(target[None], atlases[:1], brain, (RADIUS,) * 3, offsets)
    np.testing.assert_allclose(found.cost.ravel(), direct_search(target, atlases[0, 0], centres)[0], rtol=1e-3)
    rows = [("direct loop, 1 thread", direct / 1e9, "1", "", "")]
    for name, mask in (("brain mask", brain), ("whole image", whole)):
        rates = []
        for threads in (1, 2):
            with job_threads(threads):
                seconds = fastest(lambda m=mask: search(target[None], atlases, m, (RADIUS,) * 3, offsets), 4)
            rates.append(np.count_nonzero(mask) * len(offsets) * len(atlases) / seconds)
        share = OPERATIONS_PER_COMPARISON * rates[0] / peak
        rows.append(
            (
                f"search, {name}",
                rates[0] / 1e9,
                f"{rates[0] / direct:.1f}",
                f"{rates[1] / rates[0]:.2f}",
                f"{share:.0%}",
            )
        )
    print_table(("", "G comparisons/s", "times the direct loop", "2 threads / 1", "share of peak"), rows)
    print(f"Measured peak: {peak / 1e9:.0f} G float32 additions or products a second on one thread.")
    code = "".join(search_kernel._scan.inspect_asm().values())
    counts = {kind: len(re.findall(rf"v(?:add|sub|mul|fmadd\d+)ps.*%{kind}", code)) for kind in ("zmm", "ymm", "xmm")}
    scalar = len(re.findall(r"v?(?:add|sub|mul|fmadd\d+)ss", code))
    print(f"Floating-point instructions in the scan: {counts} packed, {scalar} scalar.\n", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["once"]:
        measure()
    else:
        for title, settings in (
            ("This processor", {}),
            ("AVX2 only", {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}),
        ):
            print(f"{title}:\n", flush=True)
            with tempfile.TemporaryDirectory() as fresh:  # cached code cannot be inspected
                environment = os.environ | settings | {"NUMBA_CACHE_DIR": fresh}
                subprocess.run([sys.executable, "-m", __spec__.name, "once"], env=environment, check=True)
