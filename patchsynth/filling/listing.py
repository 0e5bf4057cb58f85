"""The lesions of a mask, one by one. Slicer's process imports this."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from ..io.tables import csv_bytes
from ..volume import Grid, bounding_box
from .edits import TOUCHING
from .result import Lesion


def list_lesions(mask: np.ndarray, grid: Grid) -> list[Lesion]:
    """The largest first."""
    return list(lesions_by_voxel(mask, grid).values())


def lesions_by_voxel(mask: np.ndarray, grid: Grid) -> dict[tuple[int, ...], Lesion]:
    """The largest first, each under the index of its first voxel."""
    if not mask.any():
        return {}
    box = bounding_box(mask)
    corner, labels = np.array([part.start for part in box]), ndimage.label(mask[box], TOUCHING)[0]
    lesions = {}
    for label, part in enumerate(ndimage.find_objects(labels), 1):
        voxels, start = np.argwhere(labels[part] == label), corner + [p.start for p in part]
        middle = voxels[((voxels - voxels.mean(axis=0)) ** 2).sum(axis=1).argmin()]
        right, front, top = grid.to_world(middle + start).tolist()
        lesions[tuple((voxels[0] + start).tolist())] = Lesion(len(voxels) * grid.voxel_ml, (right, front, top))
    return dict(sorted(lesions.items(), key=lambda item: -item[1].volume_ml))


def lesions_csv(lesions: Iterable[Lesion]) -> bytes:
    rows = [
        (number, round(ml, 4), *(round(mm, 1) for mm in position), source)
        for number, (ml, position, source) in enumerate(lesions, 1)
    ]
    return csv_bytes([("lesion", "mL", "R", "A", "S", "filled from"), *rows])
