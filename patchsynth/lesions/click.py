"""A whole lesion from one click, in any contrast. Slicer's process imports this."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..volume import Box

_REACH_MM, _EDGELESS_MM, _FAINT, _FLUID = (16.0, 45.0), 4.0, 0.15, 2.0
_NOISE_MM, _PEAK_MM, _AROUND_MM = 0.5, 1.5, 10.0
_LEVELS = np.linspace(0.85, 0.45, 9)
"""Shares of the way from the tissue around to the lesion's peak."""
_LEAK_FACTOR, _LEAK_MM3 = 2.0, 15.0


def lesion_at(image: np.ndarray, spacing: np.ndarray, voxel: tuple[int, ...]) -> tuple[Box, np.ndarray]:
    """The bright or dark lesion that holds a voxel, as a box and a mask of it."""
    for reach_mm in _REACH_MM:
        box = _around(voxel, reach_mm / spacing)
        at = tuple(n - part.start for n, part in zip(voxel, box, strict=True))
        values = ndimage.gaussian_filter(np.nan_to_num(image[box].astype(np.float32)), _NOISE_MM / spacing, truncate=2)
        around = values[_around(at, _AROUND_MM / spacing)]
        low, middle, high = np.percentile(around[around != 0] if around.any() else around, (25, 50, 75))
        is_bright = values[at] - low > high - values[at]
        values = values - low if is_bright else high - values
        peak = min(values[_around(at, _PEAK_MM / spacing)].max(), 1.5 * values[at])
        if not is_bright:  # A ventricle beside it is darker still.
            values[ndimage.binary_dilation(values > _FLUID * peak)] = 0
            values[at] = peak
        lesion = _grown(values, at, peak, spacing)
        if not any(lesion.take([0, -1], axis).any() for axis in range(3) if values.shape[axis] > 5):
            return box, lesion
        if peak < _FAINT * abs(middle):
            break
    # It has no edge, and would take in the cortex.
    offsets = np.moveaxis(np.indices(values.shape), 0, -1) - at
    return box, _grown(values * (np.linalg.norm(offsets * spacing, axis=-1) <= _EDGELESS_MM), at, peak, spacing)


def _grown(values: np.ndarray, at: tuple[int, ...], peak: float, spacing: np.ndarray) -> np.ndarray:
    """The piece around a voxel at the lowest of `_LEVELS`, or before it suddenly runs out into other tissue."""
    lesion, size = np.zeros(values.shape, bool), np.inf
    lesion[at] = True
    for level in (peak * _LEVELS)[peak * _LEVELS < values[at]]:
        labels = ndimage.label(values >= level)[0]
        grown = labels == labels[at]
        if (count := float(np.count_nonzero(grown))) > _LEAK_FACTOR * size + _LEAK_MM3 / spacing.prod():
            break
        lesion, size = grown, count if count > 1 else np.inf
    return lesion


def _around(voxel: tuple[int, ...], radii: np.ndarray) -> Box:
    return tuple(slice(max(n - r, 0), n + r + 1) for n, r in zip(voxel, np.rint(radii).astype(int), strict=True))
