"""Rigid alignment between visits."""

from __future__ import annotations

import numpy as np

from ..alignment.affine import register_scans
from ..alignment.checks import mutual_slab_warnings
from ..preprocess.scan import Scan, separate_background
from ..progress import Progress
from ..volume import Volume, first_frame
from .masks import lesion_mask
from .options import FillOptions


def align_to_first(
    images: list[Volume], masks: list[Volume], options: FillOptions, progress: Progress
) -> tuple[list[np.ndarray], list[str]]:
    """For each image, the RAS matrix from the first image's space to its own; and warnings.

    A lone mask is that of the first.
    """
    poses, warnings = [np.eye(4) for _ in images], list[str]()
    if not options.align or len(images) == 1:
        return poses, warnings
    fixed = _without_lesions(images[0], masks[0], options)
    for index, image in enumerate(images[1:], 1):
        progress((index - 1) / (len(images) - 1))
        moving = _without_lesions(image, masks[index] if len(masks) > 1 else None, options)
        poses[index] = register_scans(fixed, moving, "rigid").matrix
        warnings += mutual_slab_warnings(fixed, moving, None, poses[index])
    return poses, warnings


def _without_lesions(image: Volume, mask: Volume | None, options: FillOptions) -> Scan:
    """What lies under a mask must not move the alignment, so it is hidden as missing data."""
    array = first_frame(image)
    if mask is not None:
        array = np.where(lesion_mask(mask, image, options)[0][0], np.float32(np.nan), array)
    return separate_background(Volume(array, image.affine, image.name))
