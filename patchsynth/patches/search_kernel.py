"""The compiled part of the patch search.

The image is cut into tiles one row of lanes wide and a few rows high. For one offset at a time, a single pass along z
squares the differences, sums them along y, z (the last few planes) and x (lane rotations), and keeps the running best.
A plane of a tile is so small that all these sums stay in registers. The offset's number rides in the lowest bits of the
cost, so keeping the best is one integer minimum, and equal costs go to the earlier offset.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..kernels import inlined, kernel
from .lanes import (
    LANES,
    WIDE_REGISTERS,
    aligned_rows,
    load,
    locals_array,
    rotated,
    sorted_pair,
    splat,
    store,
    tagged,
    where_known,
)

TILE_DEPTH = 12
TILE_HEIGHT = 4 if WIDE_REGISTERS else 2
TAG_MASK = 1023
_NO_MATCH = np.uint32(0xFFFFFFFF)

Triple = tuple[int, int, int]


class Images(NamedTuple):
    subject: np.ndarray
    atlases: np.ndarray
    channels: np.ndarray
    scales: np.ndarray


class Window(NamedTuple):
    patch_radius: Triple
    offsets: np.ndarray
    tags: np.ndarray
    reach: Triple


class _Blocks(NamedTuple):
    """A tile of the subject with its patches' margins, the atlas's window around it, and the best so far.

    Both blocks are (channel, z, y, x). ``shifts`` are the offsets within the window, and ``tags`` their numbers.
    """

    tile: np.ndarray
    window: np.ndarray
    window_size: Triple
    shifts: np.ndarray
    tags: np.ndarray
    best: np.ndarray


@kernel()
def _copy_block(
    image: np.ndarray, channels: np.ndarray, scales: np.ndarray, start: Triple, size: Triple, block: np.ndarray
) -> None:
    """block[c, z, y, x] = scales[c] * image[channels[c], start + (z, y, x)], with NaN outside the image."""
    (_, depth, height, width), flat, length = image.shape, image.ravel(), size[2]
    first, last, at = max(0, -start[2]), min(length, width - start[2]), 0
    for c in range(len(channels)):
        for z in range(start[0], start[0] + size[0]):
            for y in range(start[1], start[1] + size[1]):
                row = ((channels[c] * depth + z) * height + y) * width + start[2]
                if not (0 <= z < depth and 0 <= y < height):
                    for x in range(0, length, LANES):
                        store(block, at + min(x, length - LANES), splat(np.nan))
                else:
                    if 0 <= row <= len(flat) - length:
                        for x in range(0, length, LANES):
                            within = min(x, length - LANES)
                            store(block, at + within, splat(scales[c]) * load(flat, row + within))
                    else:
                        for x in range(first, last):
                            block[at + x] = scales[c] * flat[row + x]
                    for x in range(first):
                        block[np.uint64(at + x)] = np.nan
                    for x in range(last, length):
                        block[np.uint64(at + x)] = np.nan
                at += length


@inlined
def _term(own: Any, other: Any, correlation: bool) -> Any:
    if correlation:
        return own * other
    difference = where_known(own, own - other)
    return difference * difference


@njit(inline="always")
def _sum_along_lanes(values: Any, radius: int) -> Any:
    """Lane l takes the sum of the lanes l to l + 2 radius."""
    if radius == 0:
        return values
    pairs = total = values + rotated(values, 1)
    for _ in range(radius - 1):
        total = pairs + rotated(total, 2)
    last = values
    for _ in range(radius):
        last = rotated(last, 2)
    return total + last


@njit(inline="always")
def _scan_offsets(blocks: _Blocks, depth: int, channels: int, radius: Triple, correlation: bool, keep: int) -> None:
    """best[z, y, :keep] = the lowest tagged costs over the shifts of the window. Inlined, so constants fold.

    cost = sum over the patch and the channels of (t - a)^2. With ``correlation`` the blocks also hold each patch's
    means m and inverse norm i, and cost = 1 - r = 1 - (sum t a - sum mt ma) it ia.
    """
    tile, window, (window_depth, window_height, window_row), shifts, tags, best = blocks
    side_z, side_y, held = 2 * radius[0], 2 * radius[1], 2 * channels + 1 if correlation else channels
    tile_plane, window_plane = (TILE_HEIGHT + side_y) * LANES, window_height * window_row
    tile_channel, window_channel = (depth + side_z) * tile_plane, window_depth * window_plane
    terms, sums, behind, zero = locals_array(), locals_array(), locals_array(), splat(0.0)
    for number in range(len(shifts)):
        shift, tag = shifts[number], tags[number]
        for n in range(TILE_HEIGHT * side_z):
            behind[n] = zero
        for z in range(depth + side_z):
            t, a = z * tile_plane, shift + z * window_plane
            for y in range(TILE_HEIGHT + side_y):
                terms[y] = _term(load(tile, t + y * LANES), load(window, a + y * window_row), correlation)
            for c in range(1, channels):
                for y in range(TILE_HEIGHT + side_y):
                    own = load(tile, t + y * LANES + c * tile_channel)
                    terms[y] += _term(own, load(window, a + y * window_row + c * window_channel), correlation)
            for y in range(0, TILE_HEIGHT, 2):  # two patches share all their rows but one
                shared = terms[y + 1] + terms[y + 2] if side_y else zero
                for row in range(y + 3, y + side_y, 2):
                    shared += terms[row] + terms[row + 1]
                sums[y], sums[y + 1] = shared + terms[y], shared + terms[y + side_y + 1]
            for y in range(TILE_HEIGHT if side_z else 0):  # a plane, and the pairs of planes before it
                plane, first, last = sums[y], y * side_z, (y + 1) * side_z - 1
                sums[y], pair = plane + behind[first], plane + behind[last]
                for n in range(first, last - 1, 2):
                    behind[n], behind[n + 1] = pair + behind[n + 1], behind[n + 2]
                behind[last - 1], behind[last] = pair, plane
            if z < side_z:
                continue
            for y in range(TILE_HEIGHT):
                cost = _sum_along_lanes(sums[y], radius[2])
                if correlation:
                    own_at = t - side_z * tile_plane + y * LANES
                    other_at = a - side_z * window_plane + y * window_row
                    for c in range(channels, held):
                        product = load(tile, own_at + c * tile_channel) * load(window, other_at + c * window_channel)
                        cost = cost - product if c < held - 1 else splat(1.0) - cost * product
                cost, at = tagged(cost, tag, TAG_MASK), ((z - side_z) * TILE_HEIGHT + y) * keep * LANES
                for rank in range(keep):
                    lower, cost = sorted_pair(load(best, at + rank * LANES), cost)
                    store(best, at + rank * LANES, lower)


COMMON = ((1, (1, 1, 1), False, 1), (2, (1, 1, 1), False, 2))
"""The channels, radius, correlation and keep of a default synthesis, which need not wait for the rest to compile."""


@kernel()
def _scan_common(blocks: _Blocks, depth: int, channels: int) -> None:
    if channels == 1:
        _scan_offsets(blocks, depth, 1, (1, 1, 1), False, 1)
    else:
        _scan_offsets(blocks, depth, 2, (1, 1, 1), False, 2)


@kernel()
def _scan(blocks: _Blocks, depth: int, channels: int, radius: Triple, correlation: bool, keep: int) -> None:
    """The usual cases get loops of their own, with every inner count a constant."""
    if radius == (1, 1, 1) and not correlation:
        _scan_offsets(blocks, depth, channels, (1, 1, 1), False, keep)
    elif radius == (0, 1, 1) and not correlation:
        _scan_offsets(blocks, depth, channels, (0, 1, 1), False, keep)
    elif radius == (2, 2, 2) and correlation and channels == 1 and keep == 1:
        _scan_offsets(blocks, depth, 1, (2, 2, 2), True, 1)
    elif radius == (2, 2, 2) and channels == 1 and keep == 1:
        _scan_offsets(blocks, depth, 1, (2, 2, 2), False, 1)
    else:
        _scan_offsets(blocks, depth, channels, radius, correlation, keep)


@kernel()
def search_tiles(
    images: Images, slots: np.ndarray, tiles: np.ndarray, searched: Window, correlation: bool | None, keys: np.ndarray
) -> None:
    """keys[atlas, rank, slots[centre]] = the best tagged costs, for the centres in ``tiles`` (start, size).

    A ``correlation`` of None stands for one of the `COMMON` cases.
    """
    (subject, atlases, channels, scales), (radius, offsets, tags, reach) = images, searched
    held, keep = len(channels), keys.shape[1]
    deepest, height = TILE_DEPTH + 2 * radius[0], TILE_HEIGHT + 2 * radius[1]
    window_height, window_width = height + 2 * reach[1], LANES + 2 * reach[2]
    shifts = np.empty(len(offsets), np.int64)
    for n in range(len(offsets)):
        row = (offsets[n, 0] + reach[0]) * window_height + offsets[n, 1] + reach[1]
        shifts[n] = row * window_width + offsets[n, 2] + reach[2]
    tile = aligned_rows(held * deepest * height + 1)
    window = aligned_rows(held * (deepest + 2 * reach[0]) * window_height * window_width // LANES + 2)
    best = aligned_rows(TILE_DEPTH * TILE_HEIGHT * keep)
    best_bits = best.view(np.uint32)
    for n in range(len(tiles)):
        (z0, y0, x0), size = tiles[n, 0], tiles[n, 1]
        corner, depth = (z0 - radius[0], y0 - radius[1], x0 - radius[2]), size[0] + 2 * radius[0]
        window_corner = (corner[0] - reach[0], corner[1] - reach[1], corner[2] - reach[2])
        window_size = (depth + 2 * reach[0], window_height, window_width)
        _copy_block(subject, channels, scales, corner, (depth, height, np.int64(LANES)), tile)
        for atlas in range(len(atlases)):
            _copy_block(atlases[atlas], channels, scales, window_corner, window_size, window)
            best_bits[:] = _NO_MATCH
            blocks = _Blocks(tile, window, window_size, shifts, tags, best)
            if correlation is None:
                _scan_common(blocks, size[0], held)
            else:
                _scan(blocks, size[0], (held - 1) // 2 if correlation else held, radius, correlation, keep)
            for z in range(size[0]):
                for y in range(size[1]):
                    for x in range(size[2]):
                        slot = slots[z0 + z, y0 + y, x0 + x]
                        if slot >= 0:
                            for rank in range(keep):
                                keys[atlas, rank, slot] = best_bits[((z * TILE_HEIGHT + y) * keep + rank) * LANES + x]
