"""Whole commands beside an earlier release, in turns: ``python -m Testing.benchmarks.waits RELEASE_FOLDER PART...``.

RELEASE_FOLDER is a checkout of that release. Each side has a cache of its own, kept in --scratch if that is given.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import patchsynth as ps
from Testing.benchmarks.common import DATA, SCORED_SUBJECTS, print_table, stopwatch
from Testing.benchmarks.synthesis import finer, scan, write_copies

HEAD, IXI = DATA / "ixi-raw" / SCORED_SUBJECTS[0] / "T1.nii.gz", DATA / "ixi-raw"
BRAIN, BRAINS = DATA / "whole-brain/targets/1003/T1.nii.gz", DATA / "whole-brain/atlases"


def timed(command, folder=None, **environment):
    """Seconds, CPU seconds and peak GB."""
    start = time.perf_counter()
    child = subprocess.Popen(
        list(map(str, command)), cwd=folder, env=os.environ | environment, stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def run(side, *arguments, **environment):
    folder = given.release if side == "release" else Path(__file__).parents[2]
    environment = {"PATCHSYNTH_CACHE": str(scratch / side), "PYTHONPATH": str(folder)} | environment
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # An installed package has its bytecode.
    return timed([sys.executable, "-m", "patchsynth", *arguments], folder, **environment)


def synthesis(image=HEAD, database=IXI, *flags):
    return (
        "synthesize",
        f"--database={database}",
        f"--input=T1={image}",
        "--target=T2",
        f"--output={scratch}/T2.nii.gz",
        *flags,
    )


def compare(name, arguments, rounds=1, prepare=None):
    for side in ("release", "now") if prepare else ():
        run(side, *prepare)
    found = np.median([[run(side, *arguments) for side in ("release", "now")] for _ in range(rounds)], axis=0)
    return name, *found.ravel().tolist()


def first():
    """Nothing compiled, and nothing prepared. It leaves the caches for the other parts."""
    found = []
    for side in ("release", "now"):
        shutil.rmtree(scratch / side, ignore_errors=True)
        with tempfile.TemporaryDirectory() as kernels:
            found += run(side, *synthesis(), NUMBA_CACHE_DIR=kernels)
    return [("First synthesis", *found)]


def default():
    return [compare("Default synthesis", synthesis(), 7, synthesis(HEAD, IXI, "--preset=fast"))]


def unpaired():
    return [compare("unpaired", synthesis(HEAD, IXI, "--method=unpaired", f"--exclude={SCORED_SUBJECTS[0]}"))]


def preview():
    t1 = ps.read_volume(HEAD)
    region = np.zeros(t1.array.shape, np.uint8)
    region[int(np.nonzero(scan("ixi-raw", SCORED_SUBJECTS[0], "mask").array)[0].mean())] = 1
    ps.write_volume(ps.Volume(region, t1.affine), scratch / "region.nii")
    return [compare("First preview", synthesis(HEAD, IXI, f"--region={scratch}/region.nii"), 7)]


def copies(count, zoom):
    """The arguments for noisy copies of the atlases, without N4, so that preparing them is bearable."""
    database, image = scratch / f"{count}-{zoom}", scratch / f"T1-{zoom}.nii"
    if not database.exists():
        write_copies(database, count, zoom)
        ps.write_volume(finer(ps.read_volume(HEAD), zoom, 1), image)
    return synthesis(image, database, "--no-bias-correction", f"--max-atlases={count}")


def many():
    """Both columns are the present code: 20 atlases, then 200."""
    found = []
    for flags in (copies(20, 1), copies(200, 1)):
        run("now", *flags, "--method=polynomial")
        found += run("now", *flags)
    return [("20 atlases, then 200 (both now)", *found)]


def fine():
    return [compare("20 atlases at 1 mm", flags := copies(20, 2), prepare=(*flags, "--method=polynomial"))]


def fusion():
    flags = "fuse", f"--database={BRAINS}", f"--input=T1={BRAIN}", f"--labels={scratch}/labels.nii.gz"
    run("release", *flags, "--no-deformable", "--method=majority")
    shutil.rmtree(scratch / "release" / "deformations", ignore_errors=True)
    preparing = run("now", "database", "prepare", BRAINS)
    return [("Preparing, with the correction", "", "", "", *preparing), compare("Whole-brain fusion", flags)]


def threads():
    """The present code with its libraries loaded: on one thread and on two, seven times in turn."""
    patient, found = DATA / "ms-heavy", []
    jobs = {
        "synthesize": lambda n: ps.synthesize({"T1": HEAD}, IXI, "T2", ps.SynthesisOptions(threads=n)),
        "fuse": lambda n: ps.fuse({"T1": HEAD}, IXI, ps.FusionOptions(threads=n, correction=False)),
        "fuse at 1 mm": lambda n: ps.fuse({"T1": BRAIN}, BRAINS, ps.FusionOptions(threads=n, correction=False)),
        "fill": lambda n: ps.fill_lesions(patient / "T1.nii.gz", patient / "lesions.nii.gz", ps.FillOptions(threads=n)),
        "suggest": lambda n: ps.suggest_lesions(
            {name: patient / f"{name}.nii.gz" for name in ("FLAIR", "T1")}, options=ps.SuggestOptions(threads=n)
        ),
    }
    for name, job in jobs.items():
        job(2)
        times = {1: [], 2: []}
        for count in (1, 2) * 7:
            with stopwatch() as elapsed:
                job(count)
            times[count].append((elapsed.wall, elapsed.cpu))
        found.append((f"{name}: one thread, then two", *np.median(times[1], 0), "", *np.median(times[2], 0), ""))
        ratios = np.divide(times[1], times[2])[:, 0]
        print(f"{name}: two threads are {np.median(ratios):.2f} times as fast ({min(ratios):.2f} to {max(ratios):.2f})")
    return found


if __name__ == "__main__":
    parts = {part.__name__: part for part in (first, default, unpaired, preview, many, fine, fusion, threads)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--scratch", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = given.scratch or Path(temporary)
        scratch.mkdir(parents=True, exist_ok=True)
        rows = [row for name in given.parts for row in parts[name]()]
    print_table(("Wait", "Release: s", "CPU s", "GB", "Now: s", "CPU s", "GB"), rows)
