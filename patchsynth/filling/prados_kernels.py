"""The kernels of Prados' and Guizard's methods, over a `Canvas`."""

from __future__ import annotations

import numpy as np

from ..kernels import kernel
from ..patches.lanes import LANES, load, splat, store
from .compare import any_below, compare


@kernel()
def march(depth: np.ndarray, positions: np.ndarray, strides: np.ndarray) -> None:
    """Lower ``depth`` at ``positions`` until it solves |gradient| = 1 to first order, as fast marching does."""
    changed, backward = True, False
    while changed:
        changed, backward = False, not backward
        for n in range(len(positions)):
            p = positions[len(positions) - 1 - n if backward else n]
            a = min(depth[p - strides[0]], depth[p + strides[0]])
            b = min(depth[p - strides[1]], depth[p + strides[1]])
            c = min(depth[p - 1], depth[p + 1])
            a, b, c = min(a, b, c), max(min(a, b), min(max(a, b), c)), max(a, b, c)
            value = a + 1.0
            if value > b:
                value = (a + b + np.sqrt(2.0 - (a - b) ** 2)) / 2
            if value > c:
                value = (a + b + c + np.sqrt(3.0 - (a - b) ** 2 - (a - c) ** 2 - (b - c) ** 2)) / 3
            if value < depth[p] - 1e-3:
                depth[p], changed = value, True


@kernel()
def add_cubes(row: np.ndarray, positions: np.ndarray, amounts: np.ndarray, radius: int, strides: np.ndarray) -> None:
    """row[p + u] += amount, for each position p and each u in a cube."""
    for n in range(len(positions)):
        for k in range(-radius, radius + 1):
            for j in range(-radius, radius + 1):
                first = positions[n] + k * strides[0] + j * strides[1] - radius
                for p in range(np.uint64(first), np.uint64(first + 2 * radius + 1)):
                    row[p] += amounts[n]


@kernel()
def _known_voxels(
    voxels: np.ndarray, size: int, strides: np.ndarray, centre: int, radius: int, slices: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The offsets, values and number of a patch's known voxels in all volumes."""
    capacity = len(voxels) // size * (2 * slices + 1) * (2 * radius + 1) ** 2
    offsets, values, count = np.empty(capacity, np.int64), np.empty(capacity, np.float32), 0
    for first in range(0, len(voxels), size):
        for k in range(-slices, slices + 1):
            for j in range(-radius, radius + 1):
                for i in range(-radius, radius + 1):
                    offsets[count] = first + k * strides[0] + j * strides[1] + i
                    values[count] = voxels[centre + offsets[count]]
                    count += not np.isnan(values[count])
    return offsets, values, count


@kernel()
def best_source(images: tuple, local_mean: tuple, rules: tuple, point: np.ndarray, radius: int, reach: int) -> int:
    """The position within ``reach`` of ``point`` with the least SSD / overlap^exponent; -1 if there is none.

    A candidate must not be NaN in ``barred``, must share ``min_overlap`` of the patch's known voxels, and must have
    a local mean (``sums / counts``) within ``tolerance`` of the point's. The first in raster order wins a tie.
    """
    (voxels, barred, bounds), (sums, counts, tolerance), (in_plane, min_overlap, exponent) = images, local_mean, rules
    start, stop, strides = bounds[0], bounds[1], bounds[2]
    centre = point[0] * strides[0] + point[1] * strides[1] + point[2]
    offsets, values, known = _known_voxels(voxels, len(barred), strides, centre, radius, 0 if in_plane else radius)
    if known == 0 or counts[centre] < 0.5:
        return -1
    squares, terms = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    mean, needed = sums[centre] / counts[centre], max(np.floor(min_overlap * known + 0.5), 1.0)
    best, least, limit = -1, np.inf, splat(np.inf)
    # The overlap is at most `known`, so a partial sum above `limit` has lost. Nearby candidates first make it tight.
    for distance in (min(radius + 1, reach), reach):
        end = min(point[2] + distance + 1, stop[2])
        for k in range(max(point[0] - distance, start[0]), min(point[0] + distance + 1, stop[0])):
            for j in range(max(point[1] - distance, start[1]), min(point[1] + distance + 1, stop[1])):
                for i in range(max(point[2] - distance, start[2]), end, LANES):
                    first = k * strides[0] + j * strides[1] + i
                    ssd, overlap = compare(voxels, first, offsets, values, known, load(barred, first), limit)
                    if not any_below(ssd, limit):
                        continue
                    store(squares, 0, ssd)
                    store(terms, 0, overlap)
                    for lane in range(min(LANES, end - i)):
                        q = first + lane
                        if terms[lane] < needed or not abs(sums[q] - mean * counts[q]) < tolerance * counts[q]:
                            continue
                        cost = squares[lane] / np.float64(terms[lane]) ** exponent
                        if cost < least or (cost == least and q < best):
                            best, least = q, cost
                            limit = splat(least * np.float64(known) ** exponent * 1.00001 + 1e-30)
    return best


@kernel()
def non_local_mean(
    voxels: np.ndarray, bounds: np.ndarray, point: np.ndarray, radius: int, reach: int, h2: float, means: np.ndarray
) -> None:
    """means[v] = the mean of volume v around ``point``, weighted by exp(-SSD / h2); NaN if it has nothing there.

    SSD is over all volumes, and scaled up to the whole patch where a candidate lacks voxels.
    """
    start, stop, strides, size = bounds[0], bounds[1], bounds[2], len(voxels) // len(means)
    centre = point[0] * strides[0] + point[1] * strides[1] + point[2]
    offsets, values, known = _known_voxels(voxels, size, strides, centre, radius, radius)
    squares, terms = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    weights, least, end = np.zeros(len(means)), 1e30, min(point[2] + reach + 1, stop[2])
    means[:] = 0
    for k in range(max(point[0] - reach, start[0]), min(point[0] + reach + 1, stop[0])):
        for j in range(max(point[1] - reach, start[1]), min(point[1] + reach + 1, stop[1])):
            for i in range(max(point[2] - reach, start[2]), end, LANES):
                first, limit = k * strides[0] + j * strides[1] + i, splat(least + 25 * h2)
                ssd, overlap = compare(voxels, first, offsets, values, known, splat(0.0), limit)
                if not any_below(ssd, limit):
                    continue
                store(squares, 0, ssd)
                store(terms, 0, overlap)
                for lane in range(min(LANES, end - i)):
                    if first + lane == centre or terms[lane] == 0:
                        continue
                    # Weights are kept relative to the best so far, so that they cannot all underflow.
                    cost = np.float64(squares[lane]) * known / terms[lane]
                    fade, least = np.exp(min(cost - least, 0.0) / h2), min(cost, least)
                    weight = np.exp((least - cost) / h2)
                    for v in range(len(means)):
                        value = voxels[v * size + first + lane]
                        means[v], weights[v] = means[v] * fade, weights[v] * fade
                        if not np.isnan(value):
                            means[v], weights[v] = means[v] + weight * value, weights[v] + weight
    for v in range(len(means)):
        means[v] = means[v] / weights[v] if weights[v] > 0 else np.nan
