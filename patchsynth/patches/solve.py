"""Small symmetric systems, solved for 16 patches at a time, one in each lane.

A matrix is a flat array of rows of lanes: entry (i, j) starts at ``(i * columns + j) * LANES``. Rows are worked on in
fours, so every matrix needs room for ``SPARE_ROWS`` rows more than it holds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels import inlined, kernel
from .lanes import LANES, WIDE_REGISTERS, load, splat, square_root, store

SPARE_ROWS = 3
_COLUMNS_AT_ONCE = 4 if WIDE_REGISTERS else 1


@inlined
def _four_rows(matrix: np.ndarray, at: int, stride: int) -> Any:
    return load(matrix, at), load(matrix, at + stride), load(matrix, at + 2 * stride), load(matrix, at + 3 * stride)


@inlined
def _plus_products(sums: Any, rows: Any, factor: Any) -> Any:
    return (
        sums[0] + rows[0] * factor,
        sums[1] + rows[1] * factor,
        sums[2] + rows[2] * factor,
        sums[3] + rows[3] * factor,
    )


@inlined
def _dots(matrix: np.ndarray, columns: int, first: int, other: int, length: int) -> Any:
    """dots[m][n] = row (other + m) . row (first + n) over ``length`` columns, for m < `_COLUMNS_AT_ONCE` and n < 4."""
    stride, zero = columns * LANES, splat(0.0)
    a = b = c = d = (zero, zero, zero, zero)
    for k in range(length):
        rows, at = _four_rows(matrix, first * stride + k * LANES, stride), other * stride + k * LANES
        a = _plus_products(a, rows, load(matrix, at))
        if _COLUMNS_AT_ONCE == 4:
            b = _plus_products(b, rows, load(matrix, at + stride))
            c = _plus_products(c, rows, load(matrix, at + 2 * stride))
            d = _plus_products(d, rows, load(matrix, at + 3 * stride))
    return a, b, c, d


@kernel()
def gram(vectors: np.ndarray, count: int, length: int, matrix: np.ndarray) -> None:
    """matrix[i, j] = vectors[i] . vectors[j] for j <= i < count."""
    for first in range(0, count, 4):
        for j in range(0, min(first + 4, count), _COLUMNS_AT_ONCE):
            dots = _dots(vectors, length, first, j, length)
            for m in range(_COLUMNS_AT_ONCE):
                if j + m < count:
                    for n in range(4):
                        store(matrix, ((first + n) * count + j + m) * LANES, dots[m][n])


@kernel()
def _factorise(matrix: np.ndarray, count: int) -> None:
    """The Cholesky factor in place of the lower triangle, with the inverse of each pivot on the diagonal."""
    stride = count * LANES
    for start in range(0, count, _COLUMNS_AT_ONCE):
        for first in range(start, count, 4):
            dots = _dots(matrix, count, first, start, start)
            for m in range(_COLUMNS_AT_ONCE):
                j = start + m
                if j < count:
                    sums, at, pivot = dots[m], first * stride + j * LANES, j * stride + j * LANES
                    for back in range(1, m + 1):
                        rows = _four_rows(matrix, at - back * LANES, stride)
                        sums = _plus_products(sums, rows, load(matrix, pivot - back * LANES))
                    inverse = load(matrix, pivot)
                    if first == start:
                        inverse = splat(1.0) / square_root(inverse - sums[m])
                    for n in range(4):
                        store(matrix, at + n * stride, (load(matrix, at + n * stride) - sums[n]) * inverse)
                    store(matrix, pivot, inverse)


@kernel()
def cholesky_solve(matrix: np.ndarray, count: int, vector: np.ndarray) -> None:
    """vector = matrix^-1 vector. Uses up the lower triangle; a lane that is not positive definite gets NaN."""
    _factorise(matrix, count)
    for i in range(count):
        rest = load(vector, i * LANES)
        for j in range(i):
            rest -= load(matrix, (i * count + j) * LANES) * load(vector, j * LANES)
        store(vector, i * LANES, rest * load(matrix, (i * count + i) * LANES))
    for i in range(count - 1, -1, -1):
        solved = load(vector, i * LANES) * load(matrix, (i * count + i) * LANES)
        store(vector, i * LANES, solved)
        for j in range(i):
            store(vector, j * LANES, load(vector, j * LANES) - load(matrix, (i * count + j) * LANES) * solved)
