"""The default method: patches for every lesion, within the brain's outline, and the other side for a large one."""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from ..preprocess.masks import blank_value, voxels_in
from ..progress import Progress
from ..volume import Volume, bounding_box
from . import patch
from .extent import large_lesions
from .options import FillOptions
from .outline import erased_background
from .result import GUESS, OTHER_SIDE, SURROUNDINGS
from .scans import Fill, Scans

_AROUND_MM, _MOST_UNSHOWN_ML = 15.0, 5.0


def fill(scans: Scans, options: FillOptions, progress: Progress) -> list[Fill]:
    """Fill each image in turn. The last axis must run left to right."""
    count = len(scans.lesions)
    return [_fill_image(scans, index, options, progress.part(index, count)) for index in range(count)]


def _fill_image(scans: Scans, index: int, options: FillOptions, progress: Progress) -> Fill:
    image, lesions, grid = scans.images[index], scans.lesions[index], scans.grid
    if not lesions.any():
        return Fill(image)
    large = large_lesions(lesions, grid.spacing)

    @functools.cache
    def reflection() -> np.ndarray | None:
        if not (large and options.mirror and scans.search_mask is None):
            return None
        from .mirror import reflection_of  # Registration takes longer to import than small lesions take to fill.

        return reflection_of(Volume(scans.healthy(index), grid.affine))

    blank = blank_value(np.where(lesions, np.nan, image) if large else image)
    outside = erased_background(image, lesions, blank, grid, reflection)
    inner = scans
    if outside is not None:
        images, masks = list(scans.images), list(scans.lesions)
        images[index], masks[index] = np.where(outside, np.float32(np.nan), image), lesions & ~outside
        inner = replace(scans, images=images, lesions=masks)
    first = patch.fill_image(inner, index, options, progress.span(0, 0.4 if large else 1))
    filled, sources = np.where(inner.lesions[index], first.image, image), []
    for number, voxels in enumerate(large):
        progress(0.4 + 0.6 * number / len(large), "Filling large lesions from the other side")
        lesion, shown = np.zeros(image.shape, bool), 0.0
        lesion[voxels] = inner.lesions[index][voxels]
        if lesion.any() and (matrix := reflection()) is not None:
            from .mirror import with_other_side

            box = bounding_box(lesion, voxels_in(_AROUND_MM, grid))
            whole = Volume(scans.healthy(index), grid.affine), Volume(inner.healthy(index), grid.affine)
            part, erased = Volume(filled[box], grid.crop(box).affine), lesion & False if outside is None else outside
            filled[lesion], shown = with_other_side(part, lesion[box], erased[box], whole, matrix)
        unshown_ml = (1 - shown) * np.count_nonzero(lesion) * grid.voxel_ml
        sources.append(
            (voxels, GUESS if unshown_ml > _MOST_UNSHOWN_ML else OTHER_SIDE if shown > 0.5 else SURROUNDINGS)
        )
    return Fill(filled, first.notes, sources)
