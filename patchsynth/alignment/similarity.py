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
    """The mean of cov(f, m) / sqrt((var f + e) (var m + e)) within Gaussian windows, one at every second voxel."""
    sigma = _WINDOW_VOXELS * spacing.min() / spacing
    window = [rows[:: 1 + (width > 0.7)] for rows, width in zip(gaussian(fixed.shape, sigma), sigma, strict=True)]
    has_data, zero, back = np.isfinite(fixed), np.float32(0), transposed(window)
    count = max(float(along_axes([has_data], window).sum()), 1.0)
    last: list[np.ndarray] = []

    def metric(warped: np.ndarray) -> tuple[float, np.ndarray]:
        known = has_data & np.isfinite(warped)
        if not (last and np.array_equal(known, last[0])):
            f = np.where(known, fixed, zero)
            last[:] = known, f, along_axes([known, f, f * f], window)
        _, f, (weight, sum_f, squares_f) = last
        m, share = np.where(known, warped, zero), 1 / np.maximum(weight, 1e-3)
        mean_f, (mean_m, square_m, product) = sum_f * share, along_axes([m, m * m, f * m], window) * share
        covariance = product - mean_f * mean_m
        variance_f, variance_m = squares_f * share - mean_f**2 + _NOISE_VARIANCE, square_m - mean_m**2 + _NOISE_VARIANCE
        a = weight * share / np.sqrt(variance_f * variance_m) / count
        b = a * covariance / variance_m
        by_f, by_m, derivative = along_axes([a, b, b * mean_m - a * mean_f], back)
        derivative += f * by_f - m * by_m
        derivative *= known
        return float((a * covariance / share).sum(dtype=np.float64)), derivative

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
