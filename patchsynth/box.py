"""The padded part of an image that kernels work on."""

from __future__ import annotations

from typing import Any

import numpy as np

from .volume import Box


class PaddedBox:
    """A box of an image of any dimension, with a margin that may stick out of the image.

    The margin lets kernels read around any voxel of the box without checks. They address a voxel by one number, its
    *position* in the flattened box, and a neighbour by adding a `flat` offset. ``start`` is the image's index of the
    first voxel. ``spare`` more voxels follow along the last axis.
    """

    def __init__(self, box: Box, image_shape: tuple[int, ...], margin: np.ndarray, spare: int = 0) -> None:
        low, high = np.array([part.indices(size)[:2] for part, size in zip(box, image_shape, strict=True)]).T
        self.start, sizes = low - margin, high - low + 2 * margin
        sizes[-1] += spare
        self.shape, self.size = tuple(sizes.tolist()), int(sizes.prod())
        self.strides = np.cumprod([1, *sizes[:0:-1]], dtype=np.int64)[::-1]
        low, high = np.maximum(self.start, 0), np.minimum(high + margin, image_shape)
        self.in_image: tuple[Any, ...] = (..., *map(slice, low, high))
        self.in_box: tuple[Any, ...] = (..., *map(slice, low - self.start, high - self.start))

    def of(self, image: np.ndarray, outside: float = 0, out: np.ndarray | None = None) -> np.ndarray:
        """This part of an image, which may have further axes in front."""
        out = np.empty((*image.shape[: -len(self.shape)], *self.shape), image.dtype) if out is None else out
        if out[self.in_box].shape != out.shape:
            out.fill(outside)
        out[self.in_box] = image[self.in_image]
        return out

    def repeat_edges(self, part: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        """Continue the image past its edge by this many voxels along each axis, in place."""
        for axis, (own, most) in enumerate(zip(self.in_box[1:], voxels.tolist(), strict=True), -len(self.shape)):
            layers = part.swapaxes(0, axis)
            layers[max(own.start - most, 0) : own.start] = layers[own.start]
            layers[own.stop : own.stop + most] = layers[own.stop - 1]
        return part

    def flat(self, offsets: np.ndarray) -> np.ndarray:
        return offsets @ self.strides

    def indices(self, positions: np.ndarray) -> np.ndarray:
        """Each position's index along each axis of the box."""
        return np.column_stack(np.unravel_index(positions, self.shape))
