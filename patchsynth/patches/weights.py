"""Joint weights for synthesis: the mix of candidate patches whose errors cancel best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from .gather import gather_patches
from .lanes import LANES, aligned_rows, at_least, load, splat, square_root, store, where_known
from .solve import SPARE_ROWS, cholesky_solve, gram


class Kriging(NamedTuple):
    """The constants of the error matrix; see `kriging_weights`."""

    mean_discount: float
    roughness: float
    ridge: float
    floor: float
    extrapolation: float = 0.0


@kernel()
def kriging_weights(
    subject: np.ndarray,
    atlases: np.ndarray,
    centres: np.ndarray,
    candidates: np.ndarray,
    penalties: np.ndarray,
    features: tuple[np.ndarray, np.ndarray, int],
    model: Kriging,
) -> np.ndarray:
    """weights[centre, candidate], which sum to one and minimise w' M w: ordinary kriging in the space of patches.

    With d_i the differences of candidate i from the subject at the taps, less ``mean_discount`` of their mean over the
    first ``patch_size`` taps and times ``tap_weights``, and s the root mean square of the |d_i|:

        M_ij = d_i . d_j + roughness s (|d_i| + |d_j| - |d_i - d_j|)
        M_ii += (ridge + penalties_i) |d_i|^2 + floor

    The first term lets errors of opposite sign cancel, which is right where the target contrast is a linear function of
    the patch. The second allows for a rough one, and so favours the nearest candidates. The last term is noise.
    Averaging overlapping patches blurs, so the weights then move away from even: w += extrapolation (w - 1 / n).

    Images are flat; ``centres``, ``candidates`` and ``taps`` are indices into them, and every tap must lie inside.
    A candidate of -1 gets weight 0, and a tap that is NaN on either side is skipped.
    """
    taps, tap_weights, patch_size = features
    count, length = candidates.shape[1], len(taps)
    differences, own = aligned_rows((count + SPARE_ROWS) * length), aligned_rows(length)
    matrix = aligned_rows((count + SPARE_ROWS) * count)
    present, penalty, norms, solution = (
        aligned_rows(count),
        aligned_rows(count),
        aligned_rows(count),
        aligned_rows(count),
    )
    weights, places = np.zeros(candidates.shape, np.float32), np.empty(LANES, np.int64)
    zero, one = splat(0.0), splat(1.0)
    for first in range(0, len(centres), LANES):
        used = min(LANES, len(centres) - first)
        for lane in range(LANES):
            places[lane] = centres[first + min(lane, used - 1)]
        gather_patches(subject, places, taps, own, np.int64(0))
        for i in range(count):
            for lane in range(LANES):
                n = first + min(lane, used - 1)
                at = candidates[n, i]
                present[i * LANES + lane], penalty[i * LANES + lane] = at >= 0, penalties[n, i]
                places[lane] = at if at >= 0 else centres[n]
            gather_patches(atlases, places, taps, differences, i * length)
            mean, start = zero, i * length * LANES
            for q in range(length):
                difference = load(differences, start + q * LANES) - load(own, q * LANES)
                difference = where_known(difference, difference) * load(present, i * LANES)
                store(differences, start + q * LANES, difference)
                if q < patch_size:
                    mean += difference
            mean *= splat(model.mean_discount / patch_size)
            for q in range(length):
                difference = load(differences, start + q * LANES) - (mean if q < patch_size else zero)
                store(differences, start + q * LANES, difference * splat(tap_weights[q]))
        gram(differences, count, length, matrix)
        squares = voters = zero
        for i in range(count):
            square = load(matrix, (i * count + i) * LANES)
            store(norms, i * LANES, square_root(square))
            squares, voters = squares + square, voters + load(present, i * LANES)
        roughness = splat(model.roughness) * square_root(squares / at_least(voters, one))
        for i in range(count):
            a = load(norms, i * LANES)
            for j in range(i):
                b, product = load(norms, j * LANES), load(matrix, (i * count + j) * LANES)
                apart = square_root(at_least(a * a + b * b - product - product, zero))
                store(matrix, (i * count + j) * LANES, product + roughness * (a + b - apart))
            noise = (splat(model.ridge) + load(penalty, i * LANES)) * a * a + splat(model.floor)
            store(matrix, (i * count + i) * LANES, a * a + roughness * (a + a) + noise)
            store(solution, i * LANES, load(present, i * LANES))
        cholesky_solve(matrix, count, solution)
        for lane in range(used):
            total = number = np.float32(0)
            for i in range(count):
                solution[i * LANES + lane] *= present[i * LANES + lane]
                total, number = total + solution[i * LANES + lane], number + present[i * LANES + lane]
            if total > 0:
                gain, even = np.float32((1 + model.extrapolation) / total), np.float32(model.extrapolation / number)
                for i in range(count):
                    weights[first + lane, i] = gain * solution[i * LANES + lane] - even * present[i * LANES + lane]
    return weights
