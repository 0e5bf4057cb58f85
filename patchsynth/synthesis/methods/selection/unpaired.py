"""`unpaired`: the unsupervised method of Vemulapalli, Nguyen and Zhou, ICCV 2015, for atlases with the target alone.

Candidates are the patches that share most information with the first input's. That measure is blind to which tissue is
which: one atlas's large ventricle can fit the shape of the subject's white matter, and its patches fill every place on
the list. So each atlas gets only its share of the places, and the choice among them has something right to choose.

That loses thin sulci, and the fluid beside the skull. But it shows what each of the target's intensities looks like in
the input's contrast. So the atlases are given that contrast, and `joint` runs on the pairs.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....patches.search import chequered, window_offsets
from ....preprocess.masks import dilated
from ....progress import Progress
from ...engine.problem import Estimate, Needs, Problem, Scale
from ...engine.voting import flat_offsets, on_grid
from ...options import SynthesisOptions
from .. import joint
from .candidates import Candidates, gather_candidates, level_span, quantised
from .from_candidates import estimate_from
from .information_kernel import MAX_RADIUS
from .information_search import information_search

CONSISTENCY_WEIGHT = 2.0
_ON_PAIRS, _CURVE_POINTS = SynthesisOptions(preset="fast", search_radius=3), 24
_BALL, _WINDOW_OUTSIDE_BRAIN = 1.1, 1


def _settings(options: SynthesisOptions, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    if options.patch_radius == 0:
        raise InputError("The method unpaired needs a patch_radius of at least 1: one voxel has no histogram.")
    return (
        np.minimum(scale.voxels(options.patch_radius or 4), MAX_RADIUS),
        scale.voxels(3 if options.search_radius is None else options.search_radius),
    )


def needs(options: SynthesisOptions, scale: Scale) -> Needs:
    patch, window = _settings(options, scale)
    pairs = joint.needs(_ON_PAIRS, scale).reach * options.refinement
    return Needs(reach=np.maximum(window + np.maximum(patch, 1), pairs), spare_channels=2 * options.refinement)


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
    """The search takes nearly all the time, so its window is a sparse ball, and a small one in the scalp and neck."""
    patch, window = _settings(options, problem.scale)
    offsets, (source, atlases) = window_offsets(window, problem.scale.spacing), in_levels(problem, options)
    offsets = offsets[np.linalg.norm(offsets / np.maximum(window, 1), axis=1) <= _BALL]
    offsets = chequered(offsets) if options.search_radius is None else offsets
    nearest = np.count_nonzero(
        np.linalg.norm(offsets * problem.scale.spacing, axis=1) <= _WINDOW_OUTSIDE_BRAIN * 1.01 * problem.scale.unit_mm
    )
    quota = options.candidates, options.candidates_per_atlas or -(-options.candidates // len(atlases))
    numbers, steps = np.zeros((2, np.count_nonzero(problem.mask), options.candidates), np.int64)
    for part, own, span in ((problem.brain, offsets, (0, 0.9)), (~problem.brain, offsets[:nearest], (0.9, 1))):
        if (centres := problem.mask & part).any():
            usable = np.isfinite(problem.atlases[:, problem.target]) & dilated(centres, np.abs(own).max(axis=0))
            found, _ = information_search(source, atlases, usable, centres, (patch, own), quota, progress.span(*span))
            rows = part[problem.mask]
            numbers[rows], steps[rows] = found // len(own), flat_offsets(own, source.shape)[found % len(own)]
    return gather_candidates(problem, numbers, steps)


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    candidates = find_candidates(problem, options, progress.span(0, 0.75))
    first = estimate_from(problem, candidates, options, CONSISTENCY_WEIGHT, progress.span(0.75, 0.95))
    brain = problem.brain & np.isfinite(first.value) & np.isfinite(problem.source[0])
    if not options.refinement or np.count_nonzero(brain) < 10 * _CURVE_POINTS:
        return first
    core = brain & ~dilated(~problem.brain, problem.scale.voxels(2))
    core = core if np.count_nonzero(core) > np.count_nonzero(brain) / 4 else brain
    # The estimate has less contrast than a real scan, so it first takes the atlases' histogram.
    shares = np.linspace(0, 1, 101)
    own, theirs = np.quantile(first.value[core], shares), np.nanquantile(problem.atlases[:, 0][:, core][:, ::7], shares)
    curve = _source_by_target(np.interp(first.value[core], own, theirs), problem.source[0][core])
    for channels in problem.atlases:
        channels[1] = channels[0]
        channels[0] = np.where(problem.stripped & (channels[1] == 0), 0, np.interp(channels[1], *curve))
    paired = replace(problem, source=problem.source[:1], target=1, mask=brain, wanted=brain)
    second = joint.estimate(paired, _ON_PAIRS, progress.span(0.95, 1)).value
    mean = on_grid(candidates.values[:, 0].mean(axis=1, where=candidates.atlas_numbers >= 0), candidates.mask)
    return replace(first, value=np.where(np.isnan(second), first.value, (2 * second + first.value + mean) / 4))


def _source_by_target(target: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points of the mean source for each target, stretched to the source's spread, which errors in it flatten."""
    shares, (low, high) = np.linspace(0, 1, _CURVE_POINTS + 1)[1:-1], level_span(target)
    bins = np.searchsorted(0.8 * np.quantile(target, shares) + 0.2 * (low + shares * (high - low)), target)
    counts = np.bincount(bins)
    x, y = (np.bincount(bins, values)[counts > 0] / counts[counts > 0] for values in (target, source))
    y = source.mean() + (y - source.mean()) * source.std() / (np.interp(target, x, y).std() or 1)
    return x, np.maximum(y, source.min())
