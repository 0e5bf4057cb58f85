"""The K candidate patches of each voxel: what `selection` and `unpaired` choose among."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...engine.problem import Problem
from ...engine.voting import flat_offsets

STENCIL = np.array([(0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)])
"""A voxel and its six neighbours. Each neighbour is next to its opposite."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """Of the voxels in ``mask``, which all have at least one, in the order of ``np.nonzero``; the best come first.

    Attributes
    ----------
    values
        (voxel, place in `STENCIL`, candidate): what the candidate gives there, in the target contrast.
    atlas_numbers
        (voxel, candidate): the atlas it is from, or -1 if there is no such candidate.
    neighbours
        (voxel, place in `STENCIL`): the number of the voxel there, or -1.
    """

    mask: np.ndarray
    values: np.ndarray
    atlas_numbers: np.ndarray
    neighbours: np.ndarray


def gather_candidates(problem: Problem, atlases: np.ndarray, offsets: np.ndarray) -> Candidates:
    """From the (centre, candidate) atlas, or -1, and flat offset of the patches found for ``problem.mask``.

    Where a candidate has no data for a neighbour, it gives its own centre's value.
    """
    mask, flat = problem.mask.copy(), problem.atlases.ravel()
    places = atlases.astype(np.int64) * problem.atlases[0].size + problem.target * mask.size
    places = np.where(atlases >= 0, places + np.flatnonzero(mask)[:, None] + offsets, problem.target * mask.size)
    present = (atlases >= 0) & np.isfinite(flat[places])
    served = present.any(axis=1)
    mask[problem.mask], places, present = served, places[served], present[served]
    steps, centre = flat_offsets(STENCIL, mask.shape), np.where(present, flat[places], 0)
    values = np.empty((len(places), len(STENCIL), places.shape[1]), np.float32)
    for n, step in enumerate(steps):
        given = flat.take(places + step, mode="clip")
        values[:, n] = np.where(present & np.isfinite(given), given, centre)
    numbers = np.full(mask.size, -1, np.int32)
    numbers[mask.ravel()] = np.arange(len(places))
    atlas_numbers = np.where(present, problem.atlas_numbers[atlases[served]], -1).astype(np.int16)
    return Candidates(mask, values, atlas_numbers, numbers[np.flatnonzero(mask)[:, None] + steps])


def level_span(values: np.ndarray) -> tuple[float, float]:
    """The range of the values, less their outliers."""
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [0.1, 99.9]) if known.size else (0, 1)
    return float(low), float(max(high, low + 1e-6))


def quantised(image: np.ndarray, span: tuple[float, float], levels: int) -> np.ndarray:
    """The image in equal bins over ``span``. No data goes in the lowest bin, as an erased background does."""
    scaled = (image - span[0]) * (levels / (span[1] - span[0]))
    return np.fmin(np.fmax(scaled, 0), levels - 1).astype(np.uint8)
