"""Rigid alignment between visits."""

from __future__ import annotations

import numpy as np

from ..preprocess.affine import register_volumes
from ..progress import Progress
from ..volume import Volume
from .masks import lesion_mask
from .options import FillOptions


def align_to_first(
    images: list[Volume], masks: list[Volume], options: FillOptions, progress: Progress
) -> list[np.ndarray]:
    """For each image, the RAS matrix from the first image's space to its own. A lone mask is that of the first."""
    poses = [np.eye(4) for _ in images]
    if not options.align or len(images) == 1:
        return poses
    fixed = _without_lesions(images[0], masks[0], options)
    for index, image in enumerate(images[1:], 1):
        progress((index - 1) / (len(images) - 1))
        moving = _without_lesions(image, masks[index], options) if len(masks) > 1 else _first_frame(image)
        poses[index] = register_volumes(fixed, moving, "rigid").matrix
    return poses


def _first_frame(image: Volume) -> Volume:
    return Volume(image.array[(0,) * (image.array.ndim - 3)], image.affine, image.name)


def _without_lesions(image: Volume, mask: Volume, options: FillOptions) -> Volume:
    """What lies under a mask must not move the alignment, so it is hidden as missing data."""
    lesion = lesion_mask(mask, image, options)[0][0]
    return Volume(np.where(lesion, np.float32(np.nan), _first_frame(image).array), image.affine, image.name)
