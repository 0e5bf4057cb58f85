"""The box of the image that one problem covers."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..preprocess.masks import dilated
from ..volume import Grid, bounding_box

_SHORT_ROW = 14


class Cutout:
    """The box around a mask, with a margin that may stick out of the image. ``start`` and ``shape`` are (k, j, i).

    Kernels work along rows. So if the mask is a thin sagittal slab and ``turnable``, k and i are exchanged.
    """

    def __init__(self, mask: np.ndarray, margin: np.ndarray, turnable: bool) -> None:
        low, high = np.array([(part.start, part.stop) for part in bounding_box(mask)]).T
        self.start, self.shape = low - margin, tuple((high - low + 2 * margin).tolist())
        self._margin = margin
        self.turned = turnable and bool(high[2] - low[2] < min(high[0] - low[0], _SHORT_ROW))
        low, high = np.maximum(self.start, 0), np.minimum(high + margin, mask.shape)
        self._in_image: tuple[Any, ...] = (..., *map(slice, low, high))
        self._in_part: tuple[Any, ...] = (..., *map(slice, low - self.start, high - self.start))

    def grid(self, whole: Grid) -> Grid:
        affine = whole.affine.copy()
        affine[:3, 3] = whole.to_world(self.start)
        return Grid(self.shape[::-1], affine[:, [2, 1, 0, 3]]) if self.turned else Grid(self.shape, affine)

    def of(self, image: np.ndarray, outside: float) -> np.ndarray:
        """This part of an image, whose last three axes are space."""
        part = np.full((*image.shape[:-3], *self.shape), outside, image.dtype)
        part[self._in_part] = image[self._in_image]
        return np.ascontiguousarray(self._turn(part))

    def around(self, mask: np.ndarray) -> np.ndarray:
        """The part's voxels within the margin of a mask of the image."""
        return dilated(self.of(mask, False), self._margin[::-1] if self.turned else self._margin)

    def put(self, part: np.ndarray, image: np.ndarray, where: np.ndarray) -> None:
        """Copy ``part`` back into the image, where a mask of the part holds."""
        np.copyto(image[self._in_image], self._turn(part)[self._in_part], where=self._turn(where)[self._in_part])

    def _turn(self, array: np.ndarray) -> np.ndarray:
        return array.swapaxes(-1, -3) if self.turned else array
