"""Counting the votes that a voxel gets from every patch that covers it.

A ballot is one atlas's weight at one centre, with the flat shift from there to its matched patch. Ballots are stored in
the order of their centres, and ``firsts[p]`` counts those before position p, so one row of a patch is one run of them.
Each voxel sums its own votes, so that no two threads write to one place.
"""

from __future__ import annotations

import numpy as np
from numba import njit

_BANKS = 4
"""Successive votes mostly go to one label. Separate sums keep each addition from waiting for the one before."""


@njit(cache=True, nogil=True)
def label_votes(
    labels: np.ndarray,
    voxels: np.ndarray,
    rows: np.ndarray,
    width: int,
    firsts: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    shares: np.ndarray,
) -> None:
    """shares[v, l] = the share of label l in the votes at voxels[v]. The label past the last one abstains."""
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


@njit(cache=True, nogil=True)
def intensity_votes(
    values: np.ndarray,
    voxels: np.ndarray,
    rows: np.ndarray,
    width: int,
    firsts: np.ndarray,
    shifts: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
) -> None:
    """means[v] = the weighted mean of the values voted at voxels[v]. NaN abstains; with no vote the mean is NaN."""
    for v in range(len(voxels)):
        voxel, total, weight = voxels[v], np.float64(0.0), np.float64(0.0)
        for row in rows:
            row_total = row_weight = np.float32(0.0)
            for b in range(np.uint64(firsts[voxel + row]), np.uint64(firsts[voxel + row + width])):
                value = values[np.uint64(voxel + shifts[b])]
                if not np.isnan(value):
                    row_total += weights[b] * value
                    row_weight += weights[b]
            total += row_total
            weight += row_weight
        means[v] = total / weight if weight > 0 else np.nan
