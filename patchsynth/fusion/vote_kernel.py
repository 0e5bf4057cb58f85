"""Counting the votes that a voxel gets from every patch that covers it.

Each voxel sums its own votes, so that no two threads write to one place.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..kernels import kernel
from ..patches.lanes import LANES, aligned_rows, load, splat, store, where_above, where_known

_BANKS = 4
"""Successive votes mostly go to one label. Separate sums keep each addition from waiting for the one before."""


class Voters(NamedTuple):
    """Matched patches: each one's weight, and its flat shift from its centre, in the order of the centres.

    ``firsts[p]`` counts those before position p. A row of a patch, ``width`` voxels from one of ``rows``, is one run.
    """

    rows: np.ndarray
    width: int
    firsts: np.ndarray
    shifts: np.ndarray
    weights: np.ndarray


@kernel()
def label_votes(labels: np.ndarray, voxels: np.ndarray, voters: Voters, shares: np.ndarray) -> None:
    """shares[v, l] = the share of label l in the votes at voxels[v]. The label past the last one abstains."""
    rows, width, firsts, shifts, weights = voters
    count = shares.shape[1]
    sums = np.zeros((count + 1, _BANKS), np.float32)
    for v in range(len(voxels)):
        voxel = voxels[v]
        for row in rows:
            first = np.uint64(firsts[voxel + row])
            for b in range(first, np.uint64(firsts[voxel + row + width])):
                sums[labels[np.uint64(voxel + shifts[b])], (b - first) % np.uint64(_BANKS)] += weights[b]
        total = np.float32(0.0)
        for label in range(count):
            votes = np.float32(0.0)
            for bank in range(_BANKS):
                votes += sums[label, bank]
                sums[label, bank] = 0.0
            shares[v, label] = votes
            total += votes
        if total > 0:
            for label in range(count):
                shares[v, label] /= total


@kernel()
def intensity_votes(values: np.ndarray, voxels: np.ndarray, voters: Voters, means: np.ndarray) -> None:
    """means[v] = the weighted mean of the values voted at voxels[v]. NaN abstains; with no vote the mean is NaN.

    Voxels ascend. Those within one row of lanes are done together, and each centre's sums count where its patch lies.
    """
    rows, width, firsts, shifts, weights = voters
    edge, result, numbers = aligned_rows(1), aligned_rows(1), aligned_rows(1)
    for lane in range(LANES):
        numbers[lane] = lane
    v, zero, lanes = 0, splat(0.0), load(numbers, 0)
    while v < len(voxels):
        start, stop = voxels[v], v + 1
        while stop < len(voxels) and voxels[stop] < start + LANES:
            stop += 1
        total = weight = zero
        for row in rows:
            for step in range(voxels[stop - 1] - start + width):
                own_total = own_weight = zero
                centre = np.uint64(start + row + step)
                for b in range(np.uint64(firsts[centre]), np.uint64(firsts[centre + np.uint64(1)])):
                    at, share = start + shifts[b], splat(weights[b])
                    if 0 <= at <= len(values) - LANES:
                        voted = load(values, at)
                    else:
                        for lane in range(LANES):
                            edge[lane] = values[min(max(at + lane, 0), len(values) - 1)]
                        voted = load(edge, 0)
                    own_total += share * where_known(voted, voted)
                    own_weight += where_known(voted, share)
                beyond, reached = splat(step + 0.5), splat(step - width + 0.5)
                total += where_above(lanes, beyond, zero, where_above(lanes, reached, own_total, zero))
                weight += where_above(lanes, beyond, zero, where_above(lanes, reached, own_weight, zero))
        store(result, 0, total / weight)
        for n in range(v, stop):
            means[n] = result[voxels[n] - start]
        v = stop
