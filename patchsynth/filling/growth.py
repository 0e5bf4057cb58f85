"""Growing a mask over its lesions' rims. Only voxels outside the mask are read. Slicer's process imports this."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .edits import TOUCHING

_FARTHEST_MM, _NOISE_MM = 5.0, 0.7
_LEAST_CONTRAST, _RIM_LEVEL, _NO_RIM = 0.3, 0.5, 4.0  # In robust standard deviations of the tissue around.


def with_rims(image: np.ndarray, lesions: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """The mask, and the voxels beside it that differ from the tissue around and fade with the distance from it.

    A ventricle or the cortex beside a lesion differs too, but does not fade, and so stays out.
    """
    grown, labels = lesions.copy(), ndimage.label(lesions, TOUCHING)[0]
    reach = np.ceil((_FARTHEST_MM + 2) / spacing).astype(int)
    for label, tight in enumerate(ndimage.find_objects(labels), 1):
        box = tuple(slice(max(part.start - n, 0), part.stop + n) for part, n in zip(tight, reach, strict=True))
        own, known = labels[box] == label, ~lesions[box] & np.isfinite(image[box])
        distance = ndimage.distance_transform_edt(~own, spacing)
        edge, far = known & ndimage.binary_dilation(own), known & (np.abs(distance - _FARTHEST_MM) <= 2)
        if not (edge.any() and far.any()):
            continue
        total, weight = (
            ndimage.gaussian_filter(array.astype(np.float32), _NOISE_MM / spacing)
            for array in (np.where(known, image[box], 0), known)
        )
        smooth = total / np.maximum(weight, 1e-6)
        level = np.median(smooth[far])
        excess = (smooth - level) / (1.4826 * np.median(np.abs(smooth[far] - level)) or np.inf)
        if abs(contrast := np.median(excess[edge])) < _LEAST_CONTRAST:
            continue
        excess *= np.sign(contrast)
        axes = [axis for axis, size in enumerate(own.shape) if size > 1]
        outward = np.sum(
            [np.gradient(excess, axis=a) * np.gradient(distance, axis=a) / spacing[a] ** 2 for a in axes], 0
        )
        rim = known & (distance <= _FARTHEST_MM) & (excess > _RIM_LEVEL) & ((outward < 0) | (edge & (excess < _NO_RIM)))
        grown[box] |= ndimage.binary_fill_holes(ndimage.binary_propagation(own, mask=own | rim))
    return grown
