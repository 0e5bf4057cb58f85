"""What the methods that map each voxel's own intensities share: the pairs they learn from."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...engine.problem import Estimate, Problem
from ...engine.voting import on_grid

_MOST_PAIRS = 1_000_000

Fit = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From the atlases' sources (channel, pair), their targets, and the subject's sources (channel, voxel): its targets."""


def map_intensities(problem: Problem, fit: Fit) -> Estimate:
    """Learn from the atlases' voxels in the brain. Sources are scaled to 0 to 1 over their range, and held there."""
    region = problem.mask & problem.brain
    places = np.flatnonzero(region if region.any() else problem.mask)
    stride = -(-len(places) * len(problem.atlases) // _MOST_PAIRS)
    channels = problem.atlases.reshape(*problem.atlases.shape[:2], -1)[:, : problem.target + 1]
    pairs = np.hstack([atlas[:, places[n % stride :: stride]] for n, atlas in enumerate(channels)])
    pairs = pairs[:, np.isfinite(pairs[0]) & ~(problem.stripped & (pairs[0] == 0))]
    mask = problem.mask & np.isfinite(problem.source).all(axis=0)
    if not pairs.size or not mask.any():
        return Estimate(np.full(mask.shape, np.nan, np.float32))
    low, high = np.percentile(pairs[:-1], [0.01, 99.99], axis=1, keepdims=True)
    sources, own = (
        np.clip((v - low) / np.maximum(high - low, 1e-6), 0, 1) for v in (pairs[:-1], problem.source[:, mask])
    )
    value = on_grid(fit(sources, pairs[-1], own), mask)
    value[mask & problem.stripped & (problem.source[0] == 0)] = 0
    return Estimate(value)
