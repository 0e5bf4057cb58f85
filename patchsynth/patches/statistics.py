"""The mean and the norm of every patch, which turn a sum of products into a correlation."""

from __future__ import annotations

import numpy as np

from ..kernels import kernel

_FLAT_PATCH = 1e-5
"""A patch whose spread is below this share of its magnitude has no correlation with anything."""


def with_patch_statistics(image: np.ndarray, scales: np.ndarray, radius: tuple[int, int, int]) -> np.ndarray:
    """The scaled channels, then sqrt(patch size) times their patch means, then 1 / the norm of the centred patch.

    Both stand at the patch's first voxel. The norm is NaN where the patch is flat, holds a NaN or is cut off.
    """
    described = np.full((2 * len(image) + 1, *image.shape[1:]), np.nan, np.float32)
    np.multiply(image, scales[:, None, None, None], out=described[: len(image)], casting="same_kind")
    if all(size > 2 * r for size, r in zip(image.shape[1:], radius, strict=True)):
        _describe(described, radius)
    return described


@kernel()
def _add_shifted(source: np.ndarray, step: int, count: int, out: np.ndarray) -> None:
    """out[p] = the sum of source[p + n step] over n < count, as far as that lies within ``source``."""
    length = len(source) - (count - 1) * step
    out[:] = 0
    for n in range(count):
        shifted = source[n * step :]
        for p in range(length):
            out[p] += shifted[p]


@kernel(error_model="numpy")
def _describe(described: np.ndarray, radius: tuple[int, int, int]) -> None:
    """One plane at a time, in float64. No sum is a running one, so a flat patch is flat whatever lies beside it."""
    channels, (_, depth, height, width), (rz, ry, rx) = len(described) // 2, described.shape, radius
    size, plane = (2 * rz + 1) * (2 * ry + 1) * (2 * rx + 1), height * width
    sums, squares, spare = np.empty(plane), np.empty(plane), np.empty(plane)
    power, explained, root = np.empty(plane), np.empty(plane), 1 / np.sqrt(size)
    for z in range(rz, depth - rz):
        squares[:] = 0
        explained[:] = 0
        for c in range(channels):
            sums[:] = 0
            for k in range(z - rz, z + rz + 1):
                values = described[c, k].reshape(plane)
                for p in range(plane):
                    sums[p] += values[p]
                    squares[p] += np.float64(values[p]) ** 2
            _add_shifted(sums, width, 2 * ry + 1, spare)
            _add_shifted(spare, 1, 2 * rx + 1, sums)
            for y in range(height - 2 * ry):
                row, first = described[channels + c, z - rz, y], y * width
                for x in range(width - 2 * rx):
                    mean = root * sums[np.uint64(first + x)]
                    row[x] = mean
                    explained[np.uint64(first + x)] += mean * mean
        _add_shifted(squares, width, 2 * ry + 1, spare)
        _add_shifted(spare, 1, 2 * rx + 1, power)
        for y in range(height - 2 * ry):
            row, first = described[2 * channels, z - rz, y], y * width
            for x in range(width - 2 * rx):
                total = power[np.uint64(first + x)]
                rest = total - explained[np.uint64(first + x)]
                row[x] = np.float32(1) / np.sqrt(np.float32(rest if rest > _FLAT_PATCH**2 * total else np.nan))
