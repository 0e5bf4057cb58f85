"""A fine grid seen as blocks of its voxels."""

from __future__ import annotations

import numpy as np

from ...alignment.fields import along_axes, tents
from ...volume import Grid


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
        total, weight = along_axes([np.where(known, array, np.float32(0)), known], tents(self._fine, self.grid))
        return total / np.where(self.repeated(known), weight, np.float32(np.nan))

    def sharply_interpolated(self, array: np.ndarray) -> np.ndarray:
        """Interpolation blurs. This adds back what the blocks' means would lose."""
        return self.interpolated(2 * array - self.means(self.interpolated(array)))
