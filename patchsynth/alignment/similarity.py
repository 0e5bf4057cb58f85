"""How alike the fixed image and a warped one are, and the derivative of that by each voxel of the warped one.

Images have unit standard deviation, and NaN where they have no data.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .fields import along_axes, gaussian, transposed

Metric = Callable[[np.ndarray], tuple[float, np.ndarray]]

_WINDOW_VOXELS = 1.0
_NOISE_VARIANCE = 0.01
_BINS = 32
_PARZEN_BINS = 0.6


def local_correlation(fixed: np.ndarray, spacing: np.ndarray) -> Metric:
    """The mean over the voxels of cov(f, m) / sqrt((var f + e) (var m + e)), each within a Gaussian window."""
    window = gaussian(fixed.shape, _WINDOW_VOXELS * spacing.min() / spacing)
    has_data, zero = np.isfinite(fixed), np.float32(0)
    count = max(int(np.count_nonzero(has_data)), 1)

    def metric(warped: np.ndarray) -> tuple[float, np.ndarray]:
        known = has_data & np.isfinite(warped)
        weight, f, m = known.astype(np.float32), np.where(known, fixed, zero), np.where(known, warped, zero)
        sums = along_axes([weight, f, m, f * f, m * m, f * m], window)
        share = weight / np.maximum(sums[0], 1e-6)
        sums *= share
        _, mean_f, mean_m, square_f, square_m, product = sums
        covariance = product - mean_f * mean_m
        variance_f, variance_m = square_f - mean_f**2 + _NOISE_VARIANCE, square_m - mean_m**2 + _NOISE_VARIANCE
        inverse_norm = 1 / np.sqrt(variance_f * variance_m)
        a = share * inverse_norm
        b = a * covariance / variance_m
        by_f, by_m, constant = along_axes([a, b, b * mean_m - a * mean_f], transposed(window))
        total = float((covariance * inverse_norm).sum(dtype=np.float64))
        return total / count, (f * by_f - m * by_m + weight * constant) / count

    return metric


def mutual_information(fixed: np.ndarray, moving_range: tuple[float, float]) -> Metric:
    """The sum of p log(p / (p_f p_m)) over a 32 x 32 joint histogram with Parzen windows."""
    has_data = np.isfinite(fixed)
    rows = np.rint(_in_bins(fixed[has_data], *intensity_range(fixed))).astype(np.intp) * _BINS
    parzen = gaussian([_BINS], np.array([_PARZEN_BINS]))[0].astype(np.float64)
    low, high = moving_range

    def metric(warped: np.ndarray) -> tuple[float, np.ndarray]:
        known = has_data & np.isfinite(warped)
        values, derivative = warped[known], np.zeros_like(warped)
        if not len(values):
            return 0.0, derivative
        position = _in_bins(values, low, high)
        below = np.minimum(position.astype(np.intp), _BINS - 2)
        cells, upper = rows[known[has_data]] + below, position - below
        counts = np.bincount(cells, 1 - upper, _BINS**2) + np.bincount(cells + 1, upper, _BINS**2)
        joint = parzen.T @ counts.reshape(_BINS, _BINS) @ parzen / len(values) + 1e-12
        logs = np.log(joint / joint.sum(axis=0) / joint.sum(axis=1, keepdims=True))
        slopes = np.diff((parzen @ logs @ parzen.T).ravel()) * (_BINS - 1) / (high - low) / len(values)
        derivative[known] = slopes[cells] * ((low < values) & (values < high))
        return float((joint * logs).sum()), derivative

    return metric


def intensity_range(image: np.ndarray) -> tuple[float, float]:
    low, high = np.nanpercentile(image, [0.2, 99.8])
    return float(low), float(max(high, low + 1e-3))


def _in_bins(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((values - low) / (high - low), 0, 1) * (_BINS - 1)
