"""The default map: the sum of two kinds of evidence, each in units of its own error.

Acquired minus synthesized finds what the input does not show, down to a few voxels. But a lesion that the input shows
too is synthesized as fluid, and cancels. So the scan's *envelope*, the darkest value within one voxel, is also compared
with the atlases' own. Sulci are too thin to raise it, so it varies little between healthy people, and a lesion raises
it whatever the input shows. For dark lesions the same is done with the sign changed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..atlas.study import PlacedAtlas
from ..parallel import parallel_map
from ..preprocess.intensity import match_histogram
from ..preprocess.masks import dilated
from ..synthesis.problem import Scale
from .calibration import Calibration
from .comparison import Comparison, robust_deviation, smoothed

_FLUID_SHARE = 0.8
"""Fluid's envelope is at least this far from the atlases' usual one to their highest."""
_ENVELOPE_SIGMA = 1.5
"""The least smoothing of the envelope, in voxels: it shows nothing smaller."""
_RIM_PERCENT = 10
"""The lowest envelopes of the atlases are not brain, but the bone and sinuses at its rim."""

Transform = Callable[[np.ndarray], np.ndarray]


def evidence(comparison: Comparison, signs: Sequence[int], smoothing_mm: float) -> list[np.ndarray]:
    """A map for each sign: 1 for bright, -1 for dark."""
    blocks, region = comparison.blocks, comparison.region
    share = blocks.means(region)
    coarse_region = share > share.max() / 2

    def coarse(array: np.ndarray) -> np.ndarray:
        return blocks.means(np.where(region, array, np.float32(0))) / np.maximum(share, np.float32(1e-6))

    acquired, synthesized = comparison.matched, comparison.synthesized
    dark, level = np.percentile(synthesized[region], (5, 50)).tolist()
    calibration = None
    if not comparison.keeps_units and dark > 0:
        calibration = Calibration(blocks.grid, coarse_region, comparison.bias_correction)
        field, own, wanted = calibration.scanner(coarse(comparison.aligned), coarse(synthesized))
        acquired = match_histogram(comparison.aligned / blocks.interpolated(field), own, wanted)

    def scaled(array: np.ndarray) -> np.ndarray:
        """Errors of a scan without units are partly noise, and partly in proportion to its intensity."""
        return np.log1p(np.maximum(array / level, 0)) if calibration else array

    change = scaled(acquired) - scaled(synthesized)
    if calibration:
        change -= blocks.interpolated(calibration.trend(coarse(change)))
    if comparison.spread is not None:
        spread = np.nan_to_num(comparison.spread)
        change /= np.hypot(spread, float(np.median(spread[region])) or 1.0)
    change = smoothed(change / robust_deviation(change[region]), region, comparison.grid, smoothing_mm)

    voxel_mm = float(blocks.grid.spacing.min())
    size = 2 * Scale(blocks.grid.spacing, voxel_mm, blocks.grid.shape).voxels(1) + 1
    envelope_mm = max(smoothing_mm, _ENVELOPE_SIGMA * voxel_mm)
    maps = []
    for sign in signs:
        envelope = _envelope_of(scaled, sign, coarse_region, size)
        excess = _excess(comparison, coarse(acquired), coarse(synthesized), envelope, coarse_region, calibration)
        # The envelope shrank each lesion by a voxel: give that back.
        grown = ndimage.maximum_filter(smoothed(excess, coarse_region, blocks.grid, envelope_mm), size)
        maps.append(sign * change + blocks.interpolated(grown))
    return maps


def _envelope_of(scaled: Transform, sign: int, region: np.ndarray, size: np.ndarray) -> Transform:
    def envelope(scan: np.ndarray) -> np.ndarray:
        known = region & np.isfinite(scan)
        least = ndimage.minimum_filter(np.where(known, sign * scaled(scan), np.float32(np.inf)), size)
        return np.where(known, least, np.float32(np.nan))

    return envelope


def _excess(
    comparison: Comparison,
    acquired: np.ndarray,
    synthesized: np.ndarray,
    envelope: Transform,
    region: np.ndarray,
    calibration: Calibration | None,
) -> np.ndarray:
    """(envelope - the atlases' median) / sqrt(their variance + the usual variance), in robust deviations."""
    grid = comparison.blocks.grid

    def of_atlas(atlas: PlacedAtlas) -> np.ndarray:
        return envelope(comparison.atlas_scan(atlas, comparison.target, grid))[region]

    theirs = np.sort(parallel_map(of_atlas, comparison.study.atlases), axis=0)  # NaN goes last
    count = np.isfinite(theirs).sum(axis=0)
    covered, usual = region.copy(), np.full(region.shape, np.nan, np.float32)
    covered[region] = count > 0
    usual[region] = np.take_along_axis(theirs, np.array([(count - 1) // 2, count // 2]), 0).mean(axis=0)
    if not covered.any():
        return np.zeros(region.shape, np.float32)
    own, floor = envelope(acquired), np.percentile(usual[covered], _RIM_PERCENT)
    usual = _with_own_ventricles(usual, own, envelope(synthesized))
    excess = np.nan_to_num(np.maximum(own, floor) - np.maximum(usual, floor))
    change = (excess - calibration.trend(excess) if calibration else excess)[covered]
    change /= np.hypot(np.nanstd(theirs[:, count > 0], axis=0), robust_deviation(change))
    excess[covered] = change / robust_deviation(change)
    return excess


def _with_own_ventricles(usual: np.ndarray, acquired: np.ndarray, synthesized: np.ndarray) -> np.ndarray:
    """The atlases' envelope; but the synthesized one where both scans show fluid in one piece with the atlases' own.

    Healthy ventricles differ in size more than a few atlases can show.
    """
    typical, highest = np.nanpercentile(usual, (50, 99.95))
    level = typical + _FLUID_SHARE * (highest - typical)
    pieces, _ = ndimage.label((synthesized > level) & (acquired > level))
    ventricles = np.isin(pieces, pieces[usual > level]) & (pieces > 0)
    return np.where(dilated(ventricles, 1), np.maximum(usual, synthesized), usual)
