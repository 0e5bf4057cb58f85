"""Lesion filling on real scans: ``python -m Testing.benchmarks.filling accuracy|speed|real|flags``.

``speed`` and ``flags`` need NiftySeg's ``seg_FillLesions`` on the PATH.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage

from patchsynth import FillOptions, Volume, fill_lesions, read_volume, write_volume
from patchsynth.cli.main import main
from patchsynth.volume import crop
from Testing.benchmarks.common import DATA, peak_memory_gb, print_table, stopwatch

TRANSPLANT = DATA / "ms-transplant"
SIZES = ("small", "medium", "large")
CONTRASTS = ("T1", "T2", "FLAIR")


def read(name, folder=TRANSPLANT):
    return read_volume(folder / f"{name}.nii.gz")


def rmse(filled, truth, inside):
    return float(np.sqrt(np.mean((filled.array[inside].astype(float) - truth.array[inside]) ** 2)))


def texture(filled, truth, inside):
    """The median absolute 6-neighbour Laplacian of the fill over that of the truth."""
    merged = np.where(inside, filled.array, truth.array)
    ours, true = (np.median(np.abs(ndimage.laplace(a.astype(np.float32))[inside])) for a in (merged, truth.array))
    return float(ours / true)


def accuracy():
    scans, rows, joint = [read(contrast) for contrast in CONTRASTS], [], []
    for size in SIZES:
        mask = read(f"mask-{size}")
        inside, fills = mask.array > 0, {"NiftySeg": read(f"niftyseg-T1-{size}")}
        for method in ("prados", "patch"):
            fills[method] = fill_lesions(scans[0], mask, FillOptions(method=method)).volumes[0]
        for name, filled in fills.items():
            error = rmse(filled, scans[0], inside)
            ratio = error / rmse(fills["NiftySeg"], scans[0], inside)
            rows.append((size, name, error, ratio, texture(filled, scans[0], inside)))
        for contrast, scan, together in zip(CONTRASTS, scans, fill_lesions(scans, mask).volumes, strict=True):
            apart = fill_lesions(scan, mask).volumes[0]
            errors = rmse(apart, scan, inside), rmse(together, scan, inside)
            joint.append((size, contrast, *errors, errors[1] / errors[0], texture(together, scan, inside)))
    print_table(("Mask", "Method, T1 alone", "RMSE", "Over NiftySeg's", "Texture"), rows)
    print_table(("Mask", "Contrast", "patch RMSE, apart", "Together", "Ratio", "Texture together"), joint)


def niftyseg(*arguments, output):
    """On one thread. It ends with status 0 even when it refuses its flags."""
    Path(output).unlink(missing_ok=True)
    subprocess.run(["seg_FillLesions", *arguments, "-o", output], check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    assert Path(output).exists()


def speed():
    """CPU seconds on one thread, from file to file: as a whole command, and in a process that has filled before."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        scan, lesions, output = (Path(name) / f"{file}.nii" for file in ("scan", "lesions", "filled"))
        write_volume(read("T1"), scan)
        for size in SIZES:
            write_volume(read(f"mask-{size}"), lesions)
            with stopwatch() as theirs:
                niftyseg("-i", scan, "-l", lesions, output=output)
            for method in ("prados", "patch"):
                flags = ["fill", f"--image={scan}", f"--mask={lesions}", f"--output={output}", f"--method={method}"]
                if size == SIZES[0]:
                    main(flags)  # Compiles or loads the kernels.
                with stopwatch() as warm:
                    main([*flags, "--threads=1"])
                with stopwatch() as whole:
                    subprocess.run([sys.executable, "-m", "patchsynth", *flags, "--threads=1"], check=True)
                rows.append((size, method, theirs.cpu, whole.cpu, theirs.cpu / whole.cpu, theirs.cpu / warm.cpu))
    print_table(("Mask", "Method", "NiftySeg, s", "Command, s", "Times as fast: command", "warm"), rows)


def real():
    """Real lesions, whose truth is unknown: is everything filled, and in how much memory?"""
    visits, rows = [DATA / "ms-longitudinal" / visit for visit in ("visit1", "visit2")], []
    cases = {
        "ms-heavy": [("T1", DATA / "ms-heavy")],
        "ms-longitudinal": [(contrast, visit) for visit in visits for contrast in ("T1", "FLAIR")],
    }
    for case, files in cases.items():
        images, masks = [read(*file) for file in files], [read("lesions", folder) for _, folder in files]
        with stopwatch() as elapsed:
            result = fill_lesions(images, masks)
        masked, unfilled = (sum(np.count_nonzero(v.array) for v in vs) for vs in (result.masks, result.unfilled))
        rows.append((case, len(images), masked, unfilled, elapsed.cpu, peak_memory_gb()))
    print_table(("Case", "Volumes", "Masked voxels", "Unfilled", "CPU s", "Peak GB so far"), rows)


def flags():
    """``patchsynth seg_FillLesions`` against the program itself, on a block of two contrasts with their own masks."""
    block, rows = np.s_[60:124, 70:134, 30:94], []
    first, second = (crop(read(contrast), block) for contrast in ("T1", "T2"))
    lesions = np.zeros(first.array.shape, bool)
    lesions[26:38, 26:38, 26:38] = np.linalg.norm(np.indices((12, 12, 12)) - 5.5, axis=0) < 3
    arrays = {
        "3D": (first.array, lesions),
        "4D": (np.array([first.array, second.array]), np.array([lesions, np.roll(lesions, 2, axis=1)])),
    }
    cases = [
        "",
        "-dil 1",
        "-match 0.8 -cwf 1",
        "-search 0.8",
        "-smo 0.5 -size 2",
        "-2D",
        "-2D -match 0",
        "-mask MASK",
        "-other",
    ]
    with tempfile.TemporaryDirectory() as name:
        scan, mask, allowed, theirs, ours = (f"{name}/{file}.nii" for file in "abcde")
        write_volume(Volume(first.array > 300, first.affine), allowed)
        for kind, extra in [*(("3D", case) for case in cases), ("4D", "")]:
            for array, path in zip(arrays[kind], (scan, mask), strict=True):
                write_volume(Volume(array, first.affine), path)
            arguments = ["-i", scan, "-l", mask, *(allowed if word == "MASK" else word for word in extra.split())]
            niftyseg(*arguments, output=theirs)
            assert main(["seg_FillLesions", *arguments, "-o", ours]) == 0
            wanted, got = read_volume(theirs).array, read_volume(ours).array
            changed = (wanted != arrays[kind][0]) | (got != arrays[kind][0])
            rows.append((kind, extra, int(changed.sum()), float(np.mean(np.abs(wanted - got)[changed] < 0.01))))
    print_table(("Image", "Flags", "Voxels filled", "Share within 0.01 of NiftySeg"), rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, speed, real, flags)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
