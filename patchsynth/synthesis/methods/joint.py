"""`joint`: each atlas's best patches, mixed by joint weights, voting on whole patches.

The first pass matches the source contrasts. Later passes also match the estimate so far against the atlases' target
contrast, as in Ye et al. 2013, and are made in the brain only. Weights always come from the source alone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...parallel import parallel_map
from ...patches.interpolate import box_mean
from ...patches.search import Matching, chequered, search, triple, window_offsets
from ...patches.weights import Kriging, kriging_weights
from ...preprocess.masks import dilated, sparse_centres
from ...progress import Progress
from ..engine.problem import Estimate, Needs, Problem, Scale
from ..engine.voting import candidate_indices, flat_offsets, vote_patches
from ..options import SynthesisOptions


class _Pass(NamedTuple):
    """Only the nearest ``candidates`` are weighed, since solving costs the cube of their number.

    Patches overlap so much that one voxel in ``sparseness`` (1 to 4) is enough as a centre.
    """

    search_radius: int
    mirrored: bool = False
    patches_per_atlas: int = 1
    candidates: int = 80
    extrapolation: float = 0.08
    sparseness: int = 2
    chequered: bool = False


_PRESETS = {
    "fast": (_Pass(2, extrapolation=0.0),),
    "default": (_Pass(3, sparseness=4, chequered=True), _Pass(3, True, 2, 80, 0.11, 3, chequered=True)),
    "best": (_Pass(4, True, 1, 120, 0.15, 2), _Pass(4, True, 3, 120, 0.15, 1)),
}
_OUTSIDE, _ATLASES_OUTSIDE = _Pass(2, extrapolation=0.0, sparseness=4), 8
"""For the scalp and neck, which the preset ``best`` alone treats as it does the brain."""
_BALL = 1.3
"""A preset's window reaches this many times its radius, and so lacks the corners of a cube."""

_MODEL = Kriging(mean_discount=0.7, roughness=0.12, ridge=0.012, floor=0.01)
_CONTEXT_WEIGHT = 0.7
_PENALTY_PER_SQUARED_VOXEL = 0.004
_PENALTY_OF_MIRRORED = 0.02
_ESTIMATE_WEIGHT = 0.7
_EARLIER_PASS_SHARE = 0.25
_OUTSIDE_BRAIN = -0.7
"""Marks a stripped background, in standard deviations, so that it is not taken for dark fluid."""


def _settings(options: SynthesisOptions, scale: Scale, outside: bool) -> tuple[np.ndarray, tuple[_Pass, ...]]:
    passes = _PRESETS[options.preset]
    if options.iterations is not None:
        passes = tuple(passes[0 if n == 0 < options.iterations - 1 else -1] for n in range(options.iterations))
    passes = (_OUTSIDE,) if outside else passes
    if options.search_radius is not None:
        passes = tuple(step._replace(search_radius=options.search_radius) for step in passes)
    return scale.voxels(1 if options.patch_radius is None else options.patch_radius), passes


def needs(options: SynthesisOptions, scale: Scale, outside: bool = False) -> Needs:
    patch, passes = _settings(options, scale, outside)
    context = (2 * len(passes) - 1) * patch
    return Needs(
        reach=scale.voxels(max(step.search_radius for step in passes)) + 3 * patch,
        context=context,
        mirrored=any(step.mirrored for step in passes),
        mirrored_context=None if passes[0].mirrored else context - 2 * patch,  # the second pass's
        spare_channels=1,
        turnable=True,
        outside=None if outside or options.preset == "best" else needs(options, scale, True),
        most_atlases=_ATLASES_OUTSIDE if outside else None,
    )


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    (patch, passes), channels = _settings(options, problem.scale, problem.outside), problem.target
    subject = np.concatenate([problem.source, np.zeros((2, *problem.mask.shape), np.float32)])

    def add_context(image: np.ndarray) -> None:
        if problem.stripped:
            np.putmask(image[:channels], image[:channels] == 0, _OUTSIDE_BRAIN)
        box_mean(image[0], triple(patch), image[-1])

    parallel_map(add_context, [subject, *problem.atlases])
    voters = problem.mask & dilated(problem.wanted, patch)
    masks = [voters]
    for _ in passes[1:]:  # from the last pass back: each matches its patches on the estimate of the one before
        masks[0] = masks[0] & problem.brain
        masks.insert(0, voters | (problem.mask & dilated(masks[0], 2 * patch)))
    work = [
        np.count_nonzero(m) * (1 + p.mirrored) * p.patches_per_atlas**1.5 for m, p in zip(masks, passes, strict=True)
    ]
    ends = np.cumsum([0, *work]) / sum(work)
    result, uncut = None, problem.mask if problem.uncut is None else problem.uncut
    for n, (step, mask) in enumerate(zip(passes, masks, strict=True)):
        if result is not None and not mask.any():
            break
        count = len(problem.atlases) if step.mirrored else len(np.unique(problem.atlas_numbers))
        part = replace(problem, atlases=problem.atlases[:count], atlas_numbers=problem.atlas_numbers[:count])
        found = _one_pass(
            part,
            subject,
            mask & sparse_centres(uncut, problem.origin, patch, step.sparseness),
            options,
            n,
            progress.span(ends[n], ends[n + 1]),
        )
        result = found if result is None else _overlaid(found, result, mask & np.isfinite(found.value))
        subject[channels] = problem.estimate_with_surroundings(result.value)
    assert result is not None
    return result


