"""The working copy of the scans that the methods fill."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..box import PaddedBox
from ..patches.lanes import LANES


class Canvas(PaddedBox):
    """The padded box around whole images of one grid, with ``voxels``: each as a flat row, NaN where nothing is known.

    ``bounds`` has the first index of the image, the one after its last, and the strides.
    """

    def __init__(self, volumes: Sequence[np.ndarray], border: Sequence[int] | np.ndarray) -> None:
        super().__init__((slice(None),) * 3, volumes[0].shape, np.maximum(border, 1).astype(np.int64), LANES)
        self.faces = np.concatenate([self.strides, -self.strides])
        self.bounds = np.array([-self.start, volumes[0].shape - self.start, self.strides])
        self.voxels = np.empty((len(volumes), self.size), np.float32)
        for row, volume in zip(self.voxels, volumes, strict=True):
            self.of(volume, np.nan, row.reshape(self.shape))

    def image(self, row: np.ndarray) -> np.ndarray:
        """A row as a 3D view without the margin."""
        return row.reshape(self.shape)[self.in_box]

    def neighbour_mean(self, row: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """The mean of the known face neighbours; NaN if there is none."""
        around = row[positions + self.faces[:, np.newaxis]]
        with np.errstate(invalid="ignore"):
            return np.nansum(around, axis=0) / np.isfinite(around).sum(axis=0, dtype=np.float32)

    def close_gaps(self, row: np.ndarray, positions: np.ndarray) -> int:
        """The last resort: give unknown voxels their neighbours' mean, from the rim inward. Returns how many."""
        left = gaps = positions[np.isnan(row[positions])]
        while left.size:
            row[left] = means = self.neighbour_mean(row, left)
            if np.isnan(means).all():
                break
            left = left[np.isnan(means)]
        return gaps.size - left.size
