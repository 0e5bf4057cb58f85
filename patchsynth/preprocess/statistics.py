"""Statistics of images in which NaN means "no data". Needs only numpy."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np


def known_mean(images: Iterable[np.ndarray]) -> np.ndarray:
    """At each voxel, the mean of the images that have data there, in float32; NaN where none has."""
    total = count = np.zeros((), np.float32)
    for image in images:
        total, count = total + np.nan_to_num(image), count + np.isfinite(image)
    return (total / np.where(count > 0, count, np.float32(np.nan))).astype(np.float32, copy=False)


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's, where both have data; 0 if either is constant there."""
    known = np.isfinite(first) & np.isfinite(second)
    first, second = first[known], second[known]
    return float(np.corrcoef(first, second)[0, 1]) if known.any() and np.ptp(first) and np.ptp(second) else 0.0
