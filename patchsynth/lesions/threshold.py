"""From a lesion probability to a mask. Slicer's process imports this, for the sensitivity slider."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..filling.edits import TOUCHING
from ..volume import Volume, bounding_box, grid_of
from .options import SuggestOptions

_CONVINCING = 0.6
"""Healthy brains have a few doubtful spots too. They are marked only if some lesion is at least this probable."""


def suggested_mask(probability: Volume, options: SuggestOptions) -> np.ndarray:
    mask = probability.array > 1 - options.sensitivity
    if mask.any():
        box = bounding_box(mask)
        labels = ndimage.label(mask[box], TOUCHING)[0]
        mask[box] &= (np.bincount(labels.ravel()) * grid_of(probability).voxel_ml >= options.smallest_ml)[labels]
    needed = _CONVINCING * min((1 - options.sensitivity) / (1 - SuggestOptions().sensitivity), 1)
    return mask & (probability.array[mask].max(initial=0) >= needed)
