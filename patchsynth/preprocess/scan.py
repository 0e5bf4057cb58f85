"""A scan made ready for matching: one axis order, float32, and NaN where it has no data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..volume import Volume, reorient, require_3d
from .masks import blank_region, blank_value, dilated, foreground_mask

_AIR_HU = -1000.0
_AIR_TOLERANCE_HU = 100.0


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


def separate_background(volume: Volume, quantitative: bool = False) -> Scan:
    """Find the foreground, and tell an erased background, which is 0, from a short field of view, which is NaN."""
    volume = as_float(volume)
    _unpad(volume.array)
    array, foreground = volume.array, foreground_mask(volume)
    blank = blank_region(array, blank_value(array)) | np.isnan(array)
    foreground &= ~blank
    if not foreground.any():
        raise InputError(f"{volume.name} shows no anatomy.")
    surface = foreground & dilated(~foreground, 1)
    erased = array[surface & dilated(blank, 1)]
    stripped = bool(len(erased) > 0.6 * np.count_nonzero(surface))
    if stripped and background_for(blank_value(array), quantitative):
        stripped = False  # a CT's air is data, however even it is
    elif stripped:
        if not quantitative:
            array -= blank_value(array)
        array[blank] = 0
        foreground = foreground | (dilated(foreground, 2) & (array != 0))
    else:
        # Quiet air is blank too. A field of view ends in the midst of bright tissue.
        floor = blank_value(array)
        bright = np.abs(erased - floor) > 0.3 * abs(np.median(array[foreground]) - floor)
        if np.count_nonzero(bright) > 0.025 * np.count_nonzero(surface):
            array[blank] = np.nan
        if not quantitative:
            array -= min(float(np.nanpercentile(array.ravel()[::7], 10)), 0.0)
    return Scan(volume, foreground, stripped)
