"""The kernels of the `patch` method: find the most similar healthy patches, weigh them, and predict the hole."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from ..kernels import kernel
from ..patches.lanes import LANES, aligned_rows, load, splat, store, where_known
from .compare import any_below, compare

CANDIDATES = 4 * LANES
_SAMPLES = 32  # Voxels of a patch that the search compares, in each volume.
_HOLE_SAMPLES = 16  # Voxels of the hole at which a candidate must be healthy.
_MIN_OVERLAP = 0.7
_WIDENINGS = 3
_RIDGE = 0.03
_RIDGE_FLOOR = 1e-8
_FILLED_TRUST = 0.15
_GUIDE_TRUST = 0.25
_GUIDE_COVER = 0.25  # Share of the hole that a guide must show.


class Images(NamedTuple):
    """``voxels`` is a flattened canvas whose further volumes are guides, and ``bounds`` is the canvas's.

    ``estimate`` is its first volume as filled so far, and ``allowed`` is NaN where no candidate may be centred.
    """

    voxels: np.ndarray
    estimate: np.ndarray
    allowed: np.ndarray
    bounds: np.ndarray


@kernel()
def predict_patches(
    images: Images, centres: np.ndarray, windows: np.ndarray, reach: np.ndarray, patch: tuple, results: tuple
) -> None:
    """Predict the voxels that the first volume lacks, in the patch around each of ``centres``.

    ``windows[c, side]`` is the (k, j, i) around which to search, and ``offsets[side]`` the patch: side 1 is mirrored.
    ``best[c]`` gets the best candidate and its side.
    """
    (voxels, estimate, _, _), (offsets, falloff), (predictions, misfits, best) = images, patch, results
    capacity = len(falloff) * (len(voxels) // len(estimate))
    known, values = np.empty((2, capacity), np.int64), np.empty(capacity, np.float32)
    trust, holes = np.empty(capacity, np.float32), np.empty((2, len(falloff)), np.int64)
    costs, found = np.empty(CANDIDATES, np.float32), np.empty((CANDIDATES, 2), np.int64)
    deviations, row = aligned_rows(capacity * CANDIDATES // LANES), np.zeros(CANDIDATES, np.float32)
    gram, weights = aligned_rows(CANDIDATES * CANDIDATES // LANES), np.empty(CANDIDATES, np.float32)
    for c in range(len(centres)):
        count, hole_count, volumes = _describe(images, centres[c], patch, (known, values, trust), holes)
        for widening in range(_WIDENINGS + 1):
            costs[:] = np.inf
            for side in range(windows.shape[1]):
                samples, required = min(count, _SAMPLES * volumes), holes[side, : min(hole_count, _HOLE_SAMPLES)]
                wanted = known[side], values[:samples], required
                _search(images, windows[c, side], reach, widening, wanted, side, (costs, found))
            if costs[0] < np.inf:
                break
        used, first = 0, 0
        for k in range(CANDIDATES):
            if costs[k] < np.inf:
                costs[used], found[used, 0], found[used, 1] = costs[k], found[k, 0], found[k, 1]
                first = used if costs[used] < costs[first] else first
                used += 1
        if used == 0:
            continue
        best[c, 0], best[c, 1] = found[first, 0], found[first, 1]

        total = np.float32(0)
        for s in range(count):
            present = _gather(voxels, found, used, known[0, s], known[1, s], row)
            total += trust[s]
            scale = splat(np.sqrt(trust[s]) if present else 0.0)
            for k in range(0, CANDIDATES, LANES):
                store(deviations, s * CANDIDATES + k, (load(row, k) - splat(values[s])) * scale)
        misfits[c] = blend_weights(deviations, count, used, _RIDGE_FLOOR * total, gram, weights) / total

        for u in range(len(falloff)):
            if np.isnan(voxels[centres[c] + offsets[0, u]]) and _gather(
                voxels, found, used, offsets[0, u], offsets[1, u], row
            ):
                predictions[c, u] = _blend(row, weights, used)


@kernel()
def _describe(images: Images, centre: int, patch: tuple, listed: tuple, holes: np.ndarray) -> tuple[int, int, int]:
    """List a patch's known voxels and its hole. Returns their numbers, and that of the volumes that take part.

    A guide takes part only if it shows what lies in the hole. Otherwise it would just dilute the comparison.
    """
    (voxels, estimate, _, _), (offsets, falloff), (known, values, trust) = images, patch, listed
    size, count, hole_count, volumes, guides = len(estimate), 0, 0, 1, 0
    for u in range(len(falloff)):
        if np.isnan(voxels[centre + offsets[0, u]]):
            holes[0, hole_count], holes[1, hole_count] = offsets[0, u], offsets[1, u]
            hole_count += 1
    for v in range(1, len(voxels) // size):
        shown = 0
        for h in range(hole_count):
            shown += not np.isnan(voxels[v * size + centre + holes[0, h]])
        if shown >= _GUIDE_COVER * hole_count:
            guides |= 1 << v
            volumes += 1
    for u in range(len(falloff)):
        position = centre + offsets[0, u]
        for v in range(len(voxels) // size):
            if v == 0:
                value, weight = estimate[position], _FILLED_TRUST if np.isnan(voxels[position]) else 1.0
            elif guides >> v & 1:
                value, weight = voxels[v * size + position], _GUIDE_TRUST
            else:
                continue
            if not np.isnan(value):
                known[0, count], known[1, count] = v * size + offsets[0, u], v * size + offsets[1, u]
                values[count], trust[count] = value, weight * falloff[u]
                count += 1
    return count, hole_count, volumes


@kernel()
def _search(
    images: Images, middle: np.ndarray, reach: np.ndarray, widening: int, wanted: tuple, side: int, heap: tuple
) -> None:
    """Keep the candidates of a window with the least n SSD / terms^2 in the max-heap ``costs`` and ``found``."""
    (voxels, _, allowed, bounds), (offsets, values, required), (costs, found) = images, wanted, heap
    sums, terms = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    start, stop, strides, count = bounds[0], bounds[1], bounds[2], len(values)
    dk, dj, di = reach[0] << widening, reach[1] << widening, reach[2] << widening
    for k in range(max(middle[0] - dk, start[0]), min(middle[0] + dk + 1, stop[0])):
        for j in range(max(middle[1] - dj, start[1]), min(middle[1] + dj + 1, stop[1])):
            for i in range(max(middle[2] - di, start[2]), min(middle[2] + di, stop[2]), LANES):
                position = k * strides[0] + j * strides[1] + i
                barred = load(allowed, position)
                for offset in required:
                    barred += load(voxels, position + offset)
                limit = splat(costs[0] * count)
                squares, overlap = compare(voxels, position, offsets, values, count, barred - barred, limit)
                if not any_below(squares, limit):
                    continue
                store(sums, 0, squares)
                store(terms, 0, overlap)
                for lane in range(LANES):
                    if sums[lane] * count < costs[0] * terms[lane] ** 2 and terms[lane] >= _MIN_OVERLAP * count:
                        _replace_worst(costs, found, sums[lane] * count / terms[lane] ** 2, position + lane, side)


@njit(inline="always")
def _replace_worst(costs: np.ndarray, found: np.ndarray, cost: float, position: int, side: int) -> None:
    node, child = 0, 1
    while child < CANDIDATES:
        if child + 1 < CANDIDATES and costs[child + 1] > costs[child]:
            child += 1
        if costs[child] <= cost:
            break
        costs[node], found[node, 0], found[node, 1] = costs[child], found[child, 0], found[child, 1]
        node, child = child, 2 * child + 1
    costs[node], found[node, 0], found[node, 1] = cost, position, side


@kernel(fastmath={"reassoc"})
def _gather(voxels: np.ndarray, found: np.ndarray, used: int, offset: int, mirrored: int, row: np.ndarray) -> np.bool_:
    """row[k] = one voxel of candidate k. Those that lack it get the others' mean; False if all do."""
    for k in range(np.uint64(used)):
        row[k] = voxels[np.uint64(found[k, 0] + offset + found[k, 1] * (mirrored - offset))]
    total = present = np.float32(0)
    for k in range(np.uint64(used)):
        total += np.float32(0) if np.isnan(row[k]) else row[k]
        present += np.float32(0) if np.isnan(row[k]) else np.float32(1)
    mean = splat(total / max(present, np.float32(1)))
    for k in range(0, CANDIDATES, LANES):
        values = load(row, k)
        store(row, k, where_known(values, values - mean) + mean)
    return present > 0


