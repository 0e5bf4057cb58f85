"""The search for the patches that share most information with the subject's, whatever their contrast.

With f(n) = n log2 n, a patch of N voxels has N MI = f(N) + sum f(joint counts) - sum f(source counts) - sum f(atlas
counts). The last two sums do not depend on the pairing, and are found once.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ....parallel import parallel_map
from ....patches.search import Radius, triple
from ....progress import Progress
from .information_kernel import BLOCK, MAX_RADIUS, Quantised, marginal_sums, search_slice


def information_search(
    source: np.ndarray,
    atlases: np.ndarray,
    usable: np.ndarray,
    centres: np.ndarray,
    window: tuple[Radius, np.ndarray],
    quota: tuple[int, int],
    progress: Progress | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """For each centre, the best patches and their MI in bits.

    Parameters
    ----------
    source, atlases
        (k, j, i) and (atlas, k, j, i), quantised, in uint8.
    usable
        (atlas, k, j, i): where a candidate may be centred.
    centres
        A mask that keeps the patch radius and the offsets away from the arrays' edges.
    window, quota
        The patch radius and the offsets; how many patches to keep, and the most from one atlas.

    Returns
    -------
    Two (centre, rank) arrays. A candidate is ``atlas * len(offsets) + offset``, or -1. Of equals, the lower one wins.
    """
    (patch_radius, offsets), (keep, per_atlas) = window, quota
    radius, places = triple(patch_radius), np.argwhere(centres)
    reach = np.abs(offsets).max(axis=0) + radius
    if max(radius) > MAX_RADIUS or (places < reach).any() or (places >= np.array(centres.shape) - reach).any():
        raise ValueError("The patches must be small enough, and lie within the arrays.")
    size = int(np.prod(2 * np.array(radius) + 1))
    counts, levels = np.arange(size + 1), int(atlases.max()) + 1
    table = (counts * np.log2(np.maximum(counts, 1))).astype(np.float32)
    own = marginal_sums(source, centres, int(source.max()) + 1, radius, table)
    marginals = np.array(
        parallel_map(lambda n: marginal_sums(atlases[n], usable[n], levels, radius, table), range(len(atlases)))
    )
    slots = np.full(centres.shape, -1, np.int32)
    slots[centres] = np.arange(len(places))
    chosen, scores = np.full((len(places), keep), -1, np.int32), np.full((len(places), keep), -np.inf, np.float32)
    offsets = np.ascontiguousarray(offsets, np.int64)
    around = 2 * np.array(radius) + (1, 1, 3)
    lowest, highest = (
        find(source, around).astype(np.int32) for find in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    ranges = np.array([lowest * levels // BLOCK, -(-(highest + 1) * levels // BLOCK)], np.int32) * BLOCK
    images = Quantised(source, ranges, atlases, marginals, levels)

    def run(z: int) -> None:
        search_slice(images, slots, z, (radius, offsets), table, per_atlas, (chosen, scores))

    parallel_map(run, np.flatnonzero(centres.any(axis=(1, 2))).tolist(), progress)
    return chosen, (scores + table[size] - own[centres][:, None]) / size
