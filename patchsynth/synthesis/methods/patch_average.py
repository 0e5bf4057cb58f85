"""`patch-average`: the exemplar method of Iglesias, Konukoglu, Zikic, Glocker, Van Leemput and Fischl, MICCAI 2013.

Each voxel finds the one best patch of all atlases in a wide window, and the overlapping target patches are averaged.
The window is covered by a pyramid: the coarsest level searches all of it; each finer one searches a small window about
the voxel itself, and another about the match carried down from the level above, and tries its neighbours'.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...parallel import parallel_map
from ...patches.refine import refine
from ...patches.search import search, triple, window_offsets
from ...progress import Progress
from ..engine.problem import Estimate, Needs, Problem, Scale
from ..engine.voting import flat_offsets, vote_patches
from ..options import SynthesisOptions

_WINDOW_MM = 16.0
"""The paper's window: 16 voxels of 1 mm each way."""
_LOCAL_RADIUS = 4
_CENTRES_PER_TASK = 8192


def _settings(options: SynthesisOptions, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    return (
        scale.voxels(1 if options.patch_radius is None else options.patch_radius),
        scale.voxels(_WINDOW_MM / scale.unit_mm if options.search_radius is None else options.search_radius),
    )


def _halvings(window: np.ndarray, levels: int) -> list[np.ndarray]:
    """The factor from each level to the next. An axis is halved while its window is more than two voxels."""
    factors: list[np.ndarray] = []
    while len(factors) < levels - 1 and window.max() > 2:
        factors.append(np.where(window > 2, 2, 1))
        window = -(-window // factors[-1])
    return factors


def needs(options: SynthesisOptions, scale: Scale) -> Needs:
    patch, window = _settings(options, scale)
    coarsest = np.prod([np.ones(3, int), *_halvings(window, options.pyramid_levels)], axis=0)
    return Needs(reach=window + (patch + 2) * coarsest, context=patch + 4 * (coarsest - 1))


def _halved(image: np.ndarray, factor: np.ndarray, skip: np.ndarray) -> np.ndarray:
    """Block means over the last three axes, with blocks starting at ``skip``."""
    shape = (np.array(image.shape[-3:]) - skip) // factor
    total = np.zeros((*image.shape[:-3], *shape), np.float32)
    for corner in np.ndindex(*factor):
        k, j, i = map(slice, skip + corner, skip + corner + shape * factor, factor)
        total += image[..., k, j, i]
    return total / np.float32(factor.prod())


def pyramid_search(
    problem: Problem, patch: np.ndarray, window: np.ndarray, factors: list[np.ndarray], progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """For each centre, its best (atlas, offset k, j, i), with atlas -1 for none, and that patch's SSD."""
    source, atlases, mask, origin = problem.source, problem.atlases, problem.mask, problem.origin
    offsets = window_offsets(np.minimum(window, _LOCAL_RADIUS) if factors else window)
    found = search(source, atlases, mask, patch, offsets, progress=progress.span(0, 0.75))
    atlas = found.cost[:, 0].argmin(axis=0)
    each = np.arange(len(atlas))
    costs = found.cost[atlas, 0, each]
    best = np.column_stack([np.where(np.isfinite(costs), atlas, -1), offsets[found.offset[atlas, 0, each]]])
    if not factors:
        return best, costs

    factor, skip = factors[0], -origin % factors[0]
    coarse_mask = _halved(mask, factor, skip) > 0
    own, theirs = _halved(source, factor, skip), _halved(atlases[:, : len(source)], factor, skip)
    halved = replace(problem, source=own, atlases=theirs, mask=coarse_mask, origin=(origin + skip) // factor)
    coarse, _ = pyramid_search(halved, patch, -(-window // factor), factors[1:], progress.span(0.75, 0.9))
    carried = np.full((*coarse_mask.shape, 4), -1)
    carried[coarse_mask] = coarse * [1, *factor]
    centres = np.ascontiguousarray(np.argwhere(mask))
    starts = carried[tuple(np.clip((centres - skip) // factor, 0, np.array(coarse_mask.shape) - 1).T)]

    def try_from(starts: np.ndarray, steps: np.ndarray) -> None:
        def refine_run(first: int) -> None:
            run, sizes = slice(first, first + _CENTRES_PER_TASK), (triple(patch), steps, triple(window))
            refine(source, atlases, centres[run], starts[run], sizes, best[run], costs[run])

        parallel_map(refine_run, range(0, len(centres), _CENTRES_PER_TASK))

    try_from(starts, window_offsets(factor - 1))
    # One parent's match is often wrong where its neighbours' is right.
    matched = np.full((*mask.shape, 4), -1)
    matched[mask] = best
    for side in (*np.diag(2 * factor - 1), *np.diag(1 - 2 * factor)):
        try_from(matched[tuple(np.clip(centres + side, 0, np.array(mask.shape) - 1).T)], window_offsets((0, 0, 0)))
    progress(1.0)
    return best, costs


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    patch, window = _settings(options, problem.scale)
    factors, mask = _halvings(window, options.pyramid_levels), problem.mask
    best, _ = pyramid_search(problem, patch, window, factors, progress.span(0, 0.9))
    places = best[:, 0] * problem.atlases[0].size + np.flatnonzero(mask) + flat_offsets(best[:, 1:], mask.shape)

    def weighted_patches(run: slice) -> tuple[np.ndarray, np.ndarray]:
        weights = (best[run, :1] == np.arange(len(problem.atlases))).astype(np.float32)
        return np.repeat(places[run, None], len(problem.atlases), axis=1), weights

    return vote_patches(problem, mask, patch, weighted_patches, problem.atlas_numbers, progress.span(0.9, 1))
