"""How well a map finds a lesion, whatever its threshold."""

import numpy as np


def average_precision(values, lesion):
    """The sum over all thresholds of precision times the gain in recall."""
    hits, marked = _counts(values, lesion)
    return float(np.sum(hits / marked * np.diff(hits, prepend=0)) / hits[-1])


def best_dice(values, lesion):
    """The highest Dice of any threshold."""
    hits, marked = _counts(values, lesion)
    return float(np.max(2 * hits / (marked + hits[-1])))


def _counts(values, lesion):
    """For each distinct value, from the highest down, how many lesion voxels and how many voxels reach it."""
    if not lesion.any():
        raise ValueError("There is no lesion to score the map against.")
    order = np.argsort(values, axis=None)[::-1]
    ranked = values.ravel()[order]
    last = np.flatnonzero(np.append(ranked[1:] != ranked[:-1], True))
    return np.cumsum(lesion.ravel()[order] > 0)[last], last + 1
