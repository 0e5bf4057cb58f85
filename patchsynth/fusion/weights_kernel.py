"""The joint weights of Wang et al. 2013, "Multi-atlas segmentation with joint label fusion".

With z a patch brought to mean 0 and standard deviation 1, and P the number of voxels in it:

    d_i = |z(atlas i) - z(subject)|      B_ij = (d_i . d_j / (P - 1))^beta + alpha [i = j]      w ~ B^-1 1

Patches are handled 16 centres at a time, one in each lane, and so are the systems with the usual settings. Others are
solved one by one, in float64 and without square roots: a large beta or a small alpha makes B too ill-conditioned for
float32, and a fractional beta can make it indefinite.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ..patches.gather import gather_patches
from ..patches.lanes import LANES, aligned_rows, at_least, load, splat, store, where_above, where_known
from ..patches.solve import SPARE_ROWS, cholesky_solve, gram

_FLAT_PATCH = 1e-5
_WORST_CONDITION = 2000.0
_SOUND, _INCOMPLETE, _BLANK = 0, 1, 2
_COUNT, _MEAN, _SUM, _SQUARES = 0, LANES, 2 * LANES, 3 * LANES


class Channels(NamedTuple):
    """For each compared contrast: the flat subject, all atlases as one flat row, and the subject's spread."""

    subject: np.ndarray
    atlases: np.ndarray
    spreads: np.ndarray


@kernel()
def _moments(rows: np.ndarray, subject: np.ndarray, size: int, moments: np.ndarray) -> None:
    """Over the voxels that ``subject`` knows: their count, mean, and the sum and squares of the rest from the mean."""
    count = total = rest = squares = splat(0.0)
    for u in range(size):
        known = load(subject, u * LANES)
        count += where_known(known, splat(1.0))
        total += where_known(known, load(rows, u * LANES))
    mean = total / at_least(count, splat(1.0))
    for u in range(size):
        centred = where_known(load(subject, u * LANES), load(rows, u * LANES) - mean)
        rest += centred
        squares += centred * centred
    store(moments, _COUNT, count)
    store(moments, _MEAN, mean)
    store(moments, _SUM, rest)
    store(moments, _SQUARES, squares)


@kernel()
def _deviation(moments: np.ndarray, lane: int) -> float:
    """A patch's standard deviation: 0 if it is flat, NaN if it is incomplete."""
    count = max(moments[_COUNT + lane], 1.0)
    variance = (moments[_SQUARES + lane] - moments[_SUM + lane] ** 2 / count) / max(count - 1.0, 1.0)
    return 0.0 if variance <= (_FLAT_PATCH * moments[_MEAN + lane]) ** 2 else np.sqrt(variance)


@kernel()
def _differences(
    channels: Channels, c: int, places: np.ndarray, patch: np.ndarray, vectors: np.ndarray, scratch: tuple
) -> None:
    """Write channel c's part of each atlas's d_i to ``vectors``; add to ``freedom``, and perhaps worsen ``grades``.

    A flat subject patch has no z, so there the raw values are compared, in units of the image's spread.
    """
    subject, atlases, spread = channels.subject[c], channels.atlases[c], channels.spreads[c]
    (grades, freedom, room), centres, matches, size = scratch, places[0], places[1:], len(patch)
    vectors, stride = vectors[c * size * LANES :], len(channels.subject) * size * LANES
    moments, gain, subject_mean, subject_deviation = room, room[4 * LANES :], room[5 * LANES :], room[6 * LANES :]
    standard = room[7 * LANES :]
    gather_patches(subject, centres, patch, standard, 0)
    _moments(standard, standard, size, moments)
    for lane in range(LANES):
        subject_mean[lane], subject_deviation[lane] = moments[_MEAN + lane], _deviation(moments, lane)
        gain[lane] = 1.0 / subject_deviation[lane] if subject_deviation[lane] > 0 else 0.0
        freedom[lane] += max(moments[_COUNT + lane] - 1.0, 0.0)
    for u in range(size):
        store(standard, u * LANES, (load(standard, u * LANES) - load(subject_mean, 0)) * load(gain, 0))
    for atlas in range(len(matches)):
        rows = vectors[atlas * stride :]
        gather_patches(atlases, matches[atlas], patch, rows, 0)
        _moments(rows, standard, size, moments)
        for lane in range(LANES):
            deviation = _deviation(moments, lane)
            if np.isnan(deviation):
                grades[lane, atlas] = max(grades[lane, atlas], _INCOMPLETE)
            elif subject_deviation[lane] == 0:
                moments[_MEAN + lane], gain[lane] = subject_mean[lane], 1.0 / spread
            elif deviation == 0:
                grades[lane, atlas] = _BLANK
            else:
                gain[lane] = 1.0 / deviation
        for u in range(size):
            wanted = load(standard, u * LANES)
            difference = (load(rows, u * LANES) - load(moments, _MEAN)) * load(gain, 0) - wanted
            store(rows, u * LANES, where_known(wanted, at_least(difference, splat(0.0) - difference)))


