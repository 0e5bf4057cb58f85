"""The lesions of a mask, one by one. Slicer's process imports this."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from ..io.tables import csv_bytes
from ..volume import Grid, bounding_box
from .edits import TOUCHING
from .result import Lesion


def list_lesions(
    mask: np.ndarray, grid: Grid, source: str = "", others: Iterable[tuple[tuple[np.ndarray, ...], str]] = ()
) -> list[Lesion]:
    """The largest first. ``others`` has the voxels and the source of each lesion whose source is not ``source``."""
    if not mask.any():
        return []
    box = bounding_box(mask)
    corner, labels = np.array([part.start for part in box]), ndimage.label(mask[box], TOUCHING)[0]
    sources = {labels[tuple(np.array([at[0] for at in voxels]) - corner)]: own for voxels, own in others}
    lesions = []
    for label, part in enumerate(ndimage.find_objects(labels), 1):
        voxels = np.argwhere(labels[part] == label)
        middle = voxels[((voxels - voxels.mean(axis=0)) ** 2).sum(axis=1).argmin()] + [p.start for p in part]
        right, front, top = grid.to_world(middle + corner).tolist()
        lesions.append(Lesion(len(voxels) * grid.voxel_ml, (right, front, top), sources.get(label, source)))
    return sorted(lesions, key=lambda lesion: -lesion.volume_ml)


def lesions_csv(lesions: Iterable[Lesion]) -> bytes:
    rows = [
        (number, round(ml, 4), *(round(mm, 1) for mm in position), source)
        for number, (ml, position, source) in enumerate(lesions, 1)
    ]
    return csv_bytes([("lesion", "mL", "R", "A", "S", "filled from"), *rows])
