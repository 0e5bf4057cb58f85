"""Synthesis for a scan that is finer than its database.

The atlases hold no detail below their own voxel size, so patches are matched on blocks of the subject's voxels. The
subject's finer detail is then carried into the result. That keeps the subject's edges, and takes a fraction
of the time of matching every voxel.

Where the result follows the atlases' tone curve of brain tissue, the detail is the source's through that curve. It is
steep for fluid and flat for white matter, so a thin sulcus gets bright while the noise beside a ventricle does not.
Elsewhere, as in bone and scalp, the local slope of the result against the source takes the curve's place.
"""

from __future__ import annotations

import numpy as np

from ...alignment.fields import along_axes, gaussian
from .blocks import Blocks

CONTEXT_BLOCKS = 5
"""The detail of a voxel depends on the blocks this far around it."""
_NOISE_BLOCKS, _SULCUS_BLOCKS, _AROUND_BLOCKS = 0.28, 0.4, np.full(3, 0.7)
_CURVE_GAIN, _SULCUS_GAIN, _SLOPE_GAIN = 1.65, 0.28, 2.0
"""Voting blurs, so the detail is amplified, and the curve also adds to what is about one block wide."""
_SLOPE_FLOOR = 0.1
"""Of the source's variance: where it varies less, its detail is mostly noise, and little is carried over."""
_CURVE_BINS, _FEWEST_IN_BIN = 24, 20

Curve = tuple[np.ndarray, np.ndarray]


def tone_curve(source: np.ndarray, target: np.ndarray) -> Curve | None:
    """The mean source and target in bins of the source; None if there are too few pairs."""
    known = np.isfinite(source) & np.isfinite(target)
    if np.count_nonzero(known) < _CURVE_BINS * _FEWEST_IN_BIN:
        return None
    source, target = source[known], target[known]
    low, high = np.percentile(source, (0.2, 99.8))
    bins = np.searchsorted(np.linspace(low, high, _CURVE_BINS + 1)[1:-1], source)
    counts = np.bincount(bins)
    used = counts >= _FEWEST_IN_BIN
    return np.bincount(bins, source)[used] / counts[used], np.bincount(bins, target)[used] / counts[used]


def detail_of(blocks: Blocks, value: np.ndarray, source: np.ndarray, curve: Curve | None) -> np.ndarray:
    """What ``value``, given on the blocks, lacks on the grid of ``source``. It is 0 where either is NaN.

    Both are in standard deviations.
    """
    block, coarse = blocks.factor * (blocks.factor > 1) + 1e-3, blocks.means(source)
    x, y = coarse + 0 * value, value + 0 * coarse  # NaN where either is
    mean_x, mean_y, mean_xx, mean_xy = (_local_mean(own, _AROUND_BLOCKS) for own in (x, y, x * x, x * y))
    slope = blocks.interpolated((mean_xy - mean_x * mean_y) / (mean_xx - mean_x**2 + _SLOPE_FLOOR))
    detail = _SLOPE_GAIN * _local_mean(slope * (source - blocks.interpolated(coarse)), _NOISE_BLOCKS * block)
    if curve is not None:
        toned = np.interp(_local_mean(source, _NOISE_BLOCKS * block), *curve).astype(np.float32)
        coarse = blocks.means(toned)
        by_curve = _CURVE_GAIN * _local_mean(toned - blocks.sharply_interpolated(coarse), _NOISE_BLOCKS * block)
        by_curve += _SULCUS_GAIN * (_local_mean(toned, _SULCUS_BLOCKS * block) - _local_mean(toned, block))
        agreement = np.exp(-0.5 * _local_mean((coarse - value) ** 2, _AROUND_BLOCKS))
        detail += blocks.interpolated(agreement) * (by_curve - detail)
    return np.nan_to_num(detail, copy=False)


def _local_mean(array: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Of the voxels that are not NaN; NaN stays."""
    known = np.isfinite(array)
    total, weight = along_axes([np.where(known, array, np.float32(0)), known], gaussian(array.shape, sigma))
    return total / np.where(known, weight, np.float32(np.nan))
