"""Giving a T1's white matter and fluid the atlases' levels, where N4 and the histogram's landmarks leave them off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..alignment.fields import along_axes, gaussian, tents
from ..parallel import parallel_map
from ..volume import Volume, grid_of
from .checks import DEEP_MM, Probe
from .study import PlacedAtlas

_WHITE_MM, _WHITE_PERCENT, _FAR, _ROUNDS = 10.0, 50, 0.01, 3
_DARK_PERCENTILES, _STEEPEST = (1, 10), 5.0
_BLURRED, _SHARP, _SHARPNESS_ATLASES, _THICK = 0.75, 1.0, 4, 1.4


def with_even_white_matter(t1: Volume, atlases: Sequence[PlacedAtlas], probe: Probe) -> Volume:
    """A T1 whose brighter half, the white matter, rises and falls across the brain as that of the atlases does."""
    grid, inside = probe.grid, probe.inside
    blur = gaussian(grid.shape, _WHITE_MM / grid.spacing)

    def level_of(values: np.ndarray) -> np.ndarray:
        image, level = np.zeros(grid.shape, np.float32), np.ones(grid.shape, np.float32)
        image[inside] = np.nan_to_num(values).clip(0)
        for _ in range(_ROUNDS if image.any() else 0):
            evened = image / level
            white = (evened >= np.percentile(evened[image > 0], _WHITE_PERCENT)).astype(np.float32)
            total, weight = along_axes([image * white, white], blur)
            level = (total + _FAR * np.average(image, weights=white)) / (weight + _FAR)
        return level / np.median(level[inside])

    own, *theirs = parallel_map(level_of, [probe.values(t1), *probe.pooled(atlases, "T1")])
    gain = along_axes([np.mean(theirs, axis=0) / own], tents(grid_of(t1), grid))[0]
    return Volume(t1.array * gain, t1.affine, t1.name)


def with_fluid_matched(t1: Volume, atlases: Sequence[PlacedAtlas], brain: np.ndarray, voxel_mm: float) -> np.ndarray:
    """The T1's voxels with the darkest tissue deep in the brain at the atlases' level.

    Some sequences show fluid black, and it would be matched with bone. Others show it grey, and it would be matched
    with cortex. Blur and thick slices make it grey too, but there darkening it would widen the sulci.
    """
    fine = Probe.within(grid_of(t1), brain, voxel_mm, DEEP_MM)
    own, theirs = fine.values(t1), fine.pooled(atlases, "T1")
    (darkest, dark), wanted = np.nanpercentile(own, _DARK_PERCENTILES), np.nanpercentile(theirs, _DARK_PERCENTILES[0])
    if not max(darkest, wanted) < dark:
        return t1.array
    slope = min((dark - wanted) / (dark - darkest), _STEEPEST)
    if slope > 1 and grid_of(t1).spacing.max() > _THICK * voxel_mm:
        return t1.array
    if slope > 1:
        coarse = Probe.within(grid_of(t1), brain, 3 * voxel_mm, DEEP_MM)
        pairs = (
            (own, coarse.values(t1)),
            (theirs[:_SHARPNESS_ATLASES], coarse.pooled(atlases[:_SHARPNESS_ATLASES], "T1")),
        )
        sharpness, usual = (np.nanstd(sharp - smooth) / (np.nanstd(smooth) or 1) for sharp, smooth in pairs)
        slope = np.interp(sharpness / (usual or 1), (_BLURRED, _SHARP), (1, slope))
    stretched = np.maximum(dark + slope * (t1.array - dark), np.minimum(t1.array, wanted) / _STEEPEST)
    return np.where(t1.array < dark, stretched, t1.array).astype(np.float32)
