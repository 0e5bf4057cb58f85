"""Scores on the real data, for tests and benchmarks."""

import numpy as np
from scipy import ndimage

from patchsynth import metrics as scores
from patchsynth import read_volume


def dice(labels, truth, values=None):
    """The mean over ``values``, or over the non-zero labels of the truth."""
    values = np.unique(truth[truth > 0]) if values is None else values
    return float(np.mean([scores.dice(labels == value, truth == value) for value in values]))


def aligned_arguments(folder):
    """The arguments of antsJointFusion for the data set fusion-aligned, but for the output."""
    arguments = ["-d", "3", "-t", folder / "target.nii.gz", "-x", folder / "mask.nii.gz"]
    for atlas in sorted((folder / "atlases").iterdir()):
        arguments += ["-g", atlas / "T1.nii.gz", "-l", atlas / "labels.nii.gz"]
    return list(map(str, arguments))


def clear_of_faults(folder):
    """Mask voxels that no centre with a defective patch votes on: one that is blank or cut by the image's edge.

    This takes every candidate of the search into account, whether or not ANTs chose it.
    """
    mask = read_volume(folder / "mask.nii.gz").array > 0
    defective = ~ndimage.minimum_filter(np.ones(mask.shape, bool), 5, mode="constant")
    for file in folder.glob("atlases/*/T1.nii.gz"):
        image = read_volume(file).array
        defective |= ndimage.maximum_filter(image, 5) == ndimage.minimum_filter(image, 5)
    return mask & ~ndimage.maximum_filter(mask & ndimage.maximum_filter(defective, 7), 5)
