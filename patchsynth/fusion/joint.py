"""Joint fusion of arrays that share a (time, k, j, i) grid, in which NaN means no data."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..box import PaddedBox
from ..errors import InputError
from ..parallel import parallel_map
from ..preprocess.masks import blank_region, box_extreme, dilated, sparse_centres
from ..progress import Progress
from ..volume import bounding_box
from .matching import Matched, best_shifts
from .options import FusionOptions
from .regional import RegionalFit
from .weights import PatchWeights

MAX_LABELS = 65535
_SAMPLE_SIZE = 20_000
_RIM_VOXELS = 5
_SPACE = np.array([0, 1, 1, 1])


class Tuning(NamedTuple):
    """Departures from ANTs' fusion, for atlases that were registered here and share the subject's intensity scale.

    With two ``sides``, the atlases are followed by their mirror images. One voxel in ``sparseness`` is a centre, on a
    lattice of the image in which the arrays start at ``origin``.
    """

    sides: int = 1
    sparseness: int = 1
    origin: tuple[int, ...] = (0, 0, 0)
    fit: RegionalFit | None = None


AS_ANTS = Tuning()


@dataclass(frozen=True, eq=False, kw_only=True)
class FusionArrays:
    """What to fuse. Radii are (time, k, j, i), and ``spacing`` is (k, j, i).

    ``images`` holds each atlas's array for every contrast of ``subject`` and every contrast to fuse. The vote
    empties the lists of those that it only matches, so that they are not in memory twice.
    """

    subject: Mapping[str, np.ndarray]
    images: Mapping[str, list[np.ndarray]]
    labels: Sequence[np.ndarray]
    region: np.ndarray
    spacing: np.ndarray
    patch_radius: np.ndarray
    search_radius: np.ndarray
    search_radii: np.ndarray | None = None
    exclusions: Mapping[int, np.ndarray] = field(default_factory=dict)
    tuning: Tuning = AS_ANTS

    def window(self, radius: int) -> np.ndarray:
        """A radius of the map, along each axis that is longer than one voxel."""
        return int(radius) * (np.array(self.region.shape) > 1)


@dataclass(eq=False)
class Votes:
    """The outcome at the voxels of the region, in the order of ``np.nonzero``. Posteriors are (voxels, shares)."""

    unvoted: np.ndarray
    values: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    labels: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    confidence: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    second_labels: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    second_shares: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    posteriors: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    intensities: dict[str, np.ndarray] = field(default_factory=dict)
    atlas_weights: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.float32))

    def usual_confidence(self) -> np.ndarray:
        """For each of ``values``, the mean confidence where it has won; 0 if nowhere."""
        numbers, count = np.searchsorted(self.values, self.labels[~self.unvoted]), len(self.values)
        return np.bincount(numbers, self.confidence[~self.unvoted], count) / np.bincount(numbers, None, count).clip(1)


def fuse_arrays(arrays: FusionArrays, options: FusionOptions, progress: Progress) -> Votes:
    """Vote only where the outcome is open: elsewhere every candidate of every atlas holds the same value."""
    region, first_images = arrays.region, arrays.images[next(iter(arrays.subject))]
    centres, reach = region, arrays.search_radius
    if arrays.search_radii is not None:
        centres = region & (arrays.search_radii > 0)
        reach = arrays.window(arrays.search_radii[region].max())
    box = bounding_box(region, reach)
    inside = region[box]
    covered = dilated(centres[box], arrays.patch_radius)[inside] if centres is not region else True
    covered &= ~functools.reduce(np.logical_and, (np.isnan(image[box]) for image in first_images))[inside]
    votes = Votes(~covered)

    is_open: dict[str | None, np.ndarray] = {}
    for contrast in options.intensities:
        agreed, disputed = _consensus(arrays.images[contrast], box, inside, reach)
        votes.intensities[contrast] = np.where(covered, agreed, np.float32(np.nan))
        is_open[contrast] = disputed & covered & ~np.isnan(agreed)
    if options.labels:
        votes.values = _label_values(arrays.labels, box, inside)
        agreed, disputed = _consensus(arrays.labels, box, inside, reach)
        votes.labels, votes.confidence = np.where(covered, agreed, 0), covered.astype(np.float32)
        votes.second_labels, votes.second_shares = np.zeros_like(votes.labels), np.zeros_like(votes.confidence)
        for value, excluded in arrays.exclusions.items():
            disputed |= excluded[region] & (agreed == value)
        is_open[None] = disputed & covered
    needed = np.zeros(region.shape, bool)
    needed[box][inside] = options.atlas_weights or functools.reduce(np.logical_or, is_open.values())
    centres = sparse_centres(centres, arrays.tuning.origin, arrays.patch_radius, arrays.tuning.sparseness)
    needed[box] = dilated(needed[box], arrays.patch_radius) & centres[box]

    shares = []
    if needed.any():
        shares = _hold_vote(arrays, options, needed, reach, is_open, votes, progress)
    if options.posteriors:
        settled = np.flatnonzero(~is_open[None] & covered)
        shares.append((settled, votes.labels[settled], np.ones(len(settled), np.float32)))
        votes.posteriors = _by_label(votes.values, *map(np.concatenate, zip(*shares, strict=True)))
    return votes


def _consensus(
    images: Sequence[np.ndarray], box: tuple[slice, ...], inside: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """At each voxel of ``inside``: the atlases' lowest value, and whether any other lies within reach."""
    lowest, highest = (functools.reduce(keep, (image[box] for image in images)) for keep in (np.fmin, np.fmax))
    value = lowest[inside]
    if (value != highest[inside]).all():
        return value, np.ones(len(value), bool)
    if lowest.dtype.kind == "f":
        lowest, highest = np.nan_to_num(lowest, nan=np.inf), np.nan_to_num(highest, nan=-np.inf)
    lowest, highest = box_extreme(lowest, reach, np.minimum)[inside], box_extreme(highest, reach)[inside]
    return value, (lowest != value) | (highest != value)


