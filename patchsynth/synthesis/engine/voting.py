"""From matched patches to an estimate: the last step of every patch method."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...parallel import parallel_map
from ...patches.interpolate import box_mean
from ...patches.search import Radius, triple, window_offsets
from ...patches.voting import add_by_atlas, keep_largest, vote
from ...progress import Progress
from ...volume import bounding_box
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
    shares = np.zeros((problem.atlas_numbers.max() + 1, len(centres) if atlas_numbers is not None else 0), np.float32)

    def count(first: int) -> tuple[int, np.ndarray]:
        run = slice(first, first + _CENTRES_PER_TASK)
        candidates, weights = weighted_patches(run)
        start = centres[first] + rows[0]
        sums = np.zeros((centres[run][-1] - rows[0] + 1 - start, 4), np.float32)
        vote((contrast, sources, erased), centres[run] - start, candidates, weights, rows, 2 * radius_x + 1, sums)
        if atlas_numbers is not None:
            own = np.zeros((len(shares), len(weights)), np.float32)
            add_by_atlas(weights, atlas_numbers, own)
            shares[:, run] = own
        return start, sums

    totals = np.zeros((mask.size, 4), np.float32)
    for start, sums in parallel_map(count, range(0, len(centres), _CENTRES_PER_TASK), progress):
        totals[start : start + len(sums)] += sums
    votes = np.where((totals[:, 0] > 0) & problem.mask.ravel(), totals[:, 0], np.nan)
    value, square, lost = ((totals[:, n] / votes).reshape(mask.shape) for n in (1, 2, 3))
    spread = np.sqrt(np.maximum(square - value**2, 0))
    if not np.isnan(erased):
        value /= 1 - np.where(problem.source[0] == 0, 0, np.minimum(lost, _MOST_ERASED))
    return Estimate(value, spread, *(() if atlas_numbers is None else largest_sources(shares, mask, radius)))


def largest_sources(shares: np.ndarray, mask: np.ndarray, radius: Radius) -> tuple[np.ndarray, np.ndarray]:
    """From (atlas, centre) shares, the atlases with most say over the patches that cover each voxel, and their say."""
    box = bounding_box(mask, np.array(radius))
    centres, shape = np.flatnonzero(mask[box]), mask[box].shape
    image, covered, total = (np.zeros(shape, np.float32) for _ in range(3))
    largest, sources = (
        np.zeros((SOURCES_KEPT, image.size), np.float32),
        np.full((SOURCES_KEPT, image.size), -1, np.int16),
    )
    for atlas, own in enumerate(shares):
        image.ravel()[centres] = own
        box_mean(image, triple(radius), covered)
        total += covered
        keep_largest(covered.ravel(), atlas, largest, sources)
    largest /= np.maximum(total.ravel(), 1e-12)
    around = [(0, 0), *((part.start, size - part.stop) for part, size in zip(box, mask.shape, strict=True))]
    return np.pad(sources.reshape(-1, *shape), around, constant_values=-1), np.pad(
        largest.astype(np.float16).reshape(-1, *shape), around
    )
