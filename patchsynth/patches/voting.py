"""Carrying the content of weighted patches over to the target."""

from __future__ import annotations

import numpy as np
from numba import njit

from .lanes import LANES, aligned_rows, load, splat, store


@njit(cache=True, nogil=True)
def vote(
    atlases: np.ndarray,
    centres: np.ndarray,
    candidates: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    width: int,
    sums: np.ndarray,
) -> None:
    """Each centre adds to every voxel of its patch: sums[voxel] += (1, m, m^2 + v).

    m = sum w a is the candidates' weighted value there, and v = sum |w| (a - m)^2 / sum |w| their spread about it.
    ``atlases`` is flat. A patch is ``width`` voxels from each of ``rows``, counted from a centre in ``sums`` and from a
    candidate in ``atlases``. A centre with no weight casts no vote, nor does one where a candidate has no data.
    """
    moments, edge = aligned_rows(3), aligned_rows(1)
    for n in range(len(centres)):
        total = np.float32(0)
        for i in range(candidates.shape[1]):
            total += abs(weights[n, i])
        if total == 0:
            continue
        for row in rows:
            mean = first = second = splat(0.0)
            for i in range(candidates.shape[1]):
                if weights[n, i] == 0:
                    continue
                at = candidates[n, i] + row
                if at + LANES <= len(atlases):
                    values = load(atlases, at)
                else:
                    for x in range(width):
                        edge[x] = atlases[at + x]
                    values = load(edge, 0)
                mean += splat(weights[n, i]) * values
                weighted = splat(abs(weights[n, i])) * values
                first += weighted
                second += weighted * values
            store(moments, 0, mean)
            store(moments, LANES, (second - (mean + mean) * first) / splat(total) + splat(2.0) * mean * mean)
            for x in range(width):
                if not np.isnan(moments[x]):
                    voxel = centres[n] + row + x
                    sums[voxel, 0] += 1
                    sums[voxel, 1] += moments[x]
                    sums[voxel, 2] += moments[LANES + x]


@njit(cache=True, nogil=True)
def add_by_owner(weights: np.ndarray, owners: np.ndarray, shares: np.ndarray) -> None:
    """shares[atlas, centre] = the share of the centre's positive weight that the atlas's candidates have."""
    for n in range(len(weights)):
        total = np.float32(0)
        for i in range(len(owners)):
            total += max(weights[n, i], np.float32(0))
        for i in range(len(owners)):
            if weights[n, i] > 0:
                shares[owners[i], n] += weights[n, i] / total


@njit(cache=True, nogil=True)
def keep_largest(values: np.ndarray, owner: int, largest: np.ndarray, owners: np.ndarray) -> None:
    """Insert values[voxel] into the descending largest[:, voxel], and ``owner`` beside it."""
    for voxel in range(len(values)):
        value, name = values[voxel], owner
        if value > largest[len(largest) - 1, voxel]:
            for rank in range(len(largest)):
                if value > largest[rank, voxel]:
                    value, largest[rank, voxel] = largest[rank, voxel], value
                    name, owners[rank, voxel] = owners[rank, voxel], name
