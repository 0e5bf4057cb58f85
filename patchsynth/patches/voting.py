"""Carrying the content of weighted patches over to the subject."""

from __future__ import annotations

import numpy as np

from ..kernels import inlined, kernel
from .lanes import LANES, aligned_rows, load, load_quarters, splat, store, where_above

_QUARTER = LANES // 4
"""A patch's rows are read in pieces of this many voxels, four pieces to a row of lanes."""


@kernel()
def vote(
    images: tuple[np.ndarray, np.ndarray, float],
    centres: np.ndarray,
    candidates: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    width: int,
    sums: np.ndarray,
) -> None:
    """Each centre adds to every voxel of its patch: sums[voxel] += (1, m, m^2 + v, z).

    m = sum w a is the candidates' weighted value there, and v = sum |w| (a - m)^2 / sum |w| their spread about it.
    z is the weight of those whose ``sources`` hold ``erased`` there; it is not counted if that is NaN.

    Both images are flat, and ``sources`` is at least four voxels the longer. A patch is ``width`` voxels from each of
    the ascending ``rows``, counted from a centre in ``sums`` and from a candidate in the images. A centre with no
    weight casts no vote, nor does one where a candidate has no data.

    NumPy's ``isnan`` and ``max`` are avoided: loading a kernel that uses them makes Numba import SciPy, which is slow.
    """
    atlases, sources, erased = images
    pieces = [(row + x, min(width - x, _QUARTER)) for row in rows for x in range(0, width, _QUARTER)]
    furthest = rows[-1] + width + _QUARTER
    while len(pieces) % 4:
        pieces.append((rows[0], 0))
    moments, edge = aligned_rows(3), aligned_rows(1)
    for n in range(len(centres)):
        total = np.float32(0)
        for i in range(candidates.shape[1]):
            total += abs(weights[n, i])
        if total == 0:
            continue
        for p in range(0, len(pieces), 4):
            starts = pieces[p][0], pieces[p + 1][0], pieces[p + 2][0], pieces[p + 3][0]
            mean = first = second = lost = splat(0.0)
            for i in range(candidates.shape[1]):
                if weights[n, i] == 0:
                    continue
                at = candidates[n, i]
                places = at + starts[0], at + starts[1], at + starts[2], at + starts[3]
                if at + furthest <= len(atlases):
                    values = load_quarters(atlases, places)
                else:
                    for lane in range(LANES):
                        edge[lane] = atlases[min(at + starts[lane // _QUARTER] + lane % _QUARTER, len(atlases) - 1)]
                    values = load(edge, 0)
                mean += splat(weights[n, i]) * values
                weighted = splat(abs(weights[n, i])) * values
                first += weighted
                second += weighted * values
                if erased == erased:
                    gap = load_quarters(sources, places) - splat(erased)
                    lost += where_above(gap * gap, splat(0.0), splat(0.0), splat(weights[n, i]))
            store(moments, 0, mean)
            store(moments, LANES, (second - (mean + mean) * first) / splat(total) + splat(2.0) * mean * mean)
            store(moments, 2 * LANES, lost)
            for quarter in range(4):
                start, length = pieces[p + quarter]
                for x in range(length):
                    own, voxel = np.uint64(quarter * _QUARTER + x), np.uint64(centres[n] + start + x)
                    if moments[own] == moments[own]:
                        sums[voxel, 0] += 1
                        sums[voxel, 1] += moments[own]
                        sums[voxel, 2] += moments[np.uint64(LANES) + own]
                        sums[voxel, 3] += moments[np.uint64(2 * LANES) + own]


@kernel()
def add_by_atlas(weights: np.ndarray, atlas_numbers: np.ndarray, shares: np.ndarray) -> None:
    """shares[centre, atlas] = the share of the centre's positive weight that the atlas's candidates have."""
    for n in range(len(weights)):
        total = np.float32(0)
        for i in range(len(atlas_numbers)):
            total += max(weights[n, i], np.float32(0))
        gain = np.float32(1) / total if total > 0 else total
        for i in range(len(atlas_numbers)):
            shares[n, atlas_numbers[i]] += max(weights[n, i], np.float32(0)) * gain


@kernel()
def largest_shares(
    shares: np.ndarray, slots: np.ndarray, voxels: np.ndarray, box: np.ndarray, largest: np.ndarray, atlases: np.ndarray
) -> None:
    """Sum shares[slots[voxel + b], atlas] over the ``box``, and keep each voxel's largest as parts of the whole.

    ``slots`` is -1 where no centre is, and the rows of ``shares`` are a whole number of lanes long. ``largest`` and
    ``atlases`` are (rank, voxel), and come filled with 0 and -1.
    """
    flat, length = shares.ravel(), shares.shape[1]
    sums = aligned_rows(length // LANES)
    for voxel in voxels:
        sums[:] = 0
        for offset in box:
            slot = slots[voxel + offset]
            if slot >= 0:
                for at in range(0, length, LANES):
                    store(sums, at, load(sums, at) + load(flat, slot * length + at))
        total = np.float32(0)
        for atlas in range(length):
            total += sums[atlas]
            _insert(sums[atlas], atlas, largest, atlases, voxel)
        for rank in range(len(largest)):
            largest[rank, voxel] /= max(total, np.float32(1e-12))


@kernel()
def keep_largest(values: np.ndarray, owner: int, largest: np.ndarray, atlas_numbers: np.ndarray) -> None:
    """Insert values[voxel] into the descending largest[:, voxel], and ``owner`` beside it."""
    for voxel in range(len(values)):
        _insert(values[voxel], owner, largest, atlas_numbers, voxel)


@inlined
def _insert(value: np.float32, name: int, largest: np.ndarray, names: np.ndarray, voxel: int) -> None:
    if value > largest[len(largest) - 1, voxel]:
        for rank in range(len(largest)):
            if value > largest[rank, voxel]:
                value, largest[rank, voxel] = largest[rank, voxel], value
                name, names[rank, voxel] = names[rank, voxel], name
