"""Reading images and fields at displaced voxels, a row of lanes at a time."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..kernels import inlined, kernel
from ..patches.interpolate import cell_of, in_pairs
from ..patches.lanes import (
    LANES,
    aligned_rows,
    gathered,
    load,
    load_some,
    splat,
    store,
    store_places,
    store_some,
    truncated,
    where_known,
)


@kernel()
def _scratch() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lanes' numbers, a spare row, and room for a flat index of each lane."""
    counting = aligned_rows(1)
    for lane in range(LANES):
        counting[lane] = lane
    return counting, aligned_rows(1), np.empty(LANES, np.int32)


@inlined
def _displaced(flat: np.ndarray, shape: tuple[int, ...], first: int, counting: np.ndarray, spare: np.ndarray) -> Any:
    """p + field[p], for the voxels p from the flat index ``first`` on."""
    (_, depth, height, width), half = shape, splat(0.5)
    size, row = depth * height * width, first // width
    x = splat(first - row * width) + load(counting, 0)
    rows = truncated((x + half) / splat(width))
    y = splat(row % height) + rows
    planes = truncated((y + half) / splat(height))
    return (
        splat(row // height) + planes + load_some(flat, first, size - first, spare),
        y - planes * splat(height) + load_some(flat, size + first, size - first, spare),
        x - rows * splat(width) + load_some(flat, 2 * size + first, size - first, spare),
    )


@inlined
def _dot(weights: tuple[float, float, float], values: tuple[Any, Any, Any]) -> Any:
    return splat(weights[0]) * values[0] + splat(weights[1]) * values[1] + splat(weights[2]) * values[2]


@inlined
def _cell(matrix: np.ndarray, axis: int, point: tuple[Any, Any, Any], count: int, share: Any) -> Any:
    row = matrix[axis, 0], matrix[axis, 1], matrix[axis, 2]
    return cell_of(_dot(row, point) + splat(matrix[axis, 3]), count, share)


@inlined
def _trilinear(flat: np.ndarray, places: np.ndarray, steps: tuple[int, int, int], weights: tuple[Any, Any, Any]) -> Any:
    """The value, and its derivatives along k, j and i. ``steps`` are a common start, and to the next row and plane."""
    (start, next_row, next_plane), (on_k, on_j, on_i) = steps, weights
    (a, a2), (b, b2) = gathered(flat, places, start, 2), gathered(flat, places, start + next_row, 2)
    start += next_plane
    (c, c2), (d, d2) = gathered(flat, places, start, 2), gathered(flat, places, start + next_row, 2)
    da, db, dc, dd = a2 - a, b2 - b, c2 - c, d2 - d
    a, b, c, d = a + on_i * da, b + on_i * db, c + on_i * dc, d + on_i * dd
    twist, near_by_i = d - c - b + a, da + on_j * (db - da)
    by_k, by_i = c - a + on_j * twist, near_by_i + on_k * (dc + on_j * (dd - dc) - near_by_i)
    return a + on_j * (b - a) + on_k * by_k, (by_k, b - a + on_k * twist, by_i)


@kernel()
def warp(image: np.ndarray, matrix: np.ndarray, field: np.ndarray, wanted: np.ndarray, out: np.ndarray) -> None:
    """out[0, p] = image(matrix (p + field[p])), trilinear, and any out[1:, p] = its derivatives by field[p].

    ``matrix`` is 3x4 and works on (k, j, i). Where p is not wanted or the image has no data, they are NaN and 0.
    """
    (depth, height, width), size, needed, result = image.shape, wanted.size, wanted.ravel(), out.ravel()
    (flat, stride, next_row, next_plane), (counting, spare, places) = in_pairs(image), _scratch()
    vectors = field.ravel()
    for first in range(0, size, LANES):
        used, value, zero = 0, splat(np.nan), splat(0.0)
        for lane in range(min(LANES, size - first)):
            used += needed[np.uint64(first + lane)]
        slopes = zero, zero, zero
        if used:
            share = splat(1.0)
            if used < LANES:
                for lane in range(min(LANES, size - first)):
                    spare[lane] = 1 if needed[np.uint64(first + lane)] else np.nan
                share = load(spare, 0)
            point = _displaced(vectors, field.shape, first, counting, spare)
            k, on_k, share = _cell(matrix, 0, point, depth, share)
            j, on_j, share = _cell(matrix, 1, point, height, share)
            i, on_i, share = _cell(matrix, 2, point, width, share)
            store_places(places, k, j, i, height, stride)
            value, slopes = _trilinear(flat, places, (0, next_row, next_plane), (on_k, on_j, on_i))
            value *= share
        store_some(result, first, value, size - first, spare)
        for axis in range(len(out) - 1):
            slope = where_known(value, _dot((matrix[0, axis], matrix[1, axis], matrix[2, axis]), slopes))
            store_some(result, (1 + axis) * size + first, slope, size - first, spare)


@kernel()
def nearest_voxels(shape: tuple[int, int, int], matrix: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    """out[p] = the flat index of the voxel nearest to matrix (p + field[p]) in an image of this shape; -1 beyond it."""
    (depth, height, width), result, (counting, spare, places) = shape, out.ravel(), _scratch()
    vectors = field.ravel()
    for first in range(0, len(result), LANES):
        point, half = _displaced(vectors, field.shape, first, counting, spare), splat(0.5)
        k, on_k, share = _cell(matrix, 0, point, depth, half)
        j, on_j, share = _cell(matrix, 1, point, height, share)
        i, on_i, share = _cell(matrix, 2, point, width, share)
        store_places(places, k + on_k + half, j + on_j + half, i + on_i + half, height, width)
        store(spare, 0, share)
        for lane in range(min(LANES, len(result) - first)):
            result[np.uint64(first + lane)] = places[lane] if spare[lane] > 0 else -1


@kernel()
def compose(field: np.ndarray, step: np.ndarray) -> None:
    """step[p] += field(p + step[p]), trilinear: the field that makes the step first."""
    (_, depth, height, width), result, (counting, spare, places) = field.shape, step.ravel(), _scratch()
    size, (flat, stride, _, _) = depth * height * width, in_pairs(field.reshape(-1, height, width))
    next_row, next_plane = stride * (height > 1), height * stride * (depth > 1)
    for first in range(0, size, LANES):
        z, y, x = _displaced(result, step.shape, first, counting, spare)
        (k, on_k, _), (j, on_j, _), (i, on_i, _) = cell_of(z, depth, z), cell_of(y, height, y), cell_of(x, width, x)
        store_places(places, k, j, i, height, stride)
        for n in range(3):
            value = _trilinear(flat, places, (n * len(flat) // 3, next_row, next_plane), (on_k, on_j, on_i))[0]
            at = n * size + first
            store_some(result, at, value + load_some(result, at, size - first, spare), size - first, spare)
