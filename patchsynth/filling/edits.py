"""Refilling only what an edit of the mask touched. Slicer's process imports this; `refill` runs in the worker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..progress import Progress, ProgressCallback
from ..volume import Box, Volume, bounding_box
from .options import FillOptions
from .result import Lesion

TOUCHING = np.ones((3, 3, 3), bool)
"""Voxels that share a face, an edge or a corner are one lesion."""


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A part of an image, all its lesions there, and those of them that are to be filled."""

    image: Volume
    lesions: np.ndarray
    wanted: np.ndarray


def touched_lesions(lesions: np.ndarray, changed: np.ndarray) -> tuple[Box, np.ndarray]:
    """The lesions that hold or adjoin a changed voxel, as a box and a mask of it. There must be a changed voxel."""
    around, margin = bounding_box(changed), 8
    while True:
        box = tuple(
            slice(max(s.start - margin, 0), min(s.stop + margin, n)) for s, n in zip(around, lesions.shape, strict=True)
        )
        labels, count = ndimage.label(lesions[box], TOUCHING)
        chosen = np.zeros(count + 1, bool)
        chosen[labels[ndimage.maximum_filter(changed[box], 3)]] = True
        chosen[0] = False
        touched = chosen[labels]
        cut = any(
            (part.start > 0 and touched.take(0, axis).any()) or (part.stop < size and touched.take(-1, axis).any())
            for axis, (part, size) in enumerate(zip(box, lesions.shape, strict=True))
        )
        if not cut:
            return box, touched
        margin *= 3


class Refilled(NamedTuple):
    """For each excerpt, the values of its wanted voxels and its lesions."""

    values: list[np.ndarray]
    lesions: list[tuple[Lesion, ...]]
    warnings: list[str]


def refill(groups: list[list[Excerpt]], options: FillOptions, progress: ProgressCallback | None = None) -> Refilled:
    """The excerpts of a group are filled together."""
    from .job import as_stored, fill_lesions

    values, lesions, warnings = done = Refilled([], [], [])
    for number, group in enumerate(groups):
        images = [
            Volume(np.where(e.lesions & ~e.wanted, np.float32(np.nan), e.image.array), e.image.affine, e.image.name)
            for e in group
        ]
        masks = [Volume(e.wanted, e.image.affine) for e in group]
        result = fill_lesions(images, masks, options, progress=Progress(progress).part(number, len(groups)))
        values += [as_stored(v.array[e.wanted], e.image) for e, v in zip(group, result.volumes, strict=True)]
        lesions += result.lesions
        # Warnings about a fill start with the image's name. Those about the masks made here would only confuse.
        warnings += [text for text in result.warnings if text.startswith(tuple(f"{i.name}: " for i in images))]
    return done
