"""The compiled part of the patch search.

The image is cut into tiles one row of lanes wide. For one offset at a time, a single pass over the tile squares the
differences, sums them along x (lane rotations), y and z (the last few rows and planes), and keeps the running best.
The offset's number rides in the lowest bits of the cost, so keeping the best is one integer minimum, and equal costs go
to the earlier offset.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from .lanes import LANES, aligned_rows, at_least, load, rotated, sorted_pair, splat, store, tagged, where_known

TILE_DEPTH = 12
TILE_HEIGHT = 12
TAG_MASK = 1023
_NO_MATCH = np.uint32(0xFFFFFFFF)

Triple = tuple[int, int, int]


@njit(cache=True, nogil=True)
def _copy_block(
    image: np.ndarray, channels: np.ndarray, scales: np.ndarray, start: Triple, size: Triple, block: np.ndarray
) -> None:
    """block[c] = scales[c] * image[channels[c], start : start + size], with NaN outside the image."""
    depth, height, width = size
    first, last = max(0, -start[2]), min(width, image.shape[3] - start[2])
    block[: len(channels) * depth * height * width] = np.nan
    for c in range(len(channels)):
        scale = scales[c]
        for z in range(max(0, -start[0]), min(depth, image.shape[1] - start[0])):
            for y in range(max(0, -start[1]), min(height, image.shape[2] - start[1])):
                row = image[channels[c], start[0] + z, start[1] + y]
                at = ((c * depth + z) * height + y) * width
                for x in range(first, last):
                    block[np.uint64(at + x)] = scale * row[np.uint64(start[2] + x)]


@njit(inline="always")
def _scan_offsets(
    tile: np.ndarray,
    tile_size: Triple,
    window: np.ndarray,
    window_size: Triple,
    shifts: np.ndarray,
    channels: int,
    radius: Triple,
    correlation: bool,
    keep: int,
    sums: np.ndarray,
    best: np.ndarray,
) -> None:
    """best[z, y, :keep] = the lowest tagged costs over the shifts of the window. Inlined, so constants fold.

    cost = sum over the patch and the channels of (t - a)^2. With ``correlation`` the blocks also hold each patch's
    means m and norm n, and cost = 1 - r = (that sum - sum (mt - ma)^2 - (nt - na)^2) / (2 nt na).
    """
    depth, height, _ = tile_size
    side_z, side_y, side_x = 2 * radius[0], 2 * radius[1], 2 * radius[2]
    tile_plane, window_plane, window_row = height * LANES, window_size[1] * window_size[2], window_size[2]
    tile_channel, window_channel = depth * tile_plane, window_size[0] * window_plane
    tile_centre = radius[2] - radius[0] * tile_plane - radius[1] * LANES
    window_centre = radius[2] - radius[0] * window_plane - radius[1] * window_row
    rows = side_z * tile_plane
    zero = splat(0.0)
    for number in range(len(shifts)):
        shift = shifts[number]
        oldest = 0
        for z in range(depth):
            above = two_above = pair = pair_above = pair_two_above = zero
            for y in range(height):
                t, a = z * tile_plane + y * LANES, shift + z * window_plane + y * window_row
                squares = zero
                for c in range(channels):
                    value = load(tile, t + c * tile_channel)
                    difference = where_known(value, value - load(window, a + c * window_channel))
                    squares = difference * difference if c == 0 else squares + difference * difference
                if side_y == 2:
                    column = squares + above + two_above
                    above, two_above = squares, above
                elif side_y == 4:
                    column = squares + pair + pair_two_above
                    above, pair, pair_above, pair_two_above = squares, squares + above, pair, pair_above
                else:
                    store(sums, rows + (y + side_y) * LANES, squares)
                    column = squares
                    for back in range(side_y):
                        column += load(sums, rows + (y + back) * LANES)
                if y < side_y:
                    continue
                block = column
                for plane in range(side_z):
                    slot = oldest + plane
                    block += load(sums, (slot - side_z if slot >= side_z else slot) * tile_plane + y * LANES)
                if side_z:
                    store(sums, oldest * tile_plane + y * LANES, column)
                if z < side_z:
                    continue
                cost = block
                for _ in range(side_x):
                    cost = block + rotated(cost)
                if correlation:
                    target_norm = atlas_norm = zero
                    for c in range(channels, 2 * channels + 1):
                        target_norm = load(tile, t + tile_centre + c * tile_channel)
                        atlas_norm = load(window, a + window_centre + c * window_channel)
                        cost -= (target_norm - atlas_norm) * (target_norm - atlas_norm)
                    cost = at_least(cost, zero) / (splat(2.0) * target_norm * atlas_norm)
                cost = tagged(cost, number, TAG_MASK)
                for rank in range(keep):
                    lower, cost = sorted_pair(load(best, t * keep + rank * LANES), cost)
                    store(best, t * keep + rank * LANES, lower)
            oldest = 0 if oldest + 1 >= side_z else oldest + 1


@njit(cache=True, nogil=True)
def _scan(
    tile: np.ndarray,
    tile_size: Triple,
    window: np.ndarray,
    window_size: Triple,
    shifts: np.ndarray,
    channels: int,
    radius: Triple,
    correlation: bool,
    keep: int,
    sums: np.ndarray,
    best: np.ndarray,
) -> None:
    """The usual cases get loops of their own, with every inner count a constant."""
    if radius == (1, 1, 1) and not correlation and channels == 1 and keep == 1:
        _scan_offsets(tile, tile_size, window, window_size, shifts, 1, (1, 1, 1), False, 1, sums, best)
    elif radius == (1, 1, 1) and not correlation and channels == 2 and keep == 2:
        _scan_offsets(tile, tile_size, window, window_size, shifts, 2, (1, 1, 1), False, 2, sums, best)
    elif radius == (1, 1, 1) and not correlation:
        _scan_offsets(tile, tile_size, window, window_size, shifts, channels, (1, 1, 1), False, keep, sums, best)
    elif radius == (2, 2, 2) and channels == 1 and keep == 1:
        _scan_offsets(tile, tile_size, window, window_size, shifts, 1, (2, 2, 2), correlation, 1, sums, best)
    else:
        _scan_offsets(tile, tile_size, window, window_size, shifts, channels, radius, correlation, keep, sums, best)


@njit(cache=True, nogil=True)
def _extent(slots: np.ndarray, start: Triple, size: Triple) -> tuple[Triple, Triple]:
    """The start and size of the box around the centres within a box; its size is not positive if there are none."""
    z0, y0, x0 = slots.shape
    z1 = y1 = x1 = 0
    for z in range(start[0], min(start[0] + size[0], slots.shape[0])):
        for y in range(start[1], min(start[1] + size[1], slots.shape[1])):
            for x in range(start[2], min(start[2] + size[2], slots.shape[2])):
                if slots[z, y, x] >= 0:
                    z0, y0, x0 = min(z0, z), min(y0, y), min(x0, x)
                    z1, y1, x1 = max(z1, z + 1), max(y1, y + 1), max(x1, x + 1)
    return (z0, y0, x0), (z1 - z0, y1 - y0, x1 - x0)


@njit(cache=True, nogil=True)
def search_strip(
    target: np.ndarray,
    atlases: np.ndarray,
    channels: np.ndarray,
    scales: np.ndarray,
    slots: np.ndarray,
    strip_z: int,
    strip_y: int,
    radius: Triple,
    offsets: np.ndarray,
    reach: Triple,
    correlation: bool,
    keys: np.ndarray,
) -> None:
    """keys[atlas, rank, slots[centre]] = the best tagged costs, for the centres in one strip of tiles along x."""
    count, keep = len(channels), keys.shape[1]
    compared = (count - 1) // 2 if correlation else count
    depth, height = TILE_DEPTH + 2 * radius[0], TILE_HEIGHT + 2 * radius[1]
    width = LANES + (2 * reach[2] + LANES - 1) // LANES * LANES
    tile = aligned_rows(count * depth * height + 1)
    window = aligned_rows(count * (depth + 2 * reach[0]) * (height + 2 * reach[1]) * width // LANES + 1)
    sums = aligned_rows((2 * radius[0] + 2) * height)
    best = aligned_rows(depth * height * keep)
    best_bits = best.view(np.uint32)
    shifts = np.empty(len(offsets), np.int64)
    next_x = 0
    while True:
        rest, rest_size = _extent(slots, (strip_z, strip_y, next_x), (TILE_DEPTH, TILE_HEIGHT, slots.shape[2]))
        if rest_size[0] <= 0:
            return
        next_x = rest[2] + LANES - 2 * radius[2]
        (z0, y0, x0), size = _extent(slots, (strip_z, strip_y, rest[2]), (TILE_DEPTH, TILE_HEIGHT, next_x - rest[2]))
        tile_size = (size[0] + 2 * radius[0], size[1] + 2 * radius[1], LANES)
        window_size = (tile_size[0] + 2 * reach[0], tile_size[1] + 2 * reach[1], width)
        corner = (z0 - radius[0], y0 - radius[1], x0 - radius[2])
        window_corner = (corner[0] - reach[0], corner[1] - reach[1], corner[2] - reach[2])
        _copy_block(target, channels, scales, corner, tile_size, tile)
        for n in range(len(offsets)):
            row = (offsets[n, 0] + reach[0]) * window_size[1] + offsets[n, 1] + reach[1]
            shifts[n] = row * width + offsets[n, 2] + reach[2]
        for atlas in range(len(atlases)):
            _copy_block(atlases[atlas], channels, scales, window_corner, window_size, window)
            best_bits[:] = _NO_MATCH
            _scan(tile, tile_size, window, window_size, shifts, compared, radius, correlation, keep, sums, best)
            for z in range(size[0]):
                for y in range(size[1]):
                    row = ((z + 2 * radius[0]) * tile_size[1] + y + 2 * radius[1]) * keep
                    for x in range(size[2]):
                        slot = slots[z0 + z, y0 + y, x0 + x]
                        if slot >= 0:
                            for rank in range(keep):
                                keys[atlas, rank, slot] = best_bits[(row + rank) * LANES + x]
