"""The formulas of the fast kernels, written plainly."""

import numpy as np
from numba import njit


@njit(cache=True)
def _direct_information(source, atlas, places, radius, offset, table, rows, columns):
    """The mutual information, in bits, of the patch at each place and the atlas's patch ``offset`` from it."""
    information, joint = np.empty(len(places)), np.empty((rows, columns), np.uint16)
    by_column, size = np.empty(columns, np.uint16), len(table) - 1
    for n in range(len(places)):
        z, y, x = places[n, 0], places[n, 1], places[n, 2] - radius[2]
        joint[:] = 0
        for k in range(z - radius[0], z + radius[0] + 1):
            for j in range(y - radius[1], y + radius[1] + 1):
                at_k, at_j = np.uint64(k + offset[0]), np.uint64(j + offset[1])
                for i in range(x, x + 2 * radius[2] + 1):
                    own = source[np.uint64(k), np.uint64(j), np.uint64(i)]
                    joint[own, atlas[at_k, at_j, np.uint64(i + offset[2])]] += 1
        by_column[:], total = 0, table[size]
        for a in range(rows):
            in_row, part = 0, 0.0
            for b in range(columns):
                count = joint[a, b]
                by_column[b] += count
                in_row, part = in_row + count, part + table[count]
            total += part - table[in_row]
        for b in range(columns):
            total -= table[by_column[b]]
        information[n] = total / size
    return information


def direct_information_search(source, atlases, usable, centres, radius, offsets, keep, per_atlas):
    """`information_search`, building each histogram anew. It too looks n log n up in a table."""
    places, counts = np.argwhere(centres), np.arange(np.prod(2 * np.array(radius) + 1) + 1)
    table, bins = counts * np.log2(np.maximum(counts, 1)), (int(source.max()) + 1, int(atlases.max()) + 1)
    scores = np.empty((len(offsets), len(atlases), len(places)))
    for o, a in np.ndindex(scores.shape[:2]):
        found = _direct_information(source, atlases[a], places, tuple(radius), offsets[o], table, *bins)
        scores[o, a] = np.where(usable[a][tuple((places + offsets[o]).T)], found, -np.inf)
    np.put_along_axis(scores, np.argsort(-scores, axis=0)[per_atlas:], -np.inf, axis=0)
    scores = scores.swapaxes(0, 1).reshape(-1, len(places))
    best = np.argsort(-scores, axis=0)[:keep]
    scores = np.take_along_axis(scores, best, axis=0)
    return np.where(np.isfinite(scores), best, -1).T, scores.T


def consistency(weights, candidates):
    """Equation 4 of Vemulapalli et al. 2015."""
    total = 0.0
    for v, own in enumerate(candidates.values.astype(float)):
        for place in (1, 3, 5):
            if (u := candidates.neighbours[v, place]) >= 0:
                other = candidates.values[u]
                costs = np.hypot(own[0][:, None] - other[place + 1], own[place][:, None] - other[0])
                total -= weights[v] @ costs @ weights[u]
    return total


def matching_pursuit(signal, dictionary, sparsity):
    """The signal's orthogonal projection on the atoms chosen greedily."""
    unit, chosen, fit = dictionary / np.linalg.norm(dictionary, axis=1, keepdims=True), [], np.zeros_like(signal)
    for _ in range(sparsity):
        chosen.append(np.abs(unit @ (signal - fit)).argmax())
        fit = np.linalg.lstsq(unit[chosen].T, signal, rcond=None)[0] @ unit[chosen]
    return chosen, fit
