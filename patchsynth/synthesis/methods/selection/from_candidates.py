"""What `selection` and `unpaired` share: from candidates to an estimate, by choice and then refinement."""

from __future__ import annotations

import numpy as np

from ....patches.search import window_offsets
from ....progress import Progress
from ...engine.problem import Estimate, Problem
from ...engine.voting import flat_offsets, largest_sources, no_shares, on_grid
from ...options import SynthesisOptions
from .candidates import Candidates
from .choice import choose
from .sparse import decoded, learn_dictionary, sparse_codes

_TRAINING_PATCHES_PER_ATOM = 40
_MOST_TRAINING_PATCHES = 100_000
_PATCHES_AT_A_TIME = 32768


def estimate_from(
    problem: Problem, candidates: Candidates, options: SynthesisOptions, usual_weight: float, progress: Progress
) -> Estimate:
    """``usual_weight`` is the method's default for ``options.consistency_weight``."""
    mask, present = candidates.mask, candidates.atlas_numbers >= 0
    if not mask.any():
        return Estimate(np.full(mask.shape, np.nan, np.float32))
    weight = usual_weight if options.consistency_weight is None else options.consistency_weight
    weights = choose(
        candidates, problem.source[:, mask], options.criterion, weight, options.intensity_levels, progress.span(0, 0.4)
    )
    centres = candidates.values[:, 0]
    value = on_grid((weights * centres).sum(axis=1), mask)
    spread = on_grid(centres.std(axis=1, where=present), mask)
    if options.refinement:
        value = refined(problem, value, options, progress.span(0.4, 0.95))
    shares = no_shares(problem, len(weights))
    for atlas_numbers, own in zip(candidates.atlas_numbers.T, weights.T, strict=True):
        shares[np.arange(len(own)), atlas_numbers] += np.where(atlas_numbers >= 0, own, 0)
    sources, shares = largest_sources(shares, mask, problem.scale.voxels(int(options.refinement)))
    return Estimate(value, spread, sources, shares)


def refined(problem: Problem, value: np.ndarray, options: SynthesisOptions, progress: Progress) -> np.ndarray:
    """Coupled sparse representation: each 3x3x3 patch of the source and the estimate gets one code, whose centre in
    the target's dictionary is the new value. Atoms are learned from the atlases' pairs, or else from those patches."""
    mask, random = np.isfinite(value), np.random.default_rng(options.seed)
    box = flat_offsets(window_offsets(problem.scale.voxels(1)), mask.shape)
    subject = np.concatenate([problem.source, problem.estimate_with_surroundings(value)[None]])
    taps, centres = np.arange(len(subject))[:, None] * mask.size + box, np.flatnonzero(mask)

    def patches(images: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each contrast's patch less its mean, and the target's mean. For a voxel with no data the centre stands in."""
        values = images.ravel()[places[:, None, None] + taps]
        values = np.nan_to_num(np.where(np.isnan(values), values[:, :, :1], values))
        means = values.mean(axis=2, keepdims=True)
        return (values - means).reshape(len(places), -1), means[:, -1, 0]

    count = min(_TRAINING_PATCHES_PER_ATOM * options.dictionary_atoms, _MOST_TRAINING_PATCHES)
    images, places = subject, random.permutation(centres)[:count]
    if problem.target:
        paired = random.choice(centres, count) + problem.atlases[0].size * random.integers(
            len(problem.atlases), size=count
        )
        if len(paired := paired[np.isfinite(problem.atlases.ravel()[paired])]):
            images, places = problem.atlases, paired
    examples, _ = patches(images, places)
    dictionary = learn_dictionary(
        examples, len(subject), options.dictionary_atoms, options.sparsity, random, progress.span(0, 0.6)
    )
    middle = dictionary[:, -len(box), None]
    values = np.empty(len(centres), np.float32)
    for first in range(0, len(centres), _PATCHES_AT_A_TIME):
        progress(0.6 + 0.4 * first / len(centres))
        run = slice(first, first + _PATCHES_AT_A_TIME)
        signals, means = patches(subject, centres[run])
        values[run] = means + decoded(*sparse_codes(signals, dictionary, options.sparsity), middle)[:, 0]
    return on_grid(values, mask)
