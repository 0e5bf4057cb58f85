"""The working copy of the scans that the methods fill."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..patches.lanes import LANES


class Canvas:
    """Volumes on one grid as flat float32 rows, NaN where nothing is known, inside a border of NaN.

    A voxel is one number, its *position*, and a neighbour is that number plus an offset. The border lets kernels
    read a whole patch around any voxel of the image, and a whole run of lanes beyond it, without checks.
    """

    def __init__(self, volumes: Sequence[np.ndarray], border: Sequence[int] | np.ndarray) -> None:
        self.start = np.maximum(border, 1).astype(np.int64)
        self.stop = self.start + volumes[0].shape
        self.shape = tuple(int(n) for n in self.stop + self.start + (0, 0, LANES))
        self.strides = np.array([self.shape[1] * self.shape[2], self.shape[2], 1])
        self.faces = np.concatenate([self.strides, -self.strides])
        self.bounds = np.array([self.start, self.stop, self.strides])
        self._inside = tuple(slice(a, b) for a, b in zip(self.start, self.stop, strict=True))
        self.voxels = np.full((len(volumes), int(np.prod(self.shape))), np.nan, np.float32)
        for row, volume in zip(self.voxels, volumes, strict=True):
            self.image(row)[...] = volume

    def image(self, row: np.ndarray) -> np.ndarray:
        """A row as a 3D view without the border."""
        return row.reshape(self.shape)[self._inside]

    def row(self, image: np.ndarray, border: float = 0) -> np.ndarray:
        """A 3D array of the image's shape as a row."""
        row = np.full(self.voxels.shape[1], border, image.dtype)
        self.image(row)[...] = image
        return row

    def indices(self, positions: np.ndarray) -> np.ndarray:
        """The (k, j, i) of positions, border included."""
        return np.column_stack(np.unravel_index(positions, self.shape))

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
