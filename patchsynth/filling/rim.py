"""Finding the rim of a lesion: the voxels just outside its mask that are still partly lesion.

The fill must not continue that rim inward, so it is left out of the matching. A rim also shows that the mask covers a
lesion in tissue, and no ventricle or sulcus, so the fill's core can start at the intensity of the tissue around it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..parallel import parallel_map
from ..preprocess.foreground import pieces
from .canvas import Canvas

LOOK_OUT_VOXELS = 4
_FLAT = 0.7  # Of the median change further out.
_CHANCE, _CHANCE_OF_FEW = 0.15, 5.5
_WIDE_BALANCE = 0.8


@dataclass(frozen=True, eq=False)
class Rim:
    """``positions`` lie outside the mask but are partly lesion; ``is_wide`` if they would show after the fill.

    ``core`` is what lies deep in the lesions that have a rim, and ``levels`` the intensity of the tissue around each.
    """

    positions: np.ndarray
    is_wide: bool
    core: np.ndarray
    levels: np.ndarray


def find_rim(canvas: Canvas, lesion: np.ndarray, holes: np.ndarray) -> Rim:
    """The rims of the lesions at ``holes``.

    Where a mask borders on uniform tissue, the image brightens towards it as often as it darkens. A lesion's balance
    is the difference of those two shares. If it is beyond chance, the voxels that slope with the majority, away from
    the level of the tissue around, are partly lesion. Others, such as a ventricle's wall, are kept. Only voxels outside
    the mask are read.
    """
    image, outward = canvas.voxels[0], canvas.faces[:, np.newaxis]
    labels = pieces(lesion)[lesion]
    first, second, third, fourth = (image[holes + (step + 1) * outward] for step in range(LOOK_OUT_VOXELS))
    slopes, change = np.sign(first - second), np.abs(second - fourth)
    clear = np.isfinite(first + third + change)
    if not clear.any():
        return Rim(holes[:0], False, holes[:0], image[:0])
    lesion_numbers, change = np.broadcast_to(labels, clear.shape)[clear], change[clear]
    count = int(labels.max())
    medians, levels = parallel_map(
        lambda values: np.asarray(ndimage.median(values, lesion_numbers, np.arange(count + 1))), (change, fourth[clear])
    )
    flat, level = change <= _FLAT * medians[lesion_numbers], levels[labels]
    faces = np.maximum(np.bincount(lesion_numbers[flat], minlength=count + 1), 1)
    balance = np.bincount(lesion_numbers[flat], slopes[clear][flat], count + 1) / faces
    balance = np.where(np.abs(balance) > _CHANCE + _CHANCE_OF_FEW / np.sqrt(faces), balance, 0)[labels]
    in_first = (slopes * balance > 0) & ((first - level) * balance > 0)
    in_second = in_first & (np.abs(balance) >= _WIDE_BALANCE) & ((second - level) * balance > 0)
    in_rim = np.zeros(len(image), bool)
    in_rim[(holes + outward)[in_first]] = in_rim[(holes + 2 * outward)[in_second]] = True
    core, unknown = np.flatnonzero(balance), in_rim | np.isnan(image)
    for offset in np.union1d(canvas.faces, canvas.faces + outward):
        core = core[unknown[holes[core] + offset]]
    return Rim(np.flatnonzero(in_rim), bool(in_second.any()), holes[core], level[core])
