"""Linear interpolation and box means that keep NaN for "no data". Several times faster than ITK's or SciPy's."""

from __future__ import annotations

import numpy as np
from numba import njit

_ON_VOXEL = np.float32(1e-3)


@njit(cache=True, nogil=True)
def _place_row(
    first: np.float32,
    step: np.float32,
    count: int,
    stride: np.uint32,
    index: np.ndarray,
    onward: np.ndarray,
    weight: np.ndarray,
    share: np.ndarray,
) -> None:
    """Place the positions first + x step on one axis of the image.

    ``index`` moves to the voxel below, ``onward`` leads to the one above, which has ``weight``, and ``share`` becomes
    NaN outside the image. On a voxel, its neighbour is not read.
    """
    last, half = np.float32(count - 1), np.float32(0.5)
    for x in range(len(index)):
        position = first + step * np.float32(x)
        share[x] *= np.float32(1) if abs(position - half * last) <= half * np.float32(count) else np.float32(np.nan)
        position = min(max(position, np.float32(0)), last)
        below = np.int32(position + _ON_VOXEL)
        index[x] += np.uint32(below) * stride
        weight[x] = position - np.float32(below)
        onward[x] = stride if weight[x] > _ON_VOXEL else np.uint32(0)


@njit(cache=True, nogil=True)
def sample_affine(image: np.ndarray, matrix: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[p] = the mean over the taps t of image(matrix (p + t)), trilinear; NaN beyond the image's last half voxel.

    ``matrix`` is 3x4 and works on (k, j, i).
    """
    flat, width = image.ravel(), out.shape[2]
    strides = np.uint32(image.shape[1] * image.shape[2]), np.uint32(image.shape[2]), np.uint32(1)
    index, onward = np.empty(width, np.uint32), np.empty((3, width), np.uint32)
    share, weight = np.empty(width, np.float32), np.empty((3, width), np.float32)
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            row = out[z, y]
            row[:] = 0
            for tap in taps:
                index[:] = 0
                share[:] = 1 / len(taps)
                for axis in range(3):
                    m = matrix[axis]
                    first = np.float32(m[0] * (z + tap[0]) + m[1] * (y + tap[1]) + m[2] * tap[2] + m[3])
                    step, count = np.float32(m[2]), image.shape[axis]
                    _place_row(first, step, count, strides[axis], index, onward[axis], weight[axis], share)
                for x in range(width):
                    at, k, j, i, along = index[x], onward[0, x], onward[1, x], onward[2, x], weight[2, x]
                    a = flat[at] + along * (flat[at + i] - flat[at])
                    b = flat[at + j] + along * (flat[at + j + i] - flat[at + j])
                    c = flat[at + k] + along * (flat[at + k + i] - flat[at + k])
                    d = flat[at + k + j] + along * (flat[at + k + j + i] - flat[at + k + j])
                    near, far = a + weight[1, x] * (b - a), c + weight[1, x] * (d - c)
                    row[x] += share[x] * (near + weight[0, x] * (far - near))


@njit(cache=True, nogil=True)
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


@njit(cache=True, nogil=True)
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
