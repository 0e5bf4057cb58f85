"""Linear interpolation and box means that keep NaN for "no data". Several times faster than ITK's or SciPy's."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels import inlined, kernel
from .lanes import LANES, aligned_rows, at_least, gathered, load, splat, store, store_places, truncated, where_above

_ON_VOXEL = 1e-3


@inlined
def _mapped(matrix: np.ndarray, axis: int, point: tuple[float, float, float]) -> Any:
    return splat(matrix[axis, 0] * point[0] + matrix[axis, 1] * point[1] + matrix[axis, 2] * point[2] + matrix[axis, 3])


@inlined
def cell_of(position: Any, count: int, share: Any) -> Any:
    """On an axis of ``count`` voxels: the first of two neighbours, the second's weight, and ``share`` or NaN."""
    last, zero, nan = splat(count - 1), splat(0.0), splat(np.nan)
    share = where_above(splat(-0.5), position, nan, where_above(position, splat(count - 0.5), nan, share))
    position = where_above(position, last, last, where_above(position, zero, position, zero))
    below = truncated(position)
    below = at_least(where_above(last, below, below, last - splat(1.0)), zero)
    return below, position - below, share


@inlined
def _between(first: Any, second: Any, weight: Any) -> Any:
    """On a voxel, its neighbour does not count, even if it is NaN."""
    mixed = where_above(weight, splat(_ON_VOXEL), first + weight * (second - first), first)
    return where_above(weight, splat(1 - _ON_VOXEL), second, mixed)


@inlined
def _along_x(flat: np.ndarray, places: np.ndarray, offset: int, weight: Any) -> Any:
    first, second = gathered(flat, places, offset, 2)
    return _between(first, second, weight)


@kernel()
def in_pairs(image: np.ndarray) -> tuple[np.ndarray, int, int, int]:
    """The flat image, whose voxels can be read two at a time; its rows' length; the steps to the next row and plane."""
    (depth, height, width), flat = image.shape, image.ravel()
    if width == 1:
        flat, width = np.empty(2 * image.size, np.float32), 2
        for n in range(len(flat)):
            flat[n] = image[n // 2 // height, n // 2 % height, 0]
    return flat, width, width * (height > 1), height * width * (depth > 1)


@kernel()
def sample_affine(image: np.ndarray, matrix: np.ndarray, taps: np.ndarray, spans: np.ndarray, out: np.ndarray) -> None:
    """out[p] = the mean over the taps t of image(matrix (p + t)), trilinear; NaN beyond the image's last half voxel.

    ``matrix`` is 3x4 and works on (k, j, i). Row (z, y) is sampled from spans[z, y, 0] up to spans[z, y, 1], and is
    NaN elsewhere.
    """
    (depth, height, width), length = image.shape, out.shape[2]
    flat, stride, next_row, next_plane = in_pairs(image)
    places = np.empty(LANES, np.int32)
    counting, row = aligned_rows(length // LANES + 2), aligned_rows(length // LANES + 2)
    for x in range(len(counting)):
        counting[x] = x
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            first, last = spans[z, y, 0], spans[z, y, 1]
            for t in range(len(taps)):
                tap = z + taps[t, 0], y + taps[t, 1], taps[t, 2]
                k0, j0, i0 = _mapped(matrix, 0, tap), _mapped(matrix, 1, tap), _mapped(matrix, 2, tap)
                for x in range(first, last, LANES):
                    along = load(counting, x)
                    k, on_k, share = cell_of(k0 + splat(matrix[0, 2]) * along, depth, splat(1 / len(taps)))
                    j, on_j, share = cell_of(j0 + splat(matrix[1, 2]) * along, height, share)
                    i, on_i, share = cell_of(i0 + splat(matrix[2, 2]) * along, width, share)
                    store_places(places, k, j, i, height, stride)
                    near = _between(_along_x(flat, places, 0, on_i), _along_x(flat, places, next_row, on_i), on_j)
                    a, b = _along_x(flat, places, next_plane, on_i), _along_x(flat, places, next_plane + next_row, on_i)
                    value = share * _between(near, _between(a, b, on_j), on_k)
                    store(row, x, value + load(row, x) if t else value)
            for x in range(length):
                out[z, y, x] = row[x] if first <= x < last else np.float32(np.nan)


@kernel()
def box_mean(image: np.ndarray, radius: tuple[int, int, int], out: np.ndarray) -> None:
    """out = the mean of the box around each voxel, with the image's edge repeated; NaN if the box holds one."""
    depth, height, width = image.shape
    share = np.float32(1 / ((2 * radius[0] + 1) * (2 * radius[1] + 1) * (2 * radius[2] + 1)))
    line = np.empty(width + 2 * radius[2], np.float32)
    middle = line[radius[2] : radius[2] + width]
    for z in range(depth):
        for y in range(height):
            middle[:] = 0
            for k in range(z - radius[0], z + radius[0] + 1):
                for j in range(y - radius[1], y + radius[1] + 1):
                    source = image[min(max(k, 0), depth - 1), min(max(j, 0), height - 1)]
                    for x in range(width):
                        middle[x] += source[x]
            line[: radius[2]] = middle[0]
            line[radius[2] + width :] = middle[width - 1]
            row = out[z, y]
            row[:] = 0
            for i in range(2 * radius[2] + 1):
                shifted = line[i:]
                for x in range(width):
                    row[x] += share * shifted[x]


@kernel()
def sharpen(padded: np.ndarray, amounts: np.ndarray, gain: np.float32, out: np.ndarray) -> None:
    """out = gain (v - sum over the axes of amount * second difference), for the voxels v inside a border of one.

    A voxel that is 0, or lies beside one without data, is not sharpened.
    """
    along_k, along_j, along_i = amounts[0], amounts[1], amounts[2]
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            row, left, own, right = out[z, y], padded[z + 1, y + 1], padded[z + 1, y + 1, 1:], padded[z + 1, y + 1, 2:]
            below, above = padded[z, y + 1, 1:], padded[z + 2, y + 1, 1:]
            behind, ahead = padded[z + 1, y, 1:], padded[z + 1, y + 2, 1:]
            for x in range(len(row)):
                twice = own[x] + own[x]
                blur = along_k * (below[x] + above[x] - twice) + along_j * (behind[x] + ahead[x] - twice)
                blur += along_i * (left[x] + right[x] - twice)
                row[x] = gain * (own[x] - blur if blur == blur and twice != 0 else own[x])