@kernel(fastmath={"contract"})
def _solve(matrix: np.ndarray, free: np.ndarray, work: np.ndarray, chosen: np.ndarray, weights: np.ndarray) -> None:
    """Solve matrix w = 1 over the ``free`` atlases by symmetric elimination; the other weights are 0."""
    count = 0
    for i in range(len(free)):
        weights[i], chosen[count] = 0.0, i
        count += free[i]
    last = np.uint64(count)
    for i in range(last):
        for j in range(i, last):
            work[i, j] = matrix[chosen[i], chosen[j]]
        work[i, last] = 1.0
    for k in range(last):
        least = 1e-12 * matrix[chosen[k], chosen[k]] + 1e-30
        work[k, k] = 1.0 / (work[k, k] if abs(work[k, k]) > least else least)
        for i in range(k + np.uint64(1), last):
            factor = work[k, i] * work[k, k]
            for j in range(i, last + np.uint64(1)):
                work[i, j] -= factor * work[k, j]
    for k in range(count - 1, -1, -1):
        rest = work[k, count]
        for j in range(k + 1, count):
            rest -= work[k, j] * weights[chosen[j]]
        weights[chosen[k]] = rest * work[k, k]


@kernel()
def _exchange(matrix: np.ndarray, grades: np.ndarray, weights: np.ndarray, free: np.ndarray, every: bool) -> bool:
    """A step of principal pivoting towards the minimum of w'Bw over w >= 0; False once it is reached.

    It fixes negative weights at 0 and frees those whose gradient asks for it: all at once, or only the last.
    """
    changed = False
    for i in range(len(free) - 1, -1, -1):
        gradient = -1.0
        if grades[i] == _SOUND and not free[i]:
            for j in range(len(free)):
                if weights[j] != 0:
                    gradient += matrix[i, j] * weights[j]
        if grades[i] == _SOUND and (weights[i] < 0 if free[i] else gradient < -1e-9):
            free[i], changed = not free[i], True
            if not every:
                break
    return changed


@kernel()
def _solve_lanes(
    products: np.ndarray, grades: np.ndarray, freedom: np.ndarray, alpha: float, matrix: np.ndarray, solved: np.ndarray
) -> None:
    """solved[atlas, lane] = B^-1 1 over the sound atlases, for a beta of 2; NaN where float32 cannot be trusted."""
    count, zero, half = grades.shape[1], splat(0.0), splat(0.5)
    for i in range(count):
        for lane in range(LANES):
            solved[i * LANES + lane] = grades[lane, i] == _SOUND
    trace, scale = zero, splat(1.0) / at_least(load(freedom, 0), splat(1.0))
    for i in range(count):
        for j in range(i + 1):
            at, both = (i * count + j) * LANES, load(solved, i * LANES) * load(solved, j * LANES)
            error = where_above(both, half, load(products, at) * scale, zero)
            store(matrix, at, error * error + splat(alpha if i == j else 0.0))
        trace += load(matrix, (i * count + i) * LANES)
    cholesky_solve(matrix, count, solved)
    store(solved, 0, where_above(trace, splat(_WORST_CONDITION * alpha), splat(np.nan), load(solved, 0)))


@kernel()
def fusion_weights(
    channels: Channels,
    centres: np.ndarray,
    shifts: np.ndarray,
    patch: np.ndarray,
    settings: tuple[float, float, bool],
    result: np.ndarray,
) -> None:
    """result[centre, atlas] = weights that are non-negative and sum to 1.

    Atlas i's patch lies at ``atlases[channel, centres[c] + shifts[c, i] + patch]``. One that is incomplete (NaN) or
    blank gets no weight; if no atlas is sound, the least faulty share it equally.
    """
    alpha, beta, nonnegative = settings
    count, length = shifts.shape[1], len(channels.subject) * len(patch)
    vectors, products = aligned_rows((count + SPARE_ROWS) * length), aligned_rows((count + SPARE_ROWS) * count)
    room, factors, solved = (
        aligned_rows(7 + len(patch)),
        aligned_rows((count + SPARE_ROWS) * count),
        aligned_rows(count),
    )
    places, grades = np.empty((count + 1, LANES), np.int64), np.empty((LANES, count), np.int64)
    matrix, work = np.empty((count, count)), np.empty((count, count + 1))
    weights, freedom = np.empty(count), aligned_rows(1)
    free, chosen = np.empty(count, np.bool_), np.empty(count, np.uint64)
    together = beta == 2 and alpha > 0 and not nonnegative
    for first in range(0, len(centres), LANES):
        for lane in range(LANES):
            at = min(first + lane, len(centres) - 1)
            places[0, lane], freedom[lane] = centres[at], 0.0
            for i in range(count):
                places[i + 1, lane], grades[lane, i] = centres[at] + shifts[at, i], _SOUND
        for c in range(len(channels.subject)):
            _differences(channels, c, places, patch, vectors, (grades, freedom, room))
        gram(vectors, count, length, products)
        if together:
            _solve_lanes(products, grades, freedom, alpha, factors, solved)
        for lane in range(min(LANES, len(centres) - first)):
            best, scale = _BLANK, 1.0 / max(freedom[lane], 1.0)
            for i in range(count):
                best, free[i] = min(best, grades[lane, i]), grades[lane, i] == _SOUND
                weights[i] = solved[i * LANES + lane]
            if not together or np.isnan(weights[0]):
                for i in range(count):
                    for j in range(i + 1):
                        error = products[(i * count + j) * LANES + lane] * scale
                        matrix[i, j] = matrix[j, i] = error * error if beta == 2 else error**beta
                    matrix[i, i] += alpha
                for step in range(10 * count):
                    _solve(matrix, free, work, chosen, weights)
                    if not (nonnegative and _exchange(matrix, grades[lane], weights, free, step < 8)):
                        break
            total = 0.0
            for i in range(count):
                total += max(weights[i], 0.0)
            if not 0 < total < np.inf:
                total = 0.0
                for i in range(count):
                    weights[i] = grades[lane, i] == best
                    total += weights[i]
            for i in range(count):
                result[first + lane, i] = max(weights[i], 0.0) / total
