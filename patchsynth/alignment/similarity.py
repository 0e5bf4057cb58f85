"""How alike the fixed image and a warped one are, and the derivative of that by each voxel of the warped one.

Images have unit standard deviation, and NaN where they have no data.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..kernels import kernel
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
    fixed, back = np.ascontiguousarray(fixed, np.float32), transposed(window)
    count = max(float(along_axes([np.isfinite(fixed)], window).sum()), 1.0)
    known, of_fixed = np.zeros(fixed.shape, bool), np.zeros((3, *map(len, window)), np.float32)

    def metric(warped: np.ndarray) -> tuple[float, np.ndarray]:
        products = np.empty((3, *fixed.shape), np.float32)
        if _products(fixed.ravel(), warped.ravel(), known.ravel(), products.reshape(3, -1)):
            f = np.where(known, fixed, np.float32(0))
            of_fixed[:] = along_axes([known, f, f * f], window)
        sums = along_axes(products, window)
        value = _correlate(of_fixed.reshape(3, -1), sums.reshape(3, -1), np.float32(1 / count))
        terms = along_axes(sums, back)
        _derivative(fixed.ravel(), products[0].ravel(), known.ravel(), terms.reshape(3, -1))
        return value, terms[2]

    return metric


@kernel()
def _products(fixed: np.ndarray, warped: np.ndarray, known: np.ndarray, out: np.ndarray) -> int:
    """m, m m and f m where both are known, and 0 elsewhere. Updates ``known``, and counts its changes."""
    changes, zero = 0, np.float32(0)
    for at in range(len(fixed)):
        both = np.isfinite(fixed[at]) & np.isfinite(warped[at])
        f, m = fixed[at] if both else zero, warped[at] if both else zero
        changes += both != known[at]
        known[at], out[0, at], out[1, at], out[2, at] = both, m, m * m, f * m
    return changes


@kernel(error_model="numpy", fastmath={"reassoc"})
def _correlate(of_fixed: np.ndarray, sums: np.ndarray, scale: float) -> float:
    """The metric, from each window's sums of 1, f and f f and of `_products`.

    The latter become the window's derivatives: what multiplies f, what multiplies -m, and the rest.
    """
    total, noise = 0.0, np.float32(_NOISE_VARIANCE)
    for at in range(sums.shape[1]):
        weight = max(of_fixed[0, at], np.float32(1e-3))
        share = np.float32(1) / weight
        mean_f, mean_m = of_fixed[1, at] * share, sums[0, at] * share
        covariance = sums[2, at] * share - mean_f * mean_m
        variance_f = of_fixed[2, at] * share - mean_f * mean_f + noise
        variance_m = sums[1, at] * share - mean_m * mean_m + noise
        a = of_fixed[0, at] * share * scale / np.sqrt(variance_f * variance_m)
        b = a * covariance / variance_m
        sums[0, at], sums[1, at], sums[2, at] = a, b, b * mean_m - a * mean_f
        total += a * covariance * weight
    return total


@kernel()
def _derivative(fixed: np.ndarray, warped: np.ndarray, known: np.ndarray, terms: np.ndarray) -> None:
    """Add up the three terms, in the last."""
    for at in range(len(fixed)):
        total = terms[2, at] + fixed[at] * terms[0, at] - warped[at] * terms[1, at]
        terms[2, at] = total if known[at] else np.float32(0)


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
