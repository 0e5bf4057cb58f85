"""`joint-histogram`: a baseline of Iglesias et al. 2013, after Kroon and Slump 2009.

Each voxel takes the target intensity that the atlases most often pair with its own: a peak of their joint histogram.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ....progress import Progress
from ...engine.problem import Estimate, Needs, Problem, Scale
from ...options import SynthesisOptions
from .pairs import map_intensities

_TARGET_BINS = 256
_SOURCE_BINS = 128
_SOURCE_CELLS = 4096
"""Several inputs share this many cells."""
_SMOOTHING = 1 / 128
"""Of each axis's range."""


def needs(options: SynthesisOptions, scale: Scale) -> Needs:
    return Needs(reach=np.zeros(3, int))


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    return map_intensities(problem, _peaks)


def _peaks(sources: np.ndarray, targets: np.ndarray, own: np.ndarray) -> np.ndarray:
    bins = int(np.clip(_SOURCE_CELLS ** (1 / len(own)) + 1e-6, 2, _SOURCE_BINS))
    low, high = float(targets.min()), float(np.percentile(targets, 99.99))
    step = max(high - low, 1e-6) / (_TARGET_BINS - 1)
    shape = (bins,) * len(own) + (_TARGET_BINS,)
    places = np.rint([*(sources * (bins - 1)), np.minimum((targets - low) / step, _TARGET_BINS - 1)]).astype(np.intp)
    counts = np.bincount(np.ravel_multi_index(tuple(places), shape), minlength=np.prod(shape)).reshape(shape)
    smooth = ndimage.gaussian_filter(counts.astype(np.float32), _SMOOTHING * np.array(shape), mode="constant")
    # Intensities that no atlas has take the peak of the nearest that one has.
    nearest = ndimage.distance_transform_edt(~counts.any(axis=-1), return_distances=False, return_indices=True)
    peaks = low + step * smooth.argmax(axis=-1)[tuple(nearest)]
    return ndimage.map_coordinates(peaks, own * (bins - 1), order=1, mode="nearest")
