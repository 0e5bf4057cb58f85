"""Bias field correction with N4 (Tustison et al. 2010)."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk

from ..itk import from_image, to_image
from ..volume import Volume, bounding_box, crop, grid_of
from .masks import voxels_in
from .resample import resample

_SAMPLE_MM, _SAMPLES = (6.0, 8.0), 2000
"""The coarser spacing serves if it leaves this many samples, as it does in an adult brain."""
_ITERATIONS = (20, 20, 10)
_FEWEST_SAMPLES = 1000


def correct_bias(volume: Volume, mask: np.ndarray) -> Volume:
    """The volume divided by the field that N4 finds in ``mask``.

    Outside the mask the field is held within its range inside. A region too small to show a field is left as it is.
    """
    grid = grid_of(volume)
    is_large = np.count_nonzero(mask) * 1000 * grid.voxel_ml > _SAMPLES * _SAMPLE_MM[1] ** 3
    step = np.maximum(voxels_in(_SAMPLE_MM[bool(is_large)], grid), 1)
    coarse = tuple(slice(None, None, s) for s in step)
    samples = crop(volume, coarse)
    usable = mask[coarse] & (samples.array > 0)
    if np.count_nonzero(usable) < _FEWEST_SAMPLES or min(usable.shape) < 2:
        return volume
    box = bounding_box(usable, 1)
    values = np.where(usable, samples.array / np.median(samples.array[usable]), 1).astype(np.float32)
    image = to_image(crop(Volume(values, samples.affine), box))
    n4 = sitk.N4BiasFieldCorrectionImageFilter()
    n4.SetMaximumNumberOfIterations(_ITERATIONS)
    n4.Execute(image, to_image(crop(Volume(usable, samples.affine), box)))
    field = from_image(n4.GetLogBiasFieldAsImage(image)).array
    inside = field[usable[box]]
    field = np.clip(field, inside.min(), inside.max()) - np.median(inside)
    # One sample more than the coarse grid, so that its last voxels are interpolated too.
    field = np.pad(field, [(part.start, n - part.stop + 1) for part, n in zip(box, usable.shape, strict=True)], "edge")
    gain = np.nan_to_num(resample(Volume(np.exp(-field), samples.affine), grid, None, "linear"), nan=1.0)
    return Volume(volume.array * gain, volume.affine, volume.name)
