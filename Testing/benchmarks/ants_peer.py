"""Runs ANTs for the fusion benchmark, in a process of its own, and prints the CPU seconds without its import.

python ants_peer.py fuse ARGUMENTS...                      antsJointFusion
python ants_peer.py pipeline TARGET DATABASE FOLDER        SyN of each atlas, then fusion, into FOLDER/labels.nii.gz
"""

import sys
import time
from pathlib import Path

import ants


def fuse(*arguments):
    if ants.internal.get_lib_fn("antsJointFusion")(list(map(str, arguments))):
        sys.exit("antsJointFusion failed")


def pipeline(target, database, folder):
    fixed, folder, arguments, labelled = ants.image_read(target), Path(folder), [], 0
    for atlas in sorted(Path(database).iterdir()):
        moving, labels = (ants.image_read(str(atlas / f"{name}.nii.gz")) for name in ("T1", "labels"))
        found = ants.registration(fixed, moving, "SyN", outprefix=str(folder / atlas.name), random_seed=1)
        labels = ants.apply_transforms(fixed, labels, found["fwdtransforms"], "genericLabel")
        labelled = labelled + labels.numpy()
        for flag, image in (("-g", found["warpedmovout"]), ("-l", labels)):
            arguments += [flag, folder / f"{atlas.name}{flag}.nii"]
            ants.image_write(image, str(arguments[-1]))
    ants.image_write(fixed.new_image_like((labelled > 0).astype("float32")), str(folder / "mask.nii"))
    fuse("-d", 3, "-t", target, *arguments, "-x", folder / "mask.nii", "-o", folder / "labels.nii.gz")


if __name__ == "__main__":
    start = time.process_time()
    {"fuse": fuse, "pipeline": pipeline}[sys.argv[1]](*sys.argv[2:])
    print(time.process_time() - start)
