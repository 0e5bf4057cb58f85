"""From matched patches to weighted ballots, and from ballots to each voxel's votes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..parallel import parallel_map
from ..progress import Progress
from .block import Block
from .options import FusionOptions
from .vote_kernel import intensity_votes, label_votes
from .weights_kernel import joint_weights

Summary = TypeVar("Summary")

_VOXELS_A_TASK = 2048
_SHARES_A_TASK = 1 << 19


def _tasks(count: int, size: int = _VOXELS_A_TASK) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


class Ballots:
    """The non-zero weights of every centre, with the atlas patches that they stand for.

    ``target`` is (channel, *block), ``atlases`` (channel, atlas, *block) and ``shifts`` (centre, atlas). With no
    channel to compare, the atlases weigh the same.
    """

    def __init__(
        self,
        block: Block,
        target: np.ndarray,
        atlases: np.ndarray,
        spreads: np.ndarray,
        centres: np.ndarray,
        shifts: np.ndarray,
        options: FusionOptions,
        progress: Progress,
    ) -> None:
        positions, patch, count = np.flatnonzero(centres), block.patch(), shifts.shape[1]
        flat_target = target.reshape(len(target), block.size)
        flat_atlases = atlases.reshape(len(atlases), count * block.size)

        def weigh(task: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            matches = shifts[task] + np.arange(count, dtype=np.int64) * block.size
            weights = np.full(matches.shape, 1 / count, np.float32)
            if len(target):
                settings = options.alpha, options.beta, options.nonnegative
                joint_weights(flat_target, flat_atlases, spreads, positions[task], matches, patch, *settings, weights)
            cast = weights > 0
            return cast.sum(axis=1), matches[cast], weights[cast]

        parts = zip(*parallel_map(weigh, _tasks(len(positions)), progress), strict=True)
        counts, matches, weights = map(np.concatenate, parts)
        firsts = np.zeros(block.size + 1, np.int64)
        firsts[positions + 1] = counts
        width = 2 * int(block.patch_radius[-1]) + 1
        self._ballots = patch[::width].copy(), width, np.cumsum(firsts, out=firsts), matches, weights

    def means(self, images: np.ndarray, voxels: np.ndarray, progress: Progress) -> np.ndarray:
        """The weighted mean of (atlas, *block) images at the flat positions ``voxels``; NaN where nothing voted."""
        means = np.empty(len(voxels), np.float32)
        parallel_map(
            lambda task: intensity_votes(images.ravel(), voxels[task], *self._ballots, means[task]),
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
            label_votes(labels.ravel(), voxels[task], *self._ballots, shares)
            return summarise(task, shares)

        return parallel_map(count_votes, _tasks(len(voxels), min(_VOXELS_A_TASK, _SHARES_A_TASK // count)), progress)
