"""From matched patches to an estimate: the last step of every patch method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...parallel import parallel_map, together
from ...patches.lanes import LANES
from ...patches.search import Radius, triple, window_offsets
from ...patches.voting import add_by_atlas, largest_shares, vote
from ...preprocess.masks import dilated
from ...progress import Progress
from .problem import Estimate, Problem

SOURCES_KEPT = 3
_CENTRES_PER_TASK = 2048
_MOST_ERASED = 0.5

WeightedPatches = Callable[[slice], tuple[np.ndarray, np.ndarray]]
"""For a run of centres, their (centre, candidate) flat indices into ``Problem.atlases`` at channel 0, and weights."""


def flat_offsets(offsets: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return offsets @ np.array([shape[-2] * shape[-1], shape[-1], 1], np.int64)


def candidate_indices(problem: Problem, centres: np.ndarray, chosen: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """``Matches.offset`` of these flat centres as (centre, atlas and rank) indices into the atlases; -1 for none."""
    starts = np.repeat(np.arange(len(chosen)) * problem.atlases[0].size, chosen.shape[1])
    chosen = np.ascontiguousarray(chosen.reshape(len(starts), -1).T)
    indices = flat_offsets(offsets, problem.mask.shape)[chosen]
    indices += centres[:, None]
    indices += starts
    indices[chosen < 0] = -1
    return indices


def on_grid(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Values of the centres, as an image that is NaN elsewhere."""
    image = np.full(mask.shape, np.nan, np.float32)
    image[mask] = values
    return image


def vote_patches(
    problem: Problem,
    mask: np.ndarray,
    radius: Radius,
    weighted_patches: WeightedPatches,
    atlas_numbers: np.ndarray | None,
    progress: Progress | None = None,
    *,
    erased: float = np.nan,
) -> Estimate:
    """Let the centres in ``mask`` vote on their patches, and average.

    ``atlas_numbers`` has the atlas of each candidate; without it, sources are not traced. A candidate abstains where
    its first channel holds ``erased``, so that what skull stripping took from it does not darken the subject's rim.
    """
    centres, (radius_z, radius_y, radius_x) = np.flatnonzero(mask), triple(radius)
    rows = np.sort(flat_offsets(window_offsets((radius_z, radius_y, 0)), mask.shape)) - radius_x
    sources = problem.atlases.ravel()
    contrast = sources[problem.target * mask.size :]
    shares = no_shares(problem, 0 if atlas_numbers is None else len(centres))

    def count(first: int) -> tuple[int, np.ndarray]:
        run = slice(first, first + _CENTRES_PER_TASK)
        candidates, weights = weighted_patches(run)
        start = centres[first] + rows[0]
        sums = np.zeros((centres[run][-1] - rows[0] + 1 - start, 4), np.float32)
        vote((contrast, sources, erased), centres[run] - start, candidates, weights, rows, 2 * radius_x + 1, sums)
        if atlas_numbers is not None:
            add_by_atlas(weights, atlas_numbers, shares[run])
        return start, sums

    parts = parallel_map(count, range(0, len(centres), _CENTRES_PER_TASK), progress)

    def averaged() -> tuple[np.ndarray, np.ndarray]:
        totals = np.zeros((mask.size, 4), np.float32)
        for start, sums in parts:
            totals[start : start + len(sums)] += sums
        votes = np.where((totals[:, 0] > 0) & problem.mask.ravel(), totals[:, 0], np.nan)
        value, square = ((totals[:, n] / votes).reshape(mask.shape) for n in (1, 2))
        spread = np.sqrt(np.maximum(square - value**2, 0))
        if not np.isnan(erased):
            lost = (totals[:, 3] / votes).reshape(mask.shape)
            value /= 1 - np.where(problem.source[0] == 0, 0, np.minimum(lost, _MOST_ERASED))
        return value, spread

    means, largest = together(averaged, lambda: () if atlas_numbers is None else largest_sources(shares, mask, radius))
    return Estimate(*means, *largest)


def no_shares(problem: Problem, centres: int) -> np.ndarray:
    """Zeros for (centre, atlas), with as many spare atlases as `largest_sources` needs."""
    return np.zeros((centres, (problem.atlas_numbers.max() // LANES + 1) * LANES), np.float32)


def largest_sources(shares: np.ndarray, mask: np.ndarray, radius: Radius) -> tuple[np.ndarray, np.ndarray]:
    """From the centres' shares, the atlases with most say over the patches that cover each voxel, and their say."""
    voxels, box = np.flatnonzero(dilated(mask, np.array(radius))), flat_offsets(window_offsets(radius), mask.shape)
    slots, shape = np.full(mask.size + 2 * box.max(), -1, np.int32), (SOURCES_KEPT, mask.size)
    slots[np.flatnonzero(mask) + box.max()] = np.arange(len(shares))
    largest, sources = np.zeros(shape, np.float32), np.full(shape, -1, np.int16)
    parallel_map(
        lambda part: largest_shares(shares, slots, part, box + box.max(), largest, sources), np.array_split(voxels, 16)
    )
    return sources.reshape(-1, *mask.shape), largest.reshape(-1, *mask.shape)
