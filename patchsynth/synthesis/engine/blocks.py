"""Synthesis for a scan that is finer than its database.

The atlases hold no detail below their own voxel size, so patches are matched on blocks of the subject's voxels. The
subject's finer detail is then carried into the result by the local slope of the target against the source, as in a
guided filter. That keeps the subject's edges, and takes a fraction of the time of matching every voxel.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...volume import Grid

_SLOPE_SIGMA = 1.0
_SLOPE_FLOOR = 0.1
"""Of the source's variance: where it varies less, its detail is mostly noise, and little is carried over."""
_DETAIL_SIGMA, _DETAIL_GAIN = 0.3, 2.0
"""The finest detail is mostly noise, and the rest is amplified, since voting has blurred the sulci."""


class Blocks:
    """A grid whose voxels are whole blocks of another's, as large as they can be without passing ``voxel_mm``."""

    def __init__(self, fine: Grid, voxel_mm: float) -> None:
        self._fine = fine
        self.factor = np.clip(np.floor(voxel_mm / fine.spacing + 0.35), 1, fine.shape).astype(int)
        affine = fine.affine.copy()
        affine[:3, :3] *= self.factor[::-1]
        affine[:3, 3] = fine.to_world((self.factor - 1) / 2)
        self.grid = Grid(tuple((-(-np.array(fine.shape) // self.factor)).tolist()), affine)
        self.coarser = bool(self.factor.max() > 1)

    def means(self, array: np.ndarray) -> np.ndarray:
        """Of each block's voxels that are not NaN."""
        if not self.coarser:
            return array
        known = np.isfinite(array)
        counts = self._sums(known)
        return self._sums(np.where(known, array, np.float32(0))) / np.where(counts > 0, counts, np.float32(np.nan))

    def any(self, mask: np.ndarray) -> np.ndarray:
        return self._sums(mask) > 0 if self.coarser else mask

    def _sums(self, array: np.ndarray) -> np.ndarray:
        total = np.zeros(self.grid.shape, np.float32)
        for corner in np.ndindex(*self.factor):
            part = array[tuple(slice(c, None, f) for c, f in zip(corner, self.factor, strict=True))]
            total[: part.shape[0], : part.shape[1], : part.shape[2]] += part
        return total

    def repeated(self, array: np.ndarray) -> np.ndarray:
        """Each fine voxel takes its block's value."""
        for axis, (n, f) in enumerate(zip(self._fine.shape, self.factor, strict=True)):
            array = array if f == 1 else array.take(np.arange(n) // f, axis - 3)
        return array

    def interpolated(self, array: np.ndarray) -> np.ndarray:
        """Linear between the blocks' centres, over the blocks that are not NaN; NaN in those that are."""
        if not self.coarser:
            return array
        known = np.isfinite(array)
        total, weight = self._linear(np.where(known, array, np.float32(0))), self._linear(known.astype(np.float32))
        return total / np.where(self.repeated(known), weight, np.float32(np.nan))

    def _linear(self, array: np.ndarray) -> np.ndarray:
        for axis, (n, f) in enumerate(zip(self._fine.shape, self.factor, strict=True)):
            if f > 1:
                position = np.clip((np.arange(n) - (f - 1) / 2) / f, 0, array.shape[axis] - 1)
                below = position.astype(int)
                share = np.expand_dims((position - below).astype(np.float32), [a for a in range(3) if a != axis])
                array = array.take(below, axis) * (1 - share) + array.take(below + 1, axis, mode="clip") * share
        return array

    def with_detail(self, value: np.ndarray, sources: Sequence[np.ndarray]) -> np.ndarray:
        """``value``, given on the blocks, on the fine grid of ``sources``."""
        if not self.coarser:
            return value
        known, fine = np.isfinite(value), self.interpolated(value)
        weight = np.maximum(ndimage.gaussian_filter(known.astype(np.float32), _SLOPE_SIGMA, truncate=2), 1e-6)

        def local_mean(array: np.ndarray) -> np.ndarray:
            return ndimage.gaussian_filter(np.where(known, np.nan_to_num(array), 0), _SLOPE_SIGMA, truncate=2) / weight

        for source in sources:
            coarse = np.where(known, self.means(source), np.nan)
            mean = local_mean(coarse)
            variance = np.maximum(local_mean(coarse**2) - mean**2, 0)
            slope = (local_mean(coarse * value) - mean * local_mean(value)) / (variance + _SLOPE_FLOOR)
            detail = np.nan_to_num(self._linear(slope) * (source - self.interpolated(coarse)))
            sigma = _DETAIL_SIGMA * (self.factor - 1).clip(0, 1) * self.factor
            fine += _DETAIL_GAIN / len(sources) * ndimage.gaussian_filter(detail, sigma, truncate=2)
        return fine
