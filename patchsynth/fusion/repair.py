"""Replacing part of a scan, such as an artefact or a lesion, by the fused atlases."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..preprocess.masks import dilated

_RIM_VOXELS = 3


def with_rim(hole: np.ndarray) -> np.ndarray:
    """The voxels to fuse: the hole, and the sound rim that tells how the atlases' scale relates to the scan's."""
    return dilated(hole, np.array([0, 1, 1, 1]) * _RIM_VOXELS)


def on_own_scale(fused: np.ndarray, own: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """``fused`` on the scale that ``own`` has on the rims: one gain, and an offset for each hole's bias field."""
    around = with_rim(hole)
    rim = around & ~hole & np.isfinite(fused) & np.isfinite(own)
    if not rim.any():
        return fused
    x, y = fused[rim].astype(float), own[rim].astype(float)
    parts, count = ndimage.label(around)
    sizes = np.maximum(np.bincount(parts[rim], minlength=count + 1), 1)
    mean_x, mean_y = (np.bincount(parts[rim], values, count + 1) / sizes for values in (x, y))
    x, y = x - mean_x[parts[rim]], y - mean_y[parts[rim]]
    # A ratio of spreads, as a regression would fade the contrast wherever the fit is poor.
    gain = np.sqrt((y @ y) / (x @ x)) if x @ x > 0 else 1.0
    return (gain * fused + (mean_y - gain * mean_x)[parts]).astype(np.float32)
