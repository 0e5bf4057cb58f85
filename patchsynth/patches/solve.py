"""Small symmetric systems, solved for 16 patches at a time, one in each lane.

A matrix is a flat array of rows of lanes: entry (i, j) starts at ``(i * columns + j) * LANES``. Rows are worked on in
fours, so every matrix needs room for ``SPARE_ROWS`` rows more than it holds.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from .lanes import LANES, load, splat, square_root, store

SPARE_ROWS = 3


@njit(inline="always")
def _four_dots(matrix: np.ndarray, columns: int, first: int, other: int, length: int) -> Any:
    """The products of rows first .. first + 3 with row ``other``, over the first ``length`` columns."""
    stride = columns * LANES
    a = b = c = d = splat(0.0)
    for k in range(length):
        at, factor = first * stride + k * LANES, load(matrix, other * stride + k * LANES)
        a += load(matrix, at) * factor
        b += load(matrix, at + stride) * factor
        c += load(matrix, at + 2 * stride) * factor
        d += load(matrix, at + 3 * stride) * factor
    return a, b, c, d


@njit(cache=True, nogil=True)
def gram(vectors: np.ndarray, count: int, length: int, matrix: np.ndarray) -> None:
    """matrix[i, j] = vectors[i] . vectors[j] for j <= i < count."""
    for first in range(0, count, 4):
        for j in range(min(first + 4, count)):
            dots = _four_dots(vectors, length, first, j, length)
            for n in range(4):
                store(matrix, ((first + n) * count + j) * LANES, dots[n])


@njit(cache=True, nogil=True)
def cholesky_solve(matrix: np.ndarray, count: int, vector: np.ndarray) -> None:
    """vector = matrix^-1 vector. Uses up the lower triangle; a lane that is not positive definite gets NaN."""
    for j in range(count):
        inverse_pivot = splat(1.0)
        for first in range(j, count, 4):
            dots = _four_dots(matrix, count, first, j, j)
            if first == j:
                inverse_pivot /= square_root(load(matrix, (j * count + j) * LANES) - dots[0])
            for n in range(4):
                at = ((first + n) * count + j) * LANES
                store(matrix, at, (load(matrix, at) - dots[n]) * inverse_pivot)
        store(matrix, (j * count + j) * LANES, inverse_pivot)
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
