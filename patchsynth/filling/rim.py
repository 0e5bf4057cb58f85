"""Finding the edge of a lesion that its mask leaves out, which a fill must not continue inward."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .canvas import Canvas

LOOK_OUT_VOXELS = 4
_FLAT = 0.7  # Of the median change further out.
_CHANCE, _CHANCE_OF_FEW = 0.15, 5.5
_WIDE_BALANCE, _WIDE_VOXELS = 0.8, 2


def unmasked_rim(canvas: Canvas, lesion: np.ndarray, holes: np.ndarray) -> tuple[np.ndarray, bool]:
    """The positions outside the mask that belong to a lesion's edge, and whether some edge is wide enough to see.

    Where a mask borders on uniform tissue, the image brightens towards it as often as it darkens. A lesion's balance
    is the difference of those two shares. If it is beyond chance, the voxels that slope with the majority are partly
    lesion; those against it, such as a ventricle's wall, are kept. Only voxels outside the mask are read.
    """
    image, outward = canvas.voxels[0], canvas.faces[:, np.newaxis]
    labelled, count = ndimage.label(lesion)
    labels = labelled[tuple((canvas.indices(holes) - canvas.start).T)]
    first, second, third, fourth = (image[holes + (step + 1) * outward] for step in range(LOOK_OUT_VOXELS))
    slopes, change = np.sign(first - second), np.abs(second - fourth)
    clear = np.isfinite(first + third + change)
    if not clear.any():
        return holes[:0], False
    owners, change = np.broadcast_to(labels, clear.shape)[clear], change[clear]
    flat = change <= _FLAT * np.asarray(ndimage.median(change, owners, np.arange(count + 1)))[owners]
    faces = np.maximum(np.bincount(owners[flat], minlength=count + 1), 1)
    balance = np.bincount(owners[flat], slopes[clear][flat], count + 1) / faces
    balance = np.where(np.abs(balance) > _CHANCE + _CHANCE_OF_FEW / np.sqrt(faces), balance, 0)[labels]
    wide = holes[np.abs(balance) >= _WIDE_BALANCE]
    for _ in range(_WIDE_VOXELS):
        wide = np.union1d(wide, wide + outward)
        wide = wide[np.isfinite(image[wide])]
    return np.union1d(wide, (holes + outward)[slopes * balance > 0]), wide.size > 0
