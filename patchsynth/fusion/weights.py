"""From matched patches to their weights, and from those to each voxel's votes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..parallel import parallel_map
from ..progress import Progress
from .matching import Matched
from .options import FusionOptions
from .regional import RegionalFit
from .vote_kernel import Voters, intensity_votes, label_votes
from .weights_kernel import Channels, fusion_weights

Summary = TypeVar("Summary")

_VOXELS_A_TASK = 2048
_SHARES_A_TASK = 1 << 19


def _tasks(count: int, size: int = _VOXELS_A_TASK) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


class PatchWeights:
    """The non-zero weights of every centre, with the atlas patches that they stand for.

    ``offers`` are the (centre, atlas) shifts to the best patches, and any factors for their weights.
    In a majority vote the atlases weigh the same.
    """

    def __init__(
        self,
        matched: Matched,
        spreads: np.ndarray,
        centres: np.ndarray,
        offers: tuple[np.ndarray, RegionalFit | None],
        options: FusionOptions,
        progress: Progress,
    ) -> None:
        (block, subject, atlases, radius), (shifts, fit) = matched, offers
        positions, count = np.flatnonzero(centres), shifts.shape[1]
        patch = block.flat(np.indices(2 * radius + 1).reshape(4, -1).T - radius)
        channels = Channels(subject.reshape(len(subject), -1), atlases.reshape(len(atlases), -1), spreads)

        def weigh(task: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            matches = shifts[task] + np.arange(count, dtype=np.int64) * block.size
            weights = np.full(matches.shape, 1 / count, np.float32)
            if options.method == "joint":
                settings = options.alpha, options.beta, options.nonnegative
                fusion_weights(channels, positions[task], matches, patch, settings, weights)
            if fit is not None:
                weights *= fit.at((block.indices(positions[task]) + block.start)[:, 1:])
                weights /= weights.sum(axis=1, keepdims=True)
            cast = weights > 0
            return cast.sum(axis=1), matches[cast], weights[cast]

        parts = zip(*parallel_map(weigh, _tasks(len(positions)), progress), strict=True)
        counts, matches, weights = map(np.concatenate, parts)
        firsts = np.zeros(block.size + 1, np.int64)
        firsts[positions + 1] = counts
        width = 2 * int(radius[-1]) + 1
        self._voters = Voters(patch[::width].copy(), width, np.cumsum(firsts, out=firsts), matches, weights)

    def means(self, images: np.ndarray, voxels: np.ndarray, progress: Progress) -> np.ndarray:
        """The weighted mean of (atlas, *block) images at the flat positions ``voxels``; NaN where nothing voted."""
        means = np.empty(len(voxels), np.float32)
        parallel_map(
            lambda task: intensity_votes(images.ravel(), voxels[task], self._voters, means[task]),
            _tasks(len(voxels)),
            progress,
        )
        return means

    def shares(
        self,
        labels: np.ndarray,
        count: int,
        voxels: np.ndarray,
        summarise: Callable[[slice, np.ndarray], Summary],
        progress: Progress,
    ) -> list[Summary]:
        """What ``summarise`` makes of each run of ``voxels`` and its (voxel, label) shares of the vote.

        ``labels`` is (atlas, *block), numbered from 0; ``count`` itself abstains. More labels make the runs shorter,
        so that the memory stays the same.
        """

        def count_votes(task: slice) -> Summary:
            shares = np.empty((len(voxels[task]), count), np.float32)
            label_votes(labels.ravel(), voxels[task], self._voters, shares)
            return summarise(task, shares)

        return parallel_map(count_votes, _tasks(len(voxels), min(_VOXELS_A_TASK, _SHARES_A_TASK // count)), progress)
