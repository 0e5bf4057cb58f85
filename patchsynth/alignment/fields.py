"""Displacement fields, as (3, k, j, i) float32 arrays in voxels along k, j and i, and filters for them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from ..kernels import kernel
from ..parallel import parallel_map
from ..volume import Grid

_GAUSSIAN_REACH = 3.0


def along_axes(images: Sequence[np.ndarray] | np.ndarray, matrices: Sequence[np.ndarray]) -> np.ndarray:
    """Each 3D image with a matrix applied along each axis. BLAS takes the last axis, when the image is smallest."""
    by_k, by_j, by_i = (np.ascontiguousarray(matrix) for matrix in matrices)
    out = np.empty((len(images), len(by_k), len(by_j), len(by_i)), np.float32)

    def across_rows(image: np.ndarray, result: np.ndarray) -> np.ndarray:
        planes = np.empty((len(by_k), *image.shape[1:]), np.float32)
        _mix_rows(by_k, image.reshape(1, len(image), -1), planes.reshape(1, len(planes), -1))
        _mix_rows(by_j, planes, result)
        return result

    def apply(n: int) -> None:
        image = np.ascontiguousarray(images[n], np.float32)
        width = image.shape[2]
        if len(by_i) > width:
            across_rows((image.reshape(-1, width) @ by_i.T).reshape(*image.shape[:2], -1), out[n])
        else:
            rows = across_rows(image, np.empty((*out.shape[1:3], width), np.float32))
            np.matmul(rows.reshape(-1, width), by_i.T, out=out[n].reshape(-1, len(by_i)))

    parallel_map(apply, range(len(images)))
    return out


@kernel(fastmath={"contract"})
def _mix_rows(matrix: np.ndarray, stack: np.ndarray, out: np.ndarray) -> None:
    """out[n] = matrix stack[n], for a matrix that is 0 but for a band."""
    used = np.empty((len(matrix), 2), np.int64)
    for row in range(len(matrix)):
        used[row, 0], used[row, 1] = matrix.shape[1], 0
        for column in range(matrix.shape[1]):
            if matrix[row, column] != 0:
                used[row, 0], used[row, 1] = min(used[row, 0], column), column + 1
    for n in range(len(stack)):
        for row in range(len(matrix)):
            total = out[n, row]
            for x in range(len(total)):
                total[x] = 0
            for column in range(used[row, 0], used[row, 1]):
                weight, source = matrix[row, column], stack[n, column]
                for x in range(len(total)):
                    total[x] += weight * source[x]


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


@njit(inline="always")
def _cell(position: np.float32, count: int) -> tuple[np.uint64, np.uint64, np.float32]:
    """The two voxels around a position, which is held within the axis, and the weight of the second."""
    position = min(max(position, np.float32(0)), np.float32(count - 1))
    below = np.int64(position)
    return np.uint64(below), np.uint64(below + (below < count - 1)), position - np.float32(below)


@njit(inline="always")
def _moved(matrix: np.ndarray, field: np.ndarray, z: int, y: int, x: int) -> tuple[Any, Any, Any]:
    pz, py, px = np.float32(z) + field[0, z, y, x], np.float32(y) + field[1, z, y, x], np.float32(x) + field[2, z, y, x]
    return (
        matrix[0, 0] * pz + matrix[0, 1] * py + matrix[0, 2] * px + matrix[0, 3],
        matrix[1, 0] * pz + matrix[1, 1] * py + matrix[1, 2] * px + matrix[1, 3],
        matrix[2, 0] * pz + matrix[2, 1] * py + matrix[2, 2] * px + matrix[2, 3],
    )


@kernel()
def warp(image: np.ndarray, matrix: np.ndarray, field: np.ndarray, wanted: np.ndarray, out: np.ndarray) -> None:
    """out[0, p] = image(matrix (p + field[p])), trilinear, and out[1:, p] = its derivatives by field[p].

    ``matrix`` is 3x4 and works on (k, j, i). Where p is not wanted or the image has no data, they are NaN and 0.
    """
    depth, height, width = image.shape
    for z in range(wanted.shape[0]):
        for y in range(wanted.shape[1]):
            for x in range(wanted.shape[2]):
                out[0, z, y, x] = np.nan
                out[1, z, y, x] = out[2, z, y, x] = out[3, z, y, x] = 0
                if not wanted[z, y, x]:
                    continue
                k, j, i = _moved(matrix, field, z, y, x)
                if not (-0.5 < k < depth - 0.5 and -0.5 < j < height - 0.5 and -0.5 < i < width - 0.5):
                    continue
                (k0, k1, wk), (j0, j1, wj), (i0, i1, wi) = _cell(k, depth), _cell(j, height), _cell(i, width)
                da, db = image[k0, j0, i1] - image[k0, j0, i0], image[k0, j1, i1] - image[k0, j1, i0]
                dc, dd = image[k1, j0, i1] - image[k1, j0, i0], image[k1, j1, i1] - image[k1, j1, i0]
                a, b = image[k0, j0, i0] + wi * da, image[k0, j1, i0] + wi * db
                c, d = image[k1, j0, i0] + wi * dc, image[k1, j1, i0] + wi * dd
                near, by_k = a + wj * (b - a), c - a + wj * (d - c - b + a)
                if np.isnan(by_k):
                    continue
                by_j, near_by_i = b - a + wk * (d - c - b + a), da + wj * (db - da)
                by_i = near_by_i + wk * (dc + wj * (dd - dc) - near_by_i)
                out[0, z, y, x] = near + wk * by_k
                for axis in range(3):
                    out[1 + axis, z, y, x] = by_k * matrix[0, axis] + by_j * matrix[1, axis] + by_i * matrix[2, axis]


@kernel()
def nearest_voxels(shape: tuple[int, int, int], matrix: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    """out[p] = the flat index of the voxel nearest to matrix (p + field[p]) in an image of this shape; -1 beyond it."""
    depth, height, width = shape
    for z in range(out.shape[0]):
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                k, j, i = _moved(matrix, field, z, y, x)
                inside = -0.5 < k < depth - 0.5 and -0.5 < j < height - 0.5 and -0.5 < i < width - 0.5
                out[z, y, x] = (int(k + 0.5) * height + int(j + 0.5)) * width + int(i + 0.5) if inside else -1


@kernel()
def compose(field: np.ndarray, step: np.ndarray) -> None:
    """step[p] += field(p + step[p]), trilinear: the field that makes the step first."""
    _, depth, height, width = field.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                k0, k1, wk = _cell(np.float32(z) + step[0, z, y, x], depth)
                j0, j1, wj = _cell(np.float32(y) + step[1, z, y, x], height)
                i0, i1, wi = _cell(np.float32(x) + step[2, z, y, x], width)
                for n in range(3):
                    a = field[n, k0, j0, i0] + wi * (field[n, k0, j0, i1] - field[n, k0, j0, i0])
                    b = field[n, k0, j1, i0] + wi * (field[n, k0, j1, i1] - field[n, k0, j1, i0])
                    c = field[n, k1, j0, i0] + wi * (field[n, k1, j0, i1] - field[n, k1, j0, i0])
                    d = field[n, k1, j1, i0] + wi * (field[n, k1, j1, i1] - field[n, k1, j1, i0])
                    near, far = a + wj * (b - a), c + wj * (d - c)
                    step[n, z, y, x] += near + wk * (far - near)


def jacobian_determinant(field: np.ndarray) -> np.ndarray:
    """The change of volume at each voxel. Where it is not positive, the field folds."""
    (a, b, c), (d, e, f), (g, h, i) = (np.gradient(component) for component in field)
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
