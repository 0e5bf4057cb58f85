"""Matching a scan's intensities to registered atlases, tissue by tissue.

A histogram cannot do this: an old brain has more fluid, so the same percentiles fall in other tissues.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..preprocess.intensity import match_histogram

_LEVELS, _FIRST_LEVEL, _SURE_PERCENT = 5, 2, 5
_FEWEST_ATLASES, _FEWEST_VOXELS, _SAMPLES = 4, 10_000, 200_000


def on_atlases_tissues(scan: np.ndarray, atlases: Sequence[np.ndarray], anatomy: np.ndarray) -> np.ndarray:
    """The scan, mapped so that where the atlases agree on a tissue it has their intensity.

    Half of the atlases choose those voxels and the other half give the intensity, since the choosers' own is too pure.
    The darkest levels lie in thin sulci, where registration errs most, and follow the others.
    """
    voxels = np.flatnonzero(anatomy)
    voxels = voxels[:: 1 + len(voxels) // _SAMPLES]
    values = np.array([image.take(voxels) for image in (scan, *atlases)])
    values = values[:, np.isfinite(values).all(axis=0) & (values[0] > 0)]
    own, theirs = values[0], values[1:]
    if len(theirs) < _FEWEST_ATLASES or len(own) < _FEWEST_VOXELS:
        return scan
    halves, knots = np.array_split(theirs, 2), []
    darkest, brightest = np.percentile(theirs.mean(axis=0), (0.5, 99.5))
    edges = np.linspace(darkest, brightest, _LEVELS + 1)[_FIRST_LEVEL:]
    for choosers, others in (halves, halves[::-1]):
        levels, spread = np.searchsorted(edges, choosers.mean(axis=0)), choosers.std(axis=0)
        for level in range(1, len(edges)):
            if not (inside := levels == level).any():
                return scan
            sure = inside & (spread <= np.percentile(spread[inside], _SURE_PERCENT))
            knots.append((np.median(own[sure]), np.median(others[:, sure])))
    return match_histogram(scan, *np.reshape(knots, (2, -1, 2)).mean(axis=0).T)
