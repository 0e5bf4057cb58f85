"""A scan made ready for matching: one axis order, float32, and NaN where it has no data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..volume import Volume, grid_of, reorient, require_3d
from .foreground import foreground_mask
from .masks import blank_region, blank_value, dilated, voxels_in

_AIR_HU = -1000.0
_AIR_TOLERANCE_HU = 100.0
_FLUID_RIM_MM = 4.0
_ABOVE_ZERO = 0.05
"""How far above 0 the darkest tissue of an ordinary scan lies, as a share of the range."""


@dataclass(frozen=True, eq=False)
class Scan:
    """``stripped`` says that all around the foreground was erased, as by skull stripping."""

    volume: Volume
    foreground: np.ndarray
    stripped: bool


def as_float(volume: Volume) -> Volume:
    """A float32 copy in RAS order, with NaN for whatever is not finite."""
    volume = reorient(require_3d(volume))
    array = volume.array.astype(np.float32)
    array[np.isinf(array)] = np.nan
    return Volume(array, volume.affine, volume.name)


def background_for(lowest: float, quantitative: bool) -> float:
    """What to write where a result is blank, given its lowest value: 0, but air on a CT, where 0 would be water."""
    return _AIR_HU if quantitative and lowest < _AIR_HU + _AIR_TOLERANCE_HU else 0.0


def _unpad(array: np.ndarray) -> None:
    """A CT scanner pads its round field of view with a value far below air's, which would pass for the outline."""
    padding = blank_value(array)
    if padding < _AIR_HU - _AIR_TOLERANCE_HU:
        rest = array[array > padding]
        if rest.size and abs(np.percentile(rest, 5) - _AIR_HU) < _AIR_TOLERANCE_HU:
            array[array == padding] = _AIR_HU


def _above_blank(volume: Volume) -> Volume:
    """A masked scan whose tissue was shifted, as by z-scoring, with its darkest tissue just above 0 again."""
    array, blank = volume.array, blank_value(volume.array)
    sample = array.ravel()[::7]
    tissue = sample[np.isfinite(sample) & (sample != blank)]
    if not 0 < len(tissue) < 0.95 * len(sample) or blank <= _AIR_HU + _AIR_TOLERANCE_HU:
        return volume
    darkest, dark, bright = np.percentile(tissue, (0.1, 5, 95)) - blank
    if (dark > 0 and darkest < bright - darkest) or bright == darkest:
        return volume
    erased = blank_region(array, blank)
    erased = erased | (dilated(erased, 2) & (array == blank))
    zero = blank + darkest - _ABOVE_ZERO * (bright - darkest)
    return Volume(np.where(erased, np.float32(0), np.maximum(array - np.float32(zero), 0)), volume.affine, volume.name)


def separate_background(volume: Volume, quantitative: bool = False) -> Scan:
    """Find the foreground, and tell an erased background, which is 0, from a short field of view, which is NaN."""
    volume = as_float(volume)
    _unpad(volume.array)
    lifted = _above_blank(volume)
    volume = volume if quantitative else lifted
    array, foreground = volume.array, foreground_mask(lifted)
    blank = blank_region(array, blank_value(array)) | np.isnan(array)
    foreground &= ~blank
    if not foreground.any():
        raise InputError(f"{volume.name} shows no anatomy.")
    surface = foreground & dilated(~foreground, 1)
    erased = array[surface & dilated(blank, 1)]
    # Where the fluid around a stripped brain is black, the erased part begins only beyond it.
    rim = np.maximum(voxels_in(_FLUID_RIM_MM, grid_of(volume)), 1)
    area = np.count_nonzero(surface)
    stripped = bool(len(erased) > 0.6 * area or np.count_nonzero(surface & dilated(blank, rim)) > 0.85 * area)
    if stripped and background_for(blank_value(array), quantitative):
        stripped = False  # a CT's air is data, however even it is
    elif stripped:
        if not quantitative:
            array -= blank_value(array)
        array[blank] = 0
        foreground = foreground | (dilated(foreground, np.maximum(rim, 2)) & (array != 0))
    else:
        # Quiet air is blank too. A field of view ends in the midst of bright tissue.
        floor = blank_value(array)
        bright = np.abs(erased - floor) > 0.3 * abs(np.median(array[foreground]) - floor)
        if np.count_nonzero(bright) > 0.025 * area:
            array[blank] = np.nan
        if not quantitative:
            darkest, dark = np.nanpercentile(array.ravel()[::7], (0.1, 10))
            shows_air = np.count_nonzero(~foreground & np.isfinite(array)) > 0.1 * array.size
            array -= np.float32(darkest if shows_air and darkest > 0 else min(dark, 0.0))
    return Scan(volume, foreground, stripped)
