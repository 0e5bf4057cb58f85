"""`selection`: the supervised method of Vemulapalli, Nguyen and Zhou, ICCV 2015.

Candidates are the patches nearest to the subject's in the source contrasts.
"""

from __future__ import annotations

import numpy as np

from ....patches.search import Matching, search, window_offsets
from ....patches.voting import keep_largest
from ....progress import Progress
from ...engine.problem import Estimate, Needs, Problem, Scale
from ...engine.voting import flat_offsets
from ...options import SynthesisOptions
from .candidates import Candidates, gather_candidates
from .from_candidates import estimate_from

CONSISTENCY_WEIGHT = 10.0


def _settings(options: SynthesisOptions, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    return (
        scale.voxels(1 if options.patch_radius is None else options.patch_radius),
        scale.voxels(3 if options.search_radius is None else options.search_radius),
    )


def needs(options: SynthesisOptions, scale: Scale) -> Needs:
    patch, window = _settings(options, scale)
    return Needs(reach=window + np.maximum(patch, np.maximum(scale.voxels(1), 1)))


def find_candidates(problem: Problem, options: SynthesisOptions, progress: Progress) -> Candidates:
    """One atlas at a time, so that memory does not grow with their number."""
    patch, window = _settings(options, problem.scale)
    offsets, keep, count = window_offsets(window, problem.scale.spacing), options.candidates, len(problem.atlases)
    shape = keep, np.count_nonzero(problem.mask)
    scores, ranks = np.full(shape, -np.inf, np.float32), np.full(shape, -1, np.int16)
    atlases, chosen = np.full(shape, -1, np.int32), np.zeros(shape, np.int32)
    for n in range(count):
        step = progress.part(n, count)
        found = search(
            problem.source, problem.atlases[n : n + 1], problem.mask, patch, offsets, Matching(keep=keep), step
        )
        ranks[:] = np.arange(keep)[:, None]
        for rank, costs in enumerate(found.cost[0]):
            keep_largest(-costs, keep + rank, scores, ranks)
        chosen = np.take_along_axis(np.vstack([chosen, found.offset[0]]), ranks, axis=0)
        atlases = np.take_along_axis(np.vstack([atlases, np.full(shape, n, np.int32)]), ranks, axis=0)
    atlases[np.isinf(scores)] = -1
    return gather_candidates(problem, atlases.T, flat_offsets(offsets, problem.mask.shape)[chosen.T])


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    candidates = find_candidates(problem, options, progress.span(0, 0.5))
    return estimate_from(problem, candidates, options, CONSISTENCY_WEIGHT, progress.span(0.5, 1))
