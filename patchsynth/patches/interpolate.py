"""Linear interpolation and box means that keep NaN for "no data". Several times faster than ITK's or SciPy's."""

from __future__ import annotations

import numpy as np
from numba import njit

_ON_VOXEL = 1e-3


@njit(inline="always")
def _between(position: float, count: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """The two voxels around a position and the weight of the second. On a voxel, its neighbour is not read."""
    position = min(max(position, 0.0), count - 1.0)
    below = np.int64(position + _ON_VOXEL)
    weight = np.float32(position - below)
    return np.uint64(below), np.uint64(below + (weight > _ON_VOXEL)), weight


@njit(cache=True, nogil=True)
def sample_affine(image: np.ndarray, matrix: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    """out[p] = the mean over the taps t of image(matrix (p + t)), trilinear; NaN beyond the image's last half voxel.

    ``matrix`` is 3x4 and works on (k, j, i).
    """
    depth, height, width = image.shape
    share = np.float32(1 / len(taps))
    step_k, step_j, step_i = matrix[0, 2], matrix[1, 2], matrix[2, 2]
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            row = out[z, y]
            row[:] = 0
            for tap in range(len(taps)):
                tz, ty, tx = z + taps[tap, 0], y + taps[tap, 1], taps[tap, 2]
                first_k = matrix[0, 0] * tz + matrix[0, 1] * ty + step_k * tx + matrix[0, 3]
                first_j = matrix[1, 0] * tz + matrix[1, 1] * ty + step_j * tx + matrix[1, 3]
                first_i = matrix[2, 0] * tz + matrix[2, 1] * ty + step_i * tx + matrix[2, 3]
                for x in range(len(row)):
                    k, j, i = first_k + step_k * x, first_j + step_j * x, first_i + step_i * x
                    if not (-0.5 <= k <= depth - 0.5 and -0.5 <= j <= height - 0.5 and -0.5 <= i <= width - 0.5):
                        row[x] = np.nan
                        continue
                    k0, k1, wk = _between(k, depth)
                    j0, j1, wj = _between(j, height)
                    i0, i1, wi = _between(i, width)
                    a = image[k0, j0, i0] + wi * (image[k0, j0, i1] - image[k0, j0, i0])
                    b = image[k0, j1, i0] + wi * (image[k0, j1, i1] - image[k0, j1, i0])
                    c = image[k1, j0, i0] + wi * (image[k1, j0, i1] - image[k1, j0, i0])
                    d = image[k1, j1, i0] + wi * (image[k1, j1, i1] - image[k1, j1, i0])
                    near, far = a + wj * (b - a), c + wj * (d - c)
                    row[x] += share * (near + wk * (far - near))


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
