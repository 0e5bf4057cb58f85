"""Registration beside ANTs and greedy, from files and on one thread: ``python -m Testing.benchmarks.deformation``.

Install the extra ``peers``, or set PATCHSYNTH_ANTS_PYTHON to an interpreter that has it. Name peers to run only those.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk

import patchsynth as ps
from Testing.benchmarks.common import print_table, stopwatch
from Testing.benchmarks.fusion import WHOLE_BRAIN, mean_dice, scored_labels

PAIRS = (("targets/1003", "atlases/1010"), ("targets/1128", "atlases/1014"))


def ours(fixed, moving, labels, folder):
    with stopwatch() as elapsed:
        scans = ({"T1": ps.read_volume(path)} for path in (fixed, moving))
        transform = ps.register(*scans, options=ps.RegistrationOptions(threads=1)).transform
    grid = sitk.ReadImage(fixed)
    sitk.WriteImage(
        sitk.Resample(sitk.ReadImage(labels), grid, transform, sitk.sitkNearestNeighbor), folder / "labels.nii"
    )
    geometry = grid.GetSize(), grid.GetOrigin(), grid.GetSpacing(), grid.GetDirection()
    field = sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat32, *geometry)
    sitk.WriteImage(field, folder / "warp.nii.gz")
    return elapsed.cpu


def peer(name, *arguments):
    python = os.environ.get("PATCHSYNTH_ANTS_PYTHON", sys.executable)
    command = [python, Path(__file__).with_name("registration_peer.py"), name, *arguments]
    environment = os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1"}
    return float(subprocess.run(command, env=environment, capture_output=True, check=True).stdout.split()[-1])


def folded_percent(path, brain):
    field = sitk.ReadImage(path)
    along_axes = sitk.GetArrayFromImage(field) @ np.reshape(field.GetDirection(), (3, 3)) / field.GetSpacing()
    slopes = np.array([[part[brain] for part in np.gradient(along_axes[..., n])] for n in (2, 1, 0)])
    return 100 * float(np.mean(np.linalg.det(slopes.T + np.eye(3)) <= 0))


if __name__ == "__main__":
    rows = []
    for fixed, moving in PAIRS:
        files = [
            WHOLE_BRAIN / name for name in (f"{fixed}/T1.nii.gz", f"{moving}/T1.nii.gz", f"{moving}/labels.nii.gz")
        ]
        truth = ps.read_volume(WHOLE_BRAIN / fixed / "labels.nii.gz").array
        for name in ("PatchSynth", *(sys.argv[1:] or ("greedy", "SyN", "SyN-CC"))):
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                seconds = ours(*files, folder) if name == "PatchSynth" else peer(name, *files, folder)
                overlap = mean_dice(ps.read_volume(folder / "labels.nii").array, truth, scored_labels())
                rows.append((fixed, name, overlap, folded_percent(folder / "warp.nii.gz", truth > 0), seconds))
    print_table(("Fixed", "Program", "Dice", "Folded, % of the brain", "CPU s"), rows)