@kernel()
def blend_weights(
    deviations: np.ndarray, rows: int, used: int, floor: float, gram: np.ndarray, weights: np.ndarray
) -> float:
    """The weights, summing to one, that minimise w' (D'D + ridge diag(D'D) + floor I) w. Returns that minimum.

    ``deviations`` is D, with CANDIDATES columns, of which the first ``used`` count.
    """
    for k in range(0, used, 4):
        for part in range(k // LANES * LANES, used, LANES):
            a = b = c = d = splat(0.0)
            for s in range(0, rows * CANDIDATES, CANDIDATES):
                lanes = load(deviations, s + part)
                a += lanes * splat(deviations[np.uint64(s + k)])
                b += lanes * splat(deviations[np.uint64(s + k + 1)])
                c += lanes * splat(deviations[np.uint64(s + k + 2)])
                d += lanes * splat(deviations[np.uint64(s + k + 3)])
            for below, products in enumerate((a, b, c, d)):
                store(gram, (k + below) * CANDIDATES + part, products)
    for k in range(used):
        gram[k * CANDIDATES + k] += _RIDGE * gram[k * CANDIDATES + k] + floor
        weights[k] = 1
    # Gaussian elimination on the upper triangle. The matrix is positive definite, so it needs no pivoting.
    for k in range(used):
        pivot = k * CANDIDATES
        for other in range(k + 1, used):
            ratio, below = gram[pivot + other] / gram[pivot + k], other * CANDIDATES
            weights[other] -= ratio * weights[k]
            for part in range(other // LANES * LANES, used, LANES):
                change = splat(ratio) * load(gram, pivot + part)
                store(gram, below + part, load(gram, below + part) - change)
    total = 0.0
    for k in range(used - 1, -1, -1):
        weights[k] /= gram[k * CANDIDATES + k]
        total += weights[k]
        for other in range(k):
            weights[other] -= gram[other * CANDIDATES + k] * weights[k]
    for k in range(used):
        weights[k] /= total
    return 1 / total


@kernel(fastmath=True)
def _blend(row: np.ndarray, weights: np.ndarray, used: int) -> np.float32:
    """The weighted sum, kept within the candidates' range: weights can be negative, and must not invent extremes."""
    total, low, high = np.float32(0), row[0], row[0]
    for k in range(np.uint64(used)):
        total += weights[k] * row[k]
        low, high = row[k] if row[k] < low else low, row[k] if row[k] > high else high
    return min(max(total, low), high)
