"""Carrying volumes through a deformation, several times faster than ITK does."""

from __future__ import annotations

import numpy as np

from ..preprocess.resample import in_array_order
from ..volume import Grid, Volume
from .fields import Field
from .warping import nearest_voxels, warp


class Deformation:
    """Maps each point p of a grid to ``matrix (p + field(p))``. Without a field it is affine."""

    def __init__(self, grid: Grid, matrix: np.ndarray, field: Field | None) -> None:
        self.grid, self.matrix = grid, matrix
        self._vectors = np.zeros((3, *grid.shape), np.float32) if field is None else field.on(grid)

    def image(self, volume: Volume, wanted: np.ndarray | None = None) -> np.ndarray:
        """Linear; NaN beyond the volume, and outside the mask ``wanted``."""
        out, image = np.empty((1, *self.grid.shape), np.float32), np.ascontiguousarray(volume.array, np.float32)
        wanted = np.ones(self.grid.shape, bool) if wanted is None else np.ascontiguousarray(wanted)
        warp(image, self._to_index(volume.affine), self._vectors, wanted, out)
        return out[0]

    def labels(self, volume: Volume) -> np.ndarray:
        """The nearest voxel's; 0 beyond the volume."""
        voxels = np.empty(self.grid.shape, np.int32)
        nearest_voxels(volume.array.shape, self._to_index(volume.affine), self._vectors, voxels)
        return np.append(volume.array.ravel(), volume.array.dtype.type(0)).take(voxels)

    def _to_index(self, affine: np.ndarray) -> np.ndarray:
        return in_array_order(np.linalg.inv(affine) @ self.matrix @ self.grid.affine).astype(np.float32)
