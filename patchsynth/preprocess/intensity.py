"""Histogram matching by landmarks (Nyul and Udupa 1999).

ITK's filter does the same but takes no mask, and the landmarks must come from the same anatomy in both scans.
"""

from __future__ import annotations

import numpy as np

from ..kernels import kernel

_PERCENTILES = (5, 25, 50, 75, 95)
_CACHED_VOXELS = 2048
_TISSUE = slice(2, 4)
_USUAL_SPREADS, _LEAST_USUAL = 4.0, 0.04


def landmarks(values: np.ndarray) -> np.ndarray:
    """The intensities that stand for the histogram of ``values``."""
    return np.nanpercentile(values, _PERCENTILES).astype(np.float64)


def gently_matched(own: np.ndarray, population: np.ndarray, typical: np.ndarray | None = None) -> np.ndarray:
    """The landmarks that ``own`` should take to match ``typical``, by default the median of (scan, landmark) others.

    Histograms differ with anatomy too: more fluid darkens the low landmarks of a T1. Matching that away would distort
    the tissues. So the map is a plain gain, unless the difference is more than the population shows, as that of
    another scanner is.
    """
    typical = np.median(population, axis=0) if typical is None else typical
    with np.errstate(divide="ignore", invalid="ignore"):
        shapes, wanted = np.log(population), np.log(typical / own)
        shapes -= shapes[:, _TISSUE].mean(axis=1, keepdims=True)
        usual = _USUAL_SPREADS * 1.4826 * np.median(np.abs(shapes - np.median(shapes, axis=0)), axis=0)
        usual, gain = np.maximum(usual, _LEAST_USUAL), wanted[_TISSUE].mean()
        excess = np.nan_to_num(np.abs(wanted - gain) / usual, posinf=2).max() - 1
        bend = (wanted - gain) * np.clip(2 * excess, 0, 1)
    return own * np.exp(gain + np.nan_to_num(bend, posinf=0, neginf=0)) if np.isfinite(gain) else typical


def match_histogram(array: np.ndarray, own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The piecewise linear map that takes the ``own`` landmarks to the ``wanted`` ones, and 0 to 0.

    Above the last landmark it is a plain gain, so that a bright lesion is not stretched by the slope of a narrow bin.
    """
    knots, values = [0.0], [0.0]
    for knot, value in zip(own, wanted, strict=True):
        if knot > knots[-1] * 1.001 and value > values[-1]:
            knots.append(knot)
            values.append(value)
    if len(knots) == 1:
        return array.astype(np.float32)
    slopes = np.append(np.diff(values) / np.diff(knots), values[-1] / knots[-1])
    flat = np.ascontiguousarray(array, np.float32).ravel()
    bends = np.diff(slopes).astype(np.float32)
    return _hinges(flat, np.float32(slopes[0]), np.array(knots[1:], np.float32), bends).reshape(array.shape)


@kernel()
def _hinges(x: np.ndarray, slope: np.float32, knots: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """slope x + sum over n of bends[n] max(x - knots[n], 0)."""
    y = np.empty_like(x)
    for first in range(0, len(x), _CACHED_VOXELS):
        start, stop = np.uint64(first), np.uint64(min(first + _CACHED_VOXELS, len(x)))
        for at in range(start, stop):
            y[at] = slope * x[at]
        for n in range(len(knots)):
            knot, bend = knots[n], bends[n]
            for at in range(start, stop):
                y[at] += bend * max(x[at] - knot, np.float32(0))
    return y
