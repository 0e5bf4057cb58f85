"""The patch search that the methods share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..parallel import parallel_map
from ..progress import Progress
from .lanes import LANES
from .search_kernel import COMMON, TAG_MASK, TILE_DEPTH, TILE_HEIGHT, Images, Window, search_tiles
from .statistics import with_patch_statistics
from .tiles import cover_with_tiles

MAX_PATCH_RADIUS = LANES // 2 - 1
_TILES_A_TASK = 12

Radius = Sequence[int] | np.ndarray


@dataclass(frozen=True)
class Matches:
    """The best patches, as (atlas, rank, centre) arrays; centres are in the order of ``np.nonzero``.

    ``offset`` indexes the offsets that were searched. Where there is no candidate it is -1, and ``cost`` is infinite.
    """

    offset: np.ndarray
    cost: np.ndarray


class Matching(NamedTuple):
    """How patches are compared, and how many of each atlas's best are kept.

    ``weights`` are those of each channel's squared differences; 1 by default. With ``correlation`` the cost is
    1 - Pearson's r instead. Each channel's own patch mean is then removed before the channels are pooled, and a flat or
    incomplete patch matches nothing. Sums are in float32, so bring the images' means near 0 first.
    """

    weights: Sequence[float] | np.ndarray | None = None
    correlation: bool = False
    keep: int = 1


def triple(values: Radius) -> tuple[int, int, int]:
    return int(values[0]), int(values[1]), int(values[2])


def window_offsets(radius: Radius, spacing: Sequence[float] | np.ndarray = (1, 1, 1)) -> np.ndarray:
    """The (k, j, i) offsets of a box, nearest first, so that of equally good patches the nearest wins."""
    offsets = np.indices([2 * r + 1 for r in triple(radius)]).reshape(3, -1).T - triple(radius)
    lengths = np.round(((offsets * np.asarray(spacing)) ** 2).sum(axis=1), 4)
    return np.ascontiguousarray(offsets[np.argsort(lengths, kind="stable")], np.int64)


def chequered(offsets: np.ndarray) -> np.ndarray:
    """Every other offset, and the nearest ones. Patches side by side are so alike that this finds nearly as good."""
    return offsets[(offsets.sum(axis=1) % 2 == 0) | (np.abs(offsets).sum(axis=1) == 1)]


def search(
    subject: np.ndarray,
    atlases: np.ndarray,
    centres: np.ndarray,
    patch_radius: Radius,
    offsets: np.ndarray,
    matching: Matching | None = None,
    progress: Progress | None = None,
) -> Matches:
    """For each centre and atlas, the offsets whose patches are most like the subject's.

    Parameters
    ----------
    subject
        (channel, k, j, i). NaN, and what lies outside the array, is left out of the comparison.
    atlases
        (atlas, channel, k, j, i) on the same grid; channels beyond the subject's are not read. A patch that lacks a
        compared voxel (NaN, or outside the array) is no candidate.
    centres
        The mask of voxels to search for.
    offsets
        (n, 3). Costs are compared to 13 bits of mantissa, and ties go to the earlier offset.
    """
    radius, report = triple(patch_radius), progress or Progress()
    matching = matching or Matching()
    if max(radius) > MAX_PATCH_RADIUS:
        raise InputError(f"A patch radius of {max(radius)} voxels is above the limit of {MAX_PATCH_RADIUS}.")
    if not subject.shape[1:] == atlases.shape[2:] == centres.shape or atlases.shape[1] < len(subject):
        raise ValueError("The subject, the atlases and the centres must share a grid and the subject's channels.")
    scales = np.sqrt(np.ones(len(subject)) if matching.weights is None else matching.weights).astype(np.float32)
    plan = _Centres(centres, radius)
    if not matching.correlation:
        return _search_blocks(subject, atlases, scales, plan, offsets, matching, report)

    described = with_patch_statistics(subject, scales, radius)
    ones = np.ones(len(described), np.float32)

    def search_atlas(atlas: np.ndarray) -> Matches:
        block = with_patch_statistics(atlas[: len(subject)], scales, radius)[np.newaxis]
        return _search_blocks(described, block, ones, plan, offsets, matching, Progress())

    found = parallel_map(search_atlas, atlases, report)
    return Matches(np.concatenate([m.offset for m in found]), np.concatenate([m.cost for m in found]))


class _Centres:
    """``slots`` numbers the centres, with -1 elsewhere. ``tasks`` are runs of the tiles that cover them."""

    def __init__(self, mask: np.ndarray, radius: tuple[int, int, int]) -> None:
        mask = mask.astype(bool, copy=False)
        self.count, self.radius = np.count_nonzero(mask), radius
        self.slots = np.full(mask.shape, -1, np.int32)
        self.slots[mask] = np.arange(self.count, dtype=np.int32)
        tiles = cover_with_tiles(mask, (TILE_DEPTH, TILE_HEIGHT, LANES - 2 * radius[2]))
        self.tasks = [tiles[first : first + _TILES_A_TASK] for first in range(0, len(tiles), _TILES_A_TASK)]


def _search_blocks(
    subject: np.ndarray,
    atlases: np.ndarray,
    scales: np.ndarray,
    centres: _Centres,
    offsets: np.ndarray,
    matching: Matching,
    progress: Progress,
) -> Matches:
    subject, atlases = np.ascontiguousarray(subject, np.float32), np.ascontiguousarray(atlases, np.float32)
    channels, (_, correlation, keep) = np.flatnonzero(scales), matching
    images = Images(subject, atlases, channels, scales[channels])
    kind = None if (len(channels), centres.radius, correlation, keep) in COMMON else correlation
    firsts = range(0, len(offsets), TAG_MASK + 1)

    def search_from(first: int) -> Matches:
        part = np.asarray(offsets[first : first + TAG_MASK + 1], np.int64)
        tags = np.lexsort(part.T[::-1]).astype(np.uint32)  # visited in memory order, for the cache's sake
        part = part[tags]
        window = Window(centres.radius, part, tags, triple(np.abs(part).max(axis=0)))
        keys = np.empty((len(atlases), keep, centres.count), np.uint32)
        step = progress.part(firsts.index(first), len(firsts))
        parallel_map(lambda run: search_tiles(images, centres.slots, run, window, kind, keys), centres.tasks, step)
        matches = Matches(np.empty(keys.shape, np.int32), keys.view(np.float32))
        parallel_map(lambda n: _unpack(keys[n], matches.offset[n], first), range(len(keys)))
        return matches

    matches = search_from(0)
    for first in firsts[1:]:
        more = search_from(first)
        offset, cost = np.hstack([matches.offset, more.offset]), np.hstack([matches.cost, more.cost])
        order = np.argsort(cost, axis=1, kind="stable")[:, :keep]
        matches = Matches(np.take_along_axis(offset, order, 1), np.take_along_axis(cost, order, 1))
    return matches


def _unpack(keys: np.ndarray, offset: np.ndarray, first: int) -> None:
    """Move the tags into ``offset``, which leaves the costs in ``keys``."""
    infinity = np.float32(np.inf).view(np.uint32)
    np.bitwise_and(keys, TAG_MASK, out=offset.view(np.uint32))
    offset += first
    keys &= ~np.uint32(TAG_MASK)
    offset[keys >= infinity] = -1
    np.minimum(keys, infinity, out=keys)
