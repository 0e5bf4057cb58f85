"""Runs a peer's registration on one thread, in a process of its own, and prints the CPU seconds without its import.

python registration_peer.py SyN|SyN-CC|greedy FIXED MOVING LABELS FOLDER

FOLDER gets the moved labels.nii and the warp.nii.gz.
"""

import importlib
import sys
import time


def syn(peer, fixed, moving, labels, folder, **settings):
    fixed, start = peer.image_read(fixed), time.process_time()
    found = peer.registration(fixed, peer.image_read(moving), "SyN", outprefix=f"{folder}/", **settings)
    print(time.process_time() - start)
    moved = peer.apply_transforms(fixed, peer.image_read(labels), found["fwdtransforms"], "nearestNeighbor")
    peer.image_write(moved, f"{folder}/labels.nii")
    peer.image_write(peer.image_read(found["fwdtransforms"][0]), f"{folder}/warp.nii.gz")


def syn_cc(*arguments):
    syn(*arguments, syn_metric="CC", syn_sampling=2, reg_iterations=(40, 20, 0))


def greedy(peer, fixed, moving, labels, folder):
    """With the settings of its quick start."""
    run, start = peer.Greedy3D().execute, time.process_time()
    pair = f"-threads 1 -V 0 -m NCC 2x2x2 -i {fixed} {moving} -n 100x50x10"
    run(f"{pair} -a -ia-image-centers -o {folder}/affine.mat")
    run(f"{pair} -it {folder}/affine.mat -o {folder}/warp.nii.gz")
    print(time.process_time() - start)
    maps = f"{folder}/warp.nii.gz {folder}/affine.mat"
    run(f"-threads 1 -V 0 -rf {fixed} -ri NN -rm {labels} {folder}/labels.nii -r {maps}")


if __name__ == "__main__":
    module = importlib.import_module("picsl_greedy" if sys.argv[1] == "greedy" else "ants")
    {"SyN": syn, "SyN-CC": syn_cc, "greedy": greedy}[sys.argv[1]](module, *sys.argv[2:])