def _overlaid(new: Estimate, old: Estimate, where: np.ndarray) -> Estimate:
    merged = {
        name: array if (before := getattr(old, name)) is None else np.where(where, array, before)
        for name, array in vars(new).items()
    }
    merged["value"] += _EARLIER_PASS_SHARE * np.nan_to_num(old.value - merged["value"])
    return Estimate(**merged)


def _one_pass(
    problem: Problem, subject: np.ndarray, mask: np.ndarray, options: SynthesisOptions, number: int, progress: Progress
) -> Estimate:
    patch, passes = _settings(options, problem.scale, problem.outside)
    step, is_last = passes[number], number == len(passes) - 1
    offsets = window_offsets(window := problem.scale.voxels(step.search_radius), problem.scale.spacing)
    if options.search_radius is None:
        offsets = offsets[np.linalg.norm(offsets / np.maximum(window, 1), axis=1) <= _BALL]
        offsets = chequered(offsets) if step.chequered else offsets
    channel_weights = [1.0] * problem.target + [_ESTIMATE_WEIGHT * (number > 0)]
    keep, model = step.patches_per_atlas, _MODEL._replace(extrapolation=step.extrapolation)
    matching = Matching(channel_weights, keep=keep)
    matches = search(subject[:-1], problem.atlases, mask, patch, offsets, matching, progress.span(0, 0.45))
    centres, box = np.flatnonzero(mask), np.sort(flat_offsets(window_offsets(patch), mask.shape))
    # Beside each source's patch, the first one's local mean just beyond the patch's faces gives some context.
    faces = np.diag(2 * patch)[patch > 0]
    context = flat_offsets(np.vstack([faces, -faces]), mask.shape) + (len(subject) - 1) * mask.size
    taps = np.concatenate([*(box + c * mask.size for c in range(problem.target)), context])
    tap_weights = np.ones(len(taps), np.float32)
    tap_weights[len(taps) - len(context) :] = _CONTEXT_WEIGHT * np.sqrt(len(box) / 27)
    squared_voxels = ((offsets * problem.scale.spacing / problem.scale.unit_mm) ** 2).sum(axis=1)
    penalties = (_PENALTY_PER_SQUARED_VOXEL * squared_voxels).astype(np.float32)

    def weigh(run: slice, candidates: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        images = subject.ravel(), problem.atlases.ravel()
        return kriging_weights(*images, centres[run], candidates, penalty, (taps, tap_weights, len(box)), model)

    def weighted_patches(run: slice) -> tuple[np.ndarray, np.ndarray]:
        chosen = matches.offset[..., run]
        candidates = candidate_indices(problem, centres[run], chosen, offsets)
        penalty = penalties[np.ascontiguousarray(chosen.reshape(-1, len(candidates)).T)]
        penalty[:, keep * len(np.unique(problem.atlas_numbers)) :] += _PENALTY_OF_MIRRORED
        if candidates.shape[1] <= step.candidates:
            return candidates, weigh(run, candidates, penalty)
        costs = matches.cost[..., run].reshape(-1, len(candidates)).T
        nearest = np.argpartition(costs, step.candidates, axis=1)[:, : step.candidates]
        weights = np.zeros(candidates.shape, np.float32)
        own = (np.ascontiguousarray(np.take_along_axis(array, nearest, 1)) for array in (candidates, penalty))
        np.put_along_axis(weights, nearest, weigh(run, *own), 1)
        return candidates, weights

    is_kept = is_last or (problem.wanted & ~problem.brain).any()  # In the brain, the last pass's sources are shown.
    atlas_numbers = np.repeat(problem.atlas_numbers, keep) if is_kept else None
    erased = _OUTSIDE_BRAIN if problem.stripped else np.nan
    return vote_patches(problem, mask, patch, weighted_patches, atlas_numbers, progress.span(0.45, 1), erased=erased)
