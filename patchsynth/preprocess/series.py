"""Volumes as (time, k, j, i) arrays on one grid, with NaN where there is no data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..volume import Grid, Volume, grid_of, reorient
from .masks import marked, to_grid
from .resample import resample


@dataclass(frozen=True)
class Series:
    """The first input's grid with its axes in RAS order, so that a result does not depend on how a file was saved."""

    grid: Grid
    frames: int

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.frames, *self.grid.shape)

    @staticmethod
    def of(volume: Volume) -> Series:
        if volume.array.ndim > 4:
            raise InputError(f"{volume.name} has {volume.array.ndim} dimensions; fusion takes 2, 3 or 4.")
        return Series(grid_of(reorient(volume)), len(volume.array) if volume.array.ndim == 4 else 1)

    def image(self, volume: Volume) -> np.ndarray:
        array = self._frames(volume, lambda frame: resample(frame, self.grid, None, "linear"))
        return np.where(np.isinf(array), np.float32(np.nan), array) if np.isinf(array).any() else array

    def whole_numbers(self, volume: Volume) -> np.ndarray:
        """A label or radius map, in the smallest unsigned type that holds it. A 3D one serves every time point."""
        return self._frames(whole_numbers(volume), lambda frame: resample(frame, self.grid, None, "nearest"), True)

    def mask(self, volume: Volume) -> np.ndarray:
        """A 3D mask serves every time point."""
        inside = Volume(marked(volume.array), volume.affine, volume.name)
        return self._frames(inside, lambda frame: to_grid(frame, self.grid)[0], True).copy()

    def holds(self, volume: Volume) -> bool:
        """Whether a volume lies on this grid, in any axis order."""
        blank = np.broadcast_to(False, grid_of(volume).shape)
        return grid_of(volume).matches(self.grid) or grid_of(reorient(Volume(blank, volume.affine))).matches(self.grid)

    def _frames(self, volume: Volume, regridded: Callable[[Volume], np.ndarray], shared: bool = False) -> np.ndarray:
        frames = volume.array.reshape(-1, *volume.array.shape[-3:])
        if len(frames) != self.frames and not (shared and len(frames) == 1):
            raise InputError(f"{volume.name} has {len(frames)} time points, but the input has {self.frames}.")
        moved = [regridded(Volume(frame, volume.affine)) for frame in frames]
        array = np.stack(moved) if len(moved) > 1 else moved[0][np.newaxis]
        return array if len(array) == self.frames else np.broadcast_to(array, self.shape)


def whole_numbers(volume: Volume) -> Volume:
    array = volume.array
    if array.dtype.kind in "if":
        is_whole = array.dtype.kind == "i" or np.array_equal(array, np.rint(array))
        if not is_whole or array.min() < 0 or array.max() >= 2**32:
            raise InputError(
                f"{volume.name} must hold whole numbers from 0 to {2**32 - 1}, but holds others. "
                "If it was resampled, use nearest-neighbour interpolation."
            )
    smallest = np.min_scalar_type(int(array.max()))
    return Volume(array.astype(smallest, copy=False), volume.affine, volume.name)
