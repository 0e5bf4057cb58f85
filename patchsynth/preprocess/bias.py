"""Bias field correction with N4 (Tustison et al. 2010).

The steps and settings are those of ITK's filter. On a grid the spline fit is separable, which is far quicker.
"""

from __future__ import annotations

import numpy as np

from ..volume import Volume, bounding_box, crop, grid_of
from .masks import voxels_in
from .resample import cubic_spline, resample

_SAMPLE_MM, _SAMPLES = (6.0, 8.0), 2000
"""The coarser spacing serves if it leaves this many samples, as it does in an adult brain."""
_ITERATIONS = (20, 20, 10)
_FEWEST_SAMPLES = 1000
_BINS, _PADDED_BINS, _FIELD_FWHM, _WIENER_NOISE, _CONVERGED = 200, 512, 0.15, 0.01, 1e-3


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
    field = n4_field(np.log(values[box]), usable[box]).astype(np.float32)
    inside = field[usable[box]]
    field = np.clip(field, inside.min(), inside.max()) - np.median(inside)
    # One sample more than the coarse grid, so that its last voxels are interpolated too.
    field = np.pad(field, [(part.start, n - part.stop + 1) for part, n in zip(box, usable.shape, strict=True)], "edge")
    gain = np.nan_to_num(resample(Volume(np.exp(-field), samples.affine), grid), nan=1.0)
    return Volume(volume.array * gain, volume.affine, volume.name)


def n4_field(logs: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The logarithm of the bias field, from that of a 3D image. Each level has twice as many spline segments."""
    field = np.zeros(mask.shape)
    for level, iterations in enumerate(_ITERATIONS):
        bases = [_cubic_basis(count, 2**level) for count in mask.shape]
        # The approximation of Lee et al. 1997, "Scattered data interpolation with multilevel B-splines".
        pulls = [(basis**3 / (basis**2).sum(axis=1, keepdims=True)).T for basis in bases]
        weights, residuals = _along_axes(mask, [basis.T**2 for basis in bases]), np.zeros(mask.shape)
        for _ in range(iterations):
            corrected = (logs - field)[mask]
            residuals[mask] = corrected - _sharpened(corrected)
            step = _along_axes(_along_axes(residuals, pulls) / np.where(weights > 0, weights, 1), bases)
            field += step
            if (change := np.exp(-step[mask])).std() < _CONVERGED * change.mean():
                break
    return field


def _cubic_basis(count: int, segments: int) -> np.ndarray:
    """(voxel, control point)."""
    return cubic_spline(np.abs(np.linspace(0, segments, count)[:, np.newaxis] + 1 - np.arange(segments + 3)))


def _along_axes(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    for matrix in matrices:
        array = np.tensordot(array, matrix, (0, 1))
    return array


def _sharpened(values: np.ndarray) -> np.ndarray:
    """What each value is expected to be without the field, whose blur is deconvolved from the histogram."""
    width = np.ptp(values) / (_BINS - 1)
    if not width:
        return values
    first = (_PADDED_BINS - _BINS) // 2
    places, bins = first + (values - values.min()) / width, np.arange(_PADDED_BINS)
    below = places.astype(int)
    counts = np.bincount(below, below + 1 - places, _PADDED_BINS) + np.bincount(below + 1, places - below, _PADDED_BINS)
    sigma = _FIELD_FWHM / width / np.sqrt(8 * np.log(2))
    gaussian = np.exp(-0.5 * (np.minimum(bins, _PADDED_BINS - bins) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
    blur = np.fft.rfft(gaussian).real
    sharp = np.fft.irfft(np.fft.rfft(counts) * blur / (blur**2 + _WIENER_NOISE)).clip(0)
    total, weight = np.fft.irfft(np.fft.rfft([sharp * bins, sharp]) * blur)
    return values + width * (np.interp(places, bins, total / np.where(weight, weight, 1)) - places)
