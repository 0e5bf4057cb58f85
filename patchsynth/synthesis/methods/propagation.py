"""`propagation`: Modality Propagation (Ye, Zikic, Glocker, Criminisi and Konukoglu, MICCAI 2013).

Each voxel copies the centre of the best patch among the k atlases most like the subject in its cell. The cost is
(1 - alpha) SSD(source) + alpha SSD(estimate so far), with alpha rising evenly from 0 to 1 over the iterations.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...parallel import parallel_map
from ...patches.search import Matches, Matching, search, window_offsets
from ...preprocess.masks import dilated
from ...progress import Progress
from ..engine.problem import Estimate, Needs, Problem, Scale
from ..engine.voting import candidate_indices, vote_patches
from ..options import SynthesisOptions


def _settings(options: SynthesisOptions, scale: Scale) -> tuple[np.ndarray, np.ndarray, int]:
    return (
        scale.voxels(1 if options.patch_radius is None else options.patch_radius),
        scale.voxels(4 if options.search_radius is None else options.search_radius),
        options.iterations or 3,
    )


def needs(options: SynthesisOptions, scale: Scale) -> Needs:
    patch, window, iterations = _settings(options, scale)
    return Needs(reach=window + patch, context=(iterations - 1) * patch + 2 * window)


def nearest_atlases(problem: Problem, cell_size: np.ndarray, count: int) -> np.ndarray:
    """(atlas, centre): whether the atlas is among the ``count`` with the least SSD over the mask in the centre's cell.

    Atlases that lack data in the cell come after those that have more.
    """
    places = (np.argwhere(problem.mask) + problem.origin) // cell_size
    places -= places.min(axis=0)
    cells = np.ravel_multi_index(tuple(places.T), places.max(axis=0) + 1)
    own = problem.source[:, problem.mask]

    def distance(atlas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theirs = atlas[: len(own), problem.mask]
        return np.bincount(cells, np.nansum((theirs - own) ** 2, axis=0)), np.bincount(cells, np.isnan(theirs[0]))

    squares, missing = np.array(parallel_map(distance, problem.atlases)).swapaxes(0, 1)
    return (np.lexsort((squares, missing), axis=0).argsort(axis=0) < count)[:, cells]


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    patch, window, iterations = _settings(options, problem.scale)
    offsets, channels = window_offsets(window, problem.scale.spacing), problem.target
    near = nearest_atlases(problem, 2 * window + 1, options.nearest_atlases)
    subject = np.concatenate([problem.source, np.zeros_like(problem.source[:1])])
    for n, alpha in enumerate(np.linspace(0, 1, iterations)):
        mask = problem.mask & dilated(problem.wanted, (iterations - 1 - n) * patch)
        matching = Matching([(1 - alpha) / channels] * channels + [alpha])
        find = functools.partial(search, subject, patch_radius=patch, offsets=offsets, matching=matching)
        chosen, costs = _best_of_each(
            find, problem.atlases, mask, near[:, mask[problem.mask]], progress.part(n, iterations)
        )
        winners = np.isfinite(costs) & (np.arange(len(costs))[:, None] == costs.argmin(axis=0))
        result = _copy_centres(problem, mask, chosen, offsets, winners, n == iterations - 1)
        subject[channels] = problem.estimate_with_surroundings(result.value)
    rivals = np.isfinite(costs) / np.maximum(np.isfinite(costs).sum(axis=0), 1)
    return replace(result, spread=_copy_centres(problem, mask, chosen, offsets, rivals, False).spread)


def _best_of_each(
    find: Callable[..., Matches], atlases: np.ndarray, mask: np.ndarray, near: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Each atlas's best offset and cost, as (atlas, centre), searched only where it is ``near``."""
    chosen, costs = np.full(near.shape, -1, np.int32), np.full(near.shape, np.inf, np.float32)

    def search_atlas(n: int) -> None:
        centres = np.zeros_like(mask)
        centres[mask] = near[n]
        found = find(atlases[n : n + 1], centres)
        chosen[n, near[n]], costs[n, near[n]] = found.offset.ravel(), found.cost.ravel()

    parallel_map(search_atlas, range(len(near)), progress)
    return chosen, costs


def _copy_centres(
    problem: Problem, mask: np.ndarray, chosen: np.ndarray, offsets: np.ndarray, weights: np.ndarray, traced: bool
) -> Estimate:
    centres = np.flatnonzero(mask)

    def weighted_patches(run: slice) -> tuple[np.ndarray, np.ndarray]:
        candidates = candidate_indices(problem, centres[run], chosen[:, None, run], offsets)
        return candidates, np.ascontiguousarray(weights[:, run].T, np.float32)

    return vote_patches(problem, mask, (0, 0, 0), weighted_patches, problem.atlas_numbers if traced else None)
