"""The outline of a skull-stripped brain, which a fill must neither bite into nor grow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..alignment.fields import along_axes, gaussian
from ..preprocess.foreground import reaching_edge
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
    axes = tuple(np.flatnonzero(np.array(image.shape) > 1).tolist())
    outer = reaching_edge(blank_region(is_blank & ~lesions, True), axes)
    outside = dilated(outer, 1) & is_blank & ~lesions
    if not (is_blank & lesions).any():
        return outside
    if (matrix := reflection()) is None:
        known = ~lesions[box]
        blur = gaussian(known.shape, _SMOOTH_MM / grid.spacing)
        tissue, weight = along_axes([known & ~outside[box], known], blur)
        sure, likely = tissue >= 0.9 * weight, tissue >= 0.3 * weight
    else:
        other = resample(Volume(outside, grid.affine), grid.crop(box), matrix, "nearest")
        margin = voxels_in(_ASYMMETRY_MM, grid)
        sure, likely = ~dilated(other, 2 * margin), dilated(~other, margin)
    inside, erased = lesions[box], lesions[box] & is_blank[box]
    labels = ndimage.label(inside, TOUCHING)[0][inside]
    zeroed = np.bincount(labels, erased[inside]) >= _ZEROED_SHARE * np.bincount(labels)
    erased[inside] &= ~np.where(zeroed[labels], likely[inside], sure[inside])
    if erased.any():
        part = bounding_box(erased, 1)
        seeds = outside[box][part]
        seeds |= ndimage.binary_propagation(seeds, mask=seeds | erased[part])
    return outside
