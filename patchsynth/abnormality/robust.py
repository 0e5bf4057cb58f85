"""The default map: the sum of two kinds of evidence, each in units of its own error.

Acquired minus synthesized finds what the input does not show, down to a few voxels. But a lesion that the input shows
too is synthesized as fluid, and cancels. So the scan's envelope is also compared with the atlases' own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..parallel import parallel_map
from ..preprocess.intensity import match_histogram
from .calibration import Calibration
from .comparison import THRESHOLD_DEVIATIONS, Comparison, centre_and_deviation, robust_deviation, smoothed
from .envelope import Envelopes
from .scales import Evidence, over_scales


def robust_map(comparison: Comparison, signs: Sequence[int], smoothing_mm: float) -> tuple[np.ndarray, float]:
    """The map, in standard deviations, and its threshold. A sign of 1 looks for bright lesions, and -1 for dark."""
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
    change /= robust_deviation(change[region])
    smooth_change = smoothed(change, region, comparison.grid, smoothing_mm)

    envelopes, target = Envelopes(blocks.grid, coarse_region, smoothing_mm), comparison.target

    def one_way(sign: int) -> tuple[np.ndarray, float]:
        own, expected = (envelopes.of(sign * scaled(coarse(scan))) for scan in (acquired, synthesized))
        atlases = parallel_map(
            lambda atlas: envelopes.of(sign * scaled(comparison.atlas_scan(atlas, target, blocks.grid))),
            comparison.study.atlases,
        )
        excess = envelopes.excess(own, atlases, expected, calibration.trend if calibration else None)
        total = sign * smooth_change + blocks.interpolated(excess)
        centre, deviation = centre_and_deviation(total[region])
        evidence = Evidence(sign * acquired, sign * synthesized, sign * change, (total - centre) / deviation)
        return over_scales(comparison, evidence, smoothing_mm), envelopes.healthy_excess(atlases) / deviation

    maps, healthy_levels = zip(*map(one_way, signs), strict=True)
    return np.max(maps, axis=0), round(max(THRESHOLD_DEVIATIONS, *healthy_levels), 1)
