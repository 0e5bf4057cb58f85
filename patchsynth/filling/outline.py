"""The outline of a skull-stripped brain, which a fill must neither bite into nor grow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..preprocess.masks import blank_region, dilated, voxels_in
from ..preprocess.resample import resample
from ..volume import Grid, Volume, bounding_box
from .edits import TOUCHING

_NEAR_VOXELS, _SMOOTH_MM, _ASYMMETRY_MM, _ZEROED_SHARE = 4, 3.0, 2.0, 0.95


def erased_background(
    image: np.ndarray, lesions: np.ndarray, blank: float, grid: Grid, reflection: Callable[[], np.ndarray | None]
) -> np.ndarray | None:
    """The erased voxels around the brain, under the mask too; None if no lesion comes near any.

    A user may have zeroed a lesion, or a part of it. So what is blank under the mask still counts as brain where the
    tissue around it, or the other side, says so.
    """
    box = bounding_box(lesions, 2 * _NEAR_VOXELS)
    near = blank_region(np.where(lesions[box], np.nan, image[box]), blank) & dilated(lesions[box], _NEAR_VOXELS)
    if not near.any() or ((is_blank := image == blank) | lesions).all():
        return None
    pieces = ndimage.label(blank_region(np.where(lesions, np.nan, image), blank))[0]
    is_outer = np.zeros(pieces.max() + 1, bool)
    for axis in np.flatnonzero(np.array(image.shape) > 1):
        is_outer[pieces.take([0, -1], axis)] = True
    is_outer[0] = False
    outside = dilated(is_outer[pieces], 1) & is_blank & ~lesions
    if not (is_blank & lesions).any():
        return outside
    known = ~lesions[box]
    tissue, weight = (
        ndimage.gaussian_filter(m.astype(np.float32), _SMOOTH_MM / grid.spacing) for m in (known & ~outside[box], known)
    )
    sure, likely = tissue >= 0.9 * weight, tissue >= 0.3 * weight
    if (matrix := reflection()) is not None:
        other = resample(Volume(outside, grid.affine), grid.crop(box), matrix, "nearest")
        margin = voxels_in(_ASYMMETRY_MM, grid)
        sure, likely = ~dilated(other, 2 * margin), dilated(~other, margin)
    labels = ndimage.label(lesions[box], TOUCHING)[0]
    zeroed = np.bincount(labels.ravel(), is_blank[box].ravel()) >= _ZEROED_SHARE * np.bincount(labels.ravel())
    erased = lesions[box] & is_blank[box] & ~np.where(zeroed[labels], likely, sure)
    outside[box] = ndimage.binary_propagation(outside[box], mask=outside[box] | erased)
    return outside
