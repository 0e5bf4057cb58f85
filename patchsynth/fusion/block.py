"""The padded box of voxels that the kernels address by flat position."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage


def box_around(mask: np.ndarray, margin: np.ndarray | int = 0) -> tuple[slice, ...]:
    """The smallest box that holds a non-empty mask of any dimension, grown by ``margin`` and cut at the edge."""
    (tight,) = ndimage.find_objects(mask.view(np.uint8))
    margins = np.broadcast_to(margin, mask.ndim)
    return tuple(
        slice(max(part.start - extra, 0), min(part.stop + extra, size))
        for part, extra, size in zip(tight, margins.tolist(), mask.shape, strict=True)
    )


class Block:
    """The (time, k, j, i) box around some centres, with room for every patch that they may match.

    Images are continued past their edge by one patch radius, so that a patch at the border is as complete as any.
    """

    def __init__(self, centres: np.ndarray, patch_radius: np.ndarray, search_radius: np.ndarray) -> None:
        tight, margin = box_around(centres), patch_radius + search_radius
        start, stop = np.array([[part.start, part.stop] for part in tight]).T + np.array([-margin, margin])
        self.patch_radius = patch_radius
        self.shape = tuple((stop - start).tolist())
        self.size = int(np.prod(self.shape))
        self._source = box_around(centres, margin)
        self._beyond = np.stack([np.maximum(-start, 0), np.maximum(stop - centres.shape, 0)], axis=1)
        self._continued = np.minimum(self._beyond, patch_radius[:, np.newaxis])

    def mask(self, mask: np.ndarray) -> np.ndarray:
        """The block's part of an array, with 0 outside the image."""
        return np.pad(mask[self._source], self._beyond)

    def stack(self, images: Sequence[np.ndarray], out: np.ndarray, missing: float) -> np.ndarray:
        """Fill ``out`` with the block's part of each image."""
        own = tuple(slice(low, size - high) for (low, high), size in zip(self._beyond, self.shape, strict=True))
        if self._beyond.any():
            out.fill(missing)
        for image, place in zip(images, out, strict=True):
            place[own] = image[self._source]
        for axis, (part, (before, after)) in enumerate(zip(own, self._continued.tolist(), strict=True), 1):
            layers = out.swapaxes(0, axis)
            for step in range(before):
                layers[part.start - 1 - step] = layers[part.start]
            for step in range(after):
                layers[part.stop + step] = layers[part.stop - 1]
        return out

    def flat(self, offsets: np.ndarray) -> np.ndarray:
        """The flat form of (n, 4) offsets."""
        return offsets @ np.cumprod([1, *self.shape[:0:-1]], dtype=np.int64)[::-1]

    def patch(self) -> np.ndarray:
        """The flat offsets of a patch's voxels, row by row."""
        return self.flat(np.indices(2 * self.patch_radius + 1).reshape(4, -1).T - self.patch_radius)
