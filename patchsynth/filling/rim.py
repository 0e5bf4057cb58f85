"""Finding the edge of a lesion that its mask leaves out, which a fill must not continue inward."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .canvas import Canvas

RIM_VOXELS = 2
_MIN_FACES = 100
_MIN_AGREEMENT = 0.8


def unmasked_rim(canvas: Canvas, lesion: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """The positions around each lesion towards which the image brightens, or darkens, from nine sides in ten.

    Healthy anatomy around a mask slopes both ways. Only voxels outside the mask are read.
    """
    image = canvas.voxels[0]
    labels = ndimage.label(lesion)[0][tuple((canvas.indices(holes) - canvas.start).T)]
    outward = canvas.faces[:, np.newaxis]
    slopes = image[holes + outward] - image[holes + 2 * outward]
    faces = np.bincount(labels, np.isfinite(slopes).sum(axis=0))
    balance = np.bincount(labels, np.nansum(np.sign(slopes), axis=0))
    layer = holes[((faces >= _MIN_FACES) & (np.abs(balance) >= _MIN_AGREEMENT * faces))[labels]]
    for _ in range(RIM_VOXELS):
        layer = np.union1d(layer, layer + outward)
        layer = layer[np.isfinite(image[layer])]
    return layer
