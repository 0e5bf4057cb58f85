"""Choosing one candidate for every voxel at once, by reduced gradient ascent (Vemulapalli et al. 2015, section 3.2).

The weights w[voxel, candidate] are non-negative and sum to one in each voxel. They maximise MI(w) + lambda SC(w).
"""

from __future__ import annotations

import numpy as np

from ....kernels import kernel
from ....parallel import parallel_map
from ....progress import Progress
from .candidates import Candidates, level_span, quantised

_VOXELS_PER_TASK = 16384


def mutual_information(
    weights: np.ndarray, source_levels: np.ndarray, candidate_levels: np.ndarray, levels: int
) -> tuple[float, np.ndarray]:
    """H(target) - H(source, target) of the weighted candidates, and its gradient: log(P(a, b) / P(b)) / N."""
    cells = source_levels[:, None].astype(np.intp) * levels + candidate_levels
    joint = np.bincount(cells.ravel(), weights.ravel(), levels**2).reshape(levels, levels) / len(weights) + 1e-15
    logs = np.log(joint / joint.sum(axis=0))
    return float((joint * logs).sum()), (logs / len(weights)).astype(np.float32).ravel()[cells]


def spatial_consistency(weights: np.ndarray, candidates: Candidates) -> tuple[float, np.ndarray]:
    """Minus the sum over pairs of neighbours of w' C w, and its gradient, which is left at 0 where w is 0.

    The paper's equation 7 lacks the minus sign of its equation 4.
    """
    gradient = np.zeros(weights.shape, np.float32)

    def run(first: int) -> None:
        end = min(first + _VOXELS_PER_TASK, len(weights))
        _disagreement(candidates.values, candidates.neighbours, weights, first, end, gradient)

    parallel_map(run, range(0, len(weights), _VOXELS_PER_TASK))
    return float((weights * gradient).sum(dtype=np.float64)) / 2, gradient


@kernel(fastmath=True)
def _disagreement(
    values: np.ndarray, neighbours: np.ndarray, weights: np.ndarray, first: int, end: int, gradient: np.ndarray
) -> None:
    """gradient[v, k] = -sum over neighbours u and their candidates p of C w[u, p].

    C = sqrt((k's value for v - p's value for v)^2 + (k's value for u - p's value for u)^2).
    """
    count = weights.shape[1]
    for v in range(first, end):
        for k in range(count):
            if weights[v, k] == 0:
                continue
            total = np.float32(0)
            for place in range(1, 7):
                u, back = neighbours[v, place], place + 1 if place % 2 else place - 1
                if u >= 0:
                    for p in range(count):
                        here, there = values[v, 0, k] - values[u, back, p], values[v, place, k] - values[u, 0, p]
                        total += weights[u, p] * np.sqrt(here * here + there * there)
            gradient[v, k] = -total


@kernel()
def ascend(weights: np.ndarray, gradient: np.ndarray) -> None:
    """In each voxel, follow the gradient, projected so that the weights keep their sum and their zeros, as far as it
    goes: until one more weight is 0. Where the gradient is flat, the last candidate gives its weight to the first."""
    for v in range(len(weights)):
        mean, free, first, last = 0.0, 0, -1, -1
        for k in range(weights.shape[1]):
            if weights[v, k] > 0:
                mean, free, first, last = mean + gradient[v, k], free + 1, k if first < 0 else first, k
        if free < 2:
            continue
        mean /= free
        step, spent = np.inf, -1
        for k in range(first, last + 1):
            if weights[v, k] > 0 and gradient[v, k] < mean and weights[v, k] / (mean - gradient[v, k]) <= step:
                step, spent = weights[v, k] / (mean - gradient[v, k]), k
        if spent < 0:
            weights[v, first], weights[v, last] = weights[v, first] + weights[v, last], 0
            continue
        for k in range(first, last + 1):
            if weights[v, k] > 0:
                weights[v, k] = max(weights[v, k] + step * (gradient[v, k] - mean), 0)
        weights[v, spent] = 0


def choose(
    candidates: Candidates,
    source: np.ndarray,
    criterion: str,
    consistency_weight: float,
    levels: int,
    progress: Progress,
) -> np.ndarray:
    """The (voxel, candidate) weights. ``source`` is (channel, voxel); the information is the mean over its channels.

    lambda is ``consistency_weight`` / |SC| at the start, which holds at any image size and intensity range.
    """
    present = candidates.atlas_numbers >= 0
    weights = (present / present.sum(axis=1, keepdims=True)).astype(np.float32)
    if criterion == "mean":
        return weights
    if criterion != "first":
        centres = candidates.values[:, 0]
        candidate_levels = quantised(centres, level_span(centres[present]), levels)
        source_levels = [quantised(channel, level_span(channel), levels) for channel in source]
        steps, scale = weights.shape[1] - 1, None
        for n in range(steps):
            progress(n / steps)
            gradient = np.zeros_like(weights)
            if criterion != "information":
                value, gradient = spatial_consistency(weights, candidates)
                if scale is None:
                    scale = (consistency_weight if criterion == "both" else 1.0) / (-value or 1.0)
                gradient *= scale
            if criterion != "consistency":
                for own in source_levels:
                    gradient += mutual_information(weights, own, candidate_levels, levels)[1] / len(source)
            ascend(weights, gradient)
    return (np.arange(weights.shape[1]) == weights.argmax(axis=1)[:, None]).astype(np.float32)
