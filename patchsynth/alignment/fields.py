"""Displacement fields, as (3, k, j, i) float32 arrays in voxels along k, j and i, and filters for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ..parallel import parallel_map
from ..patches.lanes import LANES, load, splat, store
from ..volume import Grid

_GAUSSIAN_REACH = 3.0
_FEW_VOXELS = 150_000
"""Smaller images are filtered together. Between many short calls, threads mostly wait for the interpreter's lock."""


def along_axes(images: Sequence[np.ndarray] | np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Each 3D image with a matrix applied along each axis. BLAS takes the last axis, when the image is smallest."""
    by_k, by_j, by_i = (np.ascontiguousarray(matrix) for matrix in matrices)
    out = np.empty((len(images), len(by_k), len(by_j), len(by_i)), np.float32)

    def across_rows(stack: np.ndarray, result: np.ndarray) -> np.ndarray:
        planes = np.empty((len(stack) * len(by_k), *stack.shape[2:]), np.float32)
        _mix_rows(by_k, stack.reshape(*stack.shape[:2], -1), planes.reshape(len(stack), len(by_k), -1))
        _mix_rows(by_j, planes, result.reshape(len(planes), len(by_j), -1))
        return result

    def apply(part: slice) -> None:
        own, result = images[part], out[part]
        stack = np.ascontiguousarray(own[0][np.newaxis] if len(own) == 1 else own, np.float32)
        width = stack.shape[3]
        if len(by_i) > width:
            across_rows((stack.reshape(-1, width) @ by_i.T).reshape(*stack.shape[:3], -1), result)
        else:
            rows = across_rows(stack, np.empty((*result.shape[:3], width), np.float32))
            np.matmul(rows.reshape(-1, width), by_i.T, out=result.reshape(-1, len(by_i)))

    if max(images[0].size, out[0].size) < _FEW_VOXELS:
        apply(slice(None))
    else:
        parallel_map(apply, [slice(n, n + 1) for n in range(len(images))])
    return out


@kernel()
def _mix_rows(matrix: np.ndarray, stack: np.ndarray, out: np.ndarray) -> None:
    """out[n] = matrix stack[n], for a matrix that is 0 but for a band."""
    used = np.empty((len(matrix), 2), np.int64)
    for row in range(len(matrix)):
        used[row, 0], used[row, 1] = matrix.shape[1], 0
        for column in range(matrix.shape[1]):
            if matrix[row, column] != 0:
                used[row, 0], used[row, 1] = min(used[row, 0], column), column + 1
    (_, count, length), source, result = stack.shape, stack.ravel(), out.ravel()
    for n in range(len(stack)):
        for row in range(len(matrix)):
            first, last, start = used[row, 0], used[row, 1], (n * len(matrix) + row) * length
            if length < LANES:
                for x in range(length):
                    total = np.float32(0)
                    for column in range(first, last):
                        total += matrix[row, column] * stack[n, column, x]
                    out[n, row, x] = total
                continue
            for piece in range(0, length, 2 * LANES):  # Two rows of lanes at once; the last ones overlap.
                x, x2 = min(piece, length - LANES), min(piece + LANES, length - LANES)
                left = right = splat(0.0)
                for column in range(first, last):
                    share, at = splat(matrix[row, np.uint64(column)]), (n * count + column) * length
                    left, right = left + share * load(source, at + x), right + share * load(source, at + x2)
                store(result, start + x, left)
                store(result, start + x2, right)


def gaussian(shape: Sequence[int], sigma: np.ndarray) -> list[np.ndarray]:
    """The matrices of a Gaussian of ``sigma`` voxels. Each row sums to one."""
    matrices = []
    for count, width in zip(shape, sigma, strict=True):
        apart = np.abs(np.arange(count) - np.arange(count)[:, None]) / width
        weights = np.exp(-0.5 * apart**2) * (apart <= _GAUSSIAN_REACH + 0.5 / width)
        weights[weights < 1e-6] = 0
        matrices.append((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))
    return matrices


def blurred(array: np.ndarray, grid: Grid, sigma_mm: float) -> np.ndarray:
    return along_axes([array], gaussian(grid.shape, sigma_mm / grid.spacing))[0]


def positions(grid: Grid, other: Grid) -> list[np.ndarray]:
    """Along each axis, where the voxels of a grid lie among those of another with the same directions."""
    first, step = other.to_index(grid.to_world(np.zeros(3))), grid.spacing / other.spacing
    return [first[axis] + step[axis] * np.arange(count) for axis, count in enumerate(grid.shape)]


def per_axis(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, None, None, None]


def tents(grid: Grid, other: Grid) -> list[np.ndarray]:
    """The matrices that interpolate linearly from ``other`` to ``grid``, and repeat its edge."""
    return [
        np.maximum(1 - np.abs(np.clip(at, 0, count - 1)[:, None] - np.arange(count)), 0).astype(np.float32)
        for at, count in zip(positions(grid, other), other.shape, strict=True)
    ]


class Field(NamedTuple):
    """The displacements ``vectors`` at the voxels of ``grid``, and in those voxels."""

    vectors: np.ndarray
    grid: Grid

    def on(self, grid: Grid) -> np.ndarray:
        """The vectors for another grid with the same directions."""
        return along_axes(self.vectors * per_axis(self.grid.spacing / grid.spacing), tents(grid, self.grid))


def transposed(matrices: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [matrix.T for matrix in matrices]


def jacobian_determinant(field: np.ndarray) -> np.ndarray:
    """The change of volume at each voxel. Where it is not positive, the field folds."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(component) for component in field)
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
