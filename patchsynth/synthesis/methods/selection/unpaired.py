"""`unpaired`: the unsupervised method of Vemulapalli, Nguyen and Zhou, ICCV 2015, for atlases with the target alone.

Candidates are the patches that share most information with the first input's. That measure is blind to which tissue is
which: one atlas's large ventricle can fit the shape of the subject's white matter, and its patches fill every place on
the list. So each atlas gets only its share of the places, and the choice among them has something right to choose.
"""

from __future__ import annotations

import numpy as np

from ....errors import InputError
from ....patches.search import window_offsets
from ....preprocess.masks import dilated
from ....progress import Progress
from ...engine.problem import Estimate, Needs, Problem, Scale
from ...engine.voting import flat_offsets
from ...options import SynthesisOptions
from .candidates import Candidates, gather_candidates, level_span, quantised
from .from_candidates import estimate_from
from .information_kernel import MAX_RADIUS
from .information_search import information_search

CONSISTENCY_WEIGHT = 2.0


def _settings(options: SynthesisOptions, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    if options.patch_radius == 0:
        raise InputError("The method unpaired needs a patch_radius of at least 1: one voxel has no histogram.")
    return (
        np.minimum(scale.voxels(options.patch_radius or 4), MAX_RADIUS),
        scale.voxels(3 if options.search_radius is None else options.search_radius),
    )


def needs(options: SynthesisOptions, scale: Scale) -> Needs:
    patch, window = _settings(options, scale)
    return Needs(reach=window + np.maximum(patch, 1))


def in_levels(problem: Problem, options: SynthesisOptions) -> tuple[np.ndarray, np.ndarray]:
    """The first input and the atlases, quantised over the range that each has in and just around the brain."""
    region = dilated(problem.mask & problem.brain if (problem.mask & problem.brain).any() else problem.mask, 1)
    atlases = problem.atlases[:, problem.target]
    span = level_span(atlases[:, region].ravel()[:: len(atlases)])
    return (
        quantised(problem.source[0], level_span(problem.source[0][region]), options.search_levels),
        np.array([quantised(atlas, span, options.intensity_levels) for atlas in atlases]),
    )


def find_candidates(problem: Problem, options: SynthesisOptions, progress: Progress) -> Candidates:
    patch, window = _settings(options, problem.scale)
    offsets, (source, atlases) = window_offsets(window, problem.scale.spacing), in_levels(problem, options)
    usable = np.isfinite(problem.atlases[:, problem.target]) & dilated(problem.mask, window)
    per_atlas = options.candidates_per_atlas or -(-options.candidates // len(atlases))
    found, _ = information_search(
        source, atlases, usable, problem.mask, (patch, offsets), (options.candidates, per_atlas), progress
    )
    steps = flat_offsets(offsets, source.shape)[found % len(offsets)]
    return gather_candidates(problem, found // len(offsets), steps)


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    candidates = find_candidates(problem, options, progress.span(0, 0.92))
    return estimate_from(problem, candidates, options, CONSISTENCY_WEIGHT, progress.span(0.92, 1))
