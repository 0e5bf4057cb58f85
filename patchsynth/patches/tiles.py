"""Covering a mask with the tiles that the search works on."""

from __future__ import annotations

import numpy as np

from ..kernels import kernel


def cover_with_tiles(mask: np.ndarray, size: tuple[int, int, int]) -> np.ndarray:
    """The (tile, start or size, axis) of boxes, none larger than ``size``, that hold each voxel of the mask once."""
    rows = np.asarray(mask.any(axis=2))
    first = int(rows.any(axis=1).argmax()), int(rows.any(axis=0).argmax())
    return np.array(_cover(np.ascontiguousarray(mask), first, size), np.int64).reshape(-1, 2, 3)


@kernel()
def _cover(
    mask: np.ndarray, first: tuple[int, int], size: tuple[int, int, int]
) -> list[tuple[int, int, int, int, int, int]]:
    """Bands of rows are cut along x wherever the mask goes on, and each piece is trimmed to the planes that need it."""
    depth, height, width = mask.shape
    lowest, highest = np.empty(width, np.int64), np.empty(width, np.int64)
    tiles = []
    for z0 in range(first[0], depth, size[0]):
        for y0 in range(first[1], height, size[1]):
            rows = min(size[1], height - y0)
            for x in range(width):
                lowest[x], highest[x] = depth, -1
            for z in range(z0, min(z0 + size[0], depth)):
                for y in range(y0, y0 + rows):
                    for x in range(width):
                        if mask[z, y, x]:
                            lowest[x], highest[x] = min(lowest[x], z), z
            x0 = 0
            while x0 < width:
                columns = 1
                if highest[x0] >= 0:
                    low, high, columns = depth, -1, min(size[2], width - x0)
                    for x in range(x0, x0 + columns):
                        low, high = min(low, lowest[x]), max(high, highest[x])
                    tiles.append((low, y0, x0, high + 1 - low, rows, columns))
                x0 += columns
    return tiles