def _label_values(labels: Sequence[np.ndarray], box: tuple[slice, ...], inside: np.ndarray) -> np.ndarray:
    def present(image: np.ndarray) -> np.ndarray:
        own = image[box][inside]
        return np.unique(np.append(own[:1], own[1:][own[1:] != own[:-1]]))  # Labels come in long runs.

    values = functools.reduce(np.union1d, parallel_map(present, labels))
    if len(values) > MAX_LABELS:
        raise InputError(f"The atlases hold {len(values)} different labels, above the limit of {MAX_LABELS}.")
    return values


def _hold_vote(
    arrays: FusionArrays,
    options: FusionOptions,
    centres: np.ndarray,
    reach: np.ndarray,
    is_open: Mapping[str | None, np.ndarray],
    votes: Votes,
    progress: Progress,
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Fill in the open outcomes, and return the non-zero (voxel, label, share) if posteriors are wanted."""
    block = PaddedBox(bounding_box(centres), centres.shape, arrays.patch_radius + reach)

    def stack(images: Iterable[np.ndarray], out: np.ndarray, missing: float = np.nan) -> np.ndarray:
        """Images are continued past their edge, so that a patch at the border is as complete as any."""
        for image, place in zip(images, out, strict=True):
            block.of(image, missing, place)
        return block.repeat_edges(out, arrays.patch_radius)

    count, scales = len(arrays.images[next(iter(arrays.subject))]), _scales(arrays)
    atlases = np.empty((len(arrays.subject), count, *block.shape), np.float32)
    for contrast, out in zip(arrays.subject, atlases, strict=True):
        own = arrays.images[contrast]
        stack(own if contrast in options.intensities else (own.pop(0) for _ in range(count)), out)
    subject = stack(list(arrays.subject.values()), np.empty_like(atlases[:, 0]))
    matched = Matched(block, subject, atlases, arrays.patch_radius)
    weights = _weigh_patches(arrays, options, matched, scales, centres, progress)

    # Each voxel within a patch of the centres, by its flat position in the block and its number in the region.
    numbers = np.zeros(centres.shape, np.int32)
    numbers[arrays.region] = np.arange(1, len(votes.unvoted) + 1, dtype=np.int32)
    numbers = block.of(numbers)
    voxels = np.flatnonzero(dilated(block.of(centres), arrays.patch_radius) & (numbers > 0))
    numbers = numbers.ravel()[voxels] - 1

    progress, steps = progress.span(0.8, 1, "Counting the votes"), len(options.intensities) + 2
    for step, contrast in enumerate(options.intensities):
        chosen = is_open[contrast][numbers]
        fused = _mean_intensity(
            functools.partial(stack, arrays.images[contrast]),
            subject[0],
            atlases[0],
            weights,
            voxels[chosen],
            progress.part(step, steps),
        )
        votes.intensities[contrast][numbers[chosen]] = fused
    if options.atlas_weights:
        count //= arrays.tuning.sides
        names = np.tile(np.arange(count, dtype=np.uint16), arrays.tuning.sides).reshape(-1, 1, 1, 1, 1)
        names = np.where(np.isnan(atlases[0]), np.uint16(count), names)
        votes.atlas_weights = np.zeros((count, len(votes.unvoted)), np.float32)
        parts = weights.shares(names, count, voxels, lambda _, shares: shares, progress.part(steps - 2, steps))
        votes.atlas_weights[:, numbers] = np.concatenate(parts).T
    if not options.labels:
        return []
    chosen = is_open[None][numbers]
    labels = _numbered_labels(arrays.labels, votes.values, stack, atlases[0])
    summarise = functools.partial(_elect, votes, numbers[chosen], _exclusions(arrays, votes.values), options.posteriors)
    return weights.shares(labels, len(votes.values), voxels[chosen], summarise, progress.part(steps - 1, steps))


def _weigh_patches(
    arrays: FusionArrays,
    options: FusionOptions,
    matched: Matched,
    scales: np.ndarray,
    centres: np.ndarray,
    progress: Progress,
) -> PatchWeights:
    centres = matched.block.of(centres)
    windows = [(centres, arrays.search_radius)]
    if arrays.search_radii is not None:
        radii = matched.block.of(arrays.search_radii)
        windows = [(centres & (radii == r), arrays.window(r)) for r in np.unique(radii[centres])]
    searching, weighing = progress.span(0, 0.6, "Matching patches"), progress.span(0.6, 0.8, "Weighing the atlases")
    shifts = best_shifts(matched, windows, arrays.spacing, scales if options.metric == "pc" else None, searching)
    spreads = scales[:, 0, 1].astype(np.float64)
    return PatchWeights(matched, spreads, centres, (shifts, arrays.tuning.fit), options, weighing)


def _scales(arrays: FusionArrays) -> np.ndarray:
    """(channel, image, 2): the `_scale` of the subject, and then of each atlas."""
    sample = np.flatnonzero(arrays.region)
    at = np.unravel_index(sample[:: 1 + len(sample) // _SAMPLE_SIZE], arrays.region.shape)
    return np.array(
        [[_scale(image[at]) for image in (own, *arrays.images[name])] for name, own in arrays.subject.items()],
        np.float32,
    )


def _scale(values: np.ndarray) -> tuple[float, float]:
    """The mean and a positive spread."""
    known = values[np.isfinite(values)].astype(np.float64)
    if not known.size:
        return 0.0, 1.0
    return float(known.mean()), float(known.std() or abs(known.mean()) or 1.0)


def _mean_intensity(
    stack: Callable[[np.ndarray], np.ndarray],
    subject: np.ndarray,
    matched: np.ndarray,
    weights: PatchWeights,
    voxels: np.ndarray,
    progress: Progress,
) -> np.ndarray:
    """Where an atlas's ``matched`` scan is blank and the subject is not, it votes only if no other does.

    Otherwise the zeros beyond its field of view would darken the result, through patches that are partly blank.
    Near the subject's own blank, as around a stripped brain, an atlas's zeros are real background.
    """
    values, shown = stack(np.empty_like(matched)), ~dilated(blank_region(subject, 0), _SPACE * _RIM_VOXELS)
    for own, scan in zip(values, matched, strict=True):
        own[blank_region(scan, 0) & shown] = np.nan
    means = weights.means(values, voxels, progress)
    if (unvoted := np.isnan(means)).any():
        means[unvoted] = weights.means(stack(values), voxels[unvoted], Progress())
    return means


def _numbered_labels(
    labels: Sequence[np.ndarray], values: np.ndarray, stack: Callable, images: np.ndarray
) -> np.ndarray:
    """Each label's index in ``values``. One past the last stands for any other label, and for no data."""
    numbered, abstain = np.empty(images.shape, np.uint16), len(values)

    def number(n: int) -> None:
        atlas, image, out = labels[n], images[n], numbered[n]
        own = stack([atlas], np.empty((1, *image.shape), atlas.dtype), 0)[0]
        if atlas.dtype.itemsize <= 2:
            table = np.full(int(max(own.max(), values[-1])) + 1, abstain, np.uint16)
            table[values] = np.arange(abstain)
            table.take(own, out=out, mode="clip")
        else:
            index = np.searchsorted(values, own)
            out[...] = np.where(values.take(index, mode="clip") == own, index, abstain)
        out[np.isnan(image)] = abstain

    parallel_map(number, range(len(labels)))
    return numbered


def _exclusions(arrays: FusionArrays, values: np.ndarray) -> dict[int, np.ndarray]:
    """Where in the region each label, given by its index in ``values``, may not win."""
    given = arrays.exclusions.items()
    return {int(np.searchsorted(values, value)): mask[arrays.region] for value, mask in given if value in values}


def _elect(
    votes: Votes, numbers: np.ndarray, excluded: dict[int, np.ndarray], posteriors: bool, run: slice, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The label with the largest share wins, the smallest of equals; where all that got votes are excluded, 0 does."""
    at = numbers[run]
    votes.unvoted[at] = ~shares.any(axis=1)
    rows, columns = np.nonzero(shares if posteriors else shares[:0])
    kept = at[rows], votes.values[columns], shares[rows, columns]
    for column, mask in excluded.items():
        shares[mask[at], column] = 0
    winners = shares.argmax(axis=1)
    votes.confidence[at] = best = shares[np.arange(len(at)), winners]
    votes.labels[at] = np.where(best > 0, votes.values[winners], 0)
    shares[np.arange(len(at)), winners] = 0
    seconds = shares.argmax(axis=1)
    votes.second_labels[at], votes.second_shares[at] = votes.values[seconds], shares[np.arange(len(at)), seconds]
    return kept


def _by_label(
    values: np.ndarray, voxels: np.ndarray, labels: np.ndarray, shares: np.ndarray
) -> dict[int, tuple[np.ndarray, np.ndarray]]:
    parts = np.split(order := np.argsort(labels, kind="stable"), np.searchsorted(labels[order], values[1:]))
    return {int(value): (voxels[part], shares[part]) for value, part in zip(values, parts, strict=True) if value}
