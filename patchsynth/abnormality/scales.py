"""One map from evidence at three scales, so that a small lesion survives and a large one is marked to its edge."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .comparison import Comparison, centre_and_deviation, smoothed

_NOISE_MM, _AROUND_MM, _SCALE_RATIO = 0.6, 2.0, 3.0
_WIDE, _MIDDLE, _FINE = 1.1, 0.6, 0.7
_FLUID, _USUAL_FLUID, _MOST_FOR_FLUID = (0.2, 0.45), 10.0, 9.0
_LARGE_GAIN = 0.3
"""A very large lesion widens the spread that the map is measured in, and so would hide its own edge."""


class Evidence(NamedTuple):
    """Signed so that abnormal is higher. ``change`` is not smoothed; ``middle`` is the standardized smoothed map."""

    acquired: np.ndarray
    synthesized: np.ndarray
    change: np.ndarray
    middle: np.ndarray


def over_scales(comparison: Comparison, evidence: Evidence, smoothing_mm: float) -> np.ndarray:
    region = comparison.region

    def smooth(array: np.ndarray, sigma_mm: float) -> np.ndarray:
        return smoothed(array, region, comparison.grid, sigma_mm)

    def brightness(scan: np.ndarray) -> np.ndarray:
        """On the scan's own scale: -1 is ordinary white matter on a T2, about 1 its cortex, and 8 its fluid."""
        low, middle = np.percentile(scan[region][::5], (20, 50)).tolist()
        return np.nan_to_num((scan - middle) / (middle - low or 1.0))

    def ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
        return np.clip((values - low) / (high - low), 0, 1)

    own = brightness(smooth(evidence.acquired, _NOISE_MM) / np.maximum(smooth(region, _NOISE_MM), 0.01))
    expected = brightness(evidence.synthesized)
    # Fluid that both contrasts show is anatomy. Inside a tumour, the wide scale fills it in from the tissue around.
    fluid = np.multiply(_FLUID, max(np.percentile(expected[region][::5], 99.5), _USUAL_FLUID))
    tissue, wide_mm = 1 - ramp(np.minimum(own, expected), *fluid.tolist()), _SCALE_RATIO * smoothing_mm
    middle = np.maximum(evidence.middle * tissue, evidence.middle - _MOST_FOR_FLUID)
    wide = smooth(middle.clip(-1, 8), wide_mm) / np.maximum(smooth(tissue, wide_mm), 0.3)
    fine = smooth(evidence.change, smoothing_mm / _SCALE_RATIO) - smooth(evidence.change, 5 / 3 * smoothing_mm)
    centre, deviation = centre_and_deviation(fine[region][::5])
    # Small differences at sulci come from misalignment, so they count only amid white matter.
    fine = np.maximum(fine - centre, 0) / deviation * smooth(expected < 0, _AROUND_MM)
    gain = 1 + _LARGE_GAIN * ramp(smooth(middle.clip(0, 8), 5 * smoothing_mm), 1, 2)
    # A lesion in white matter need not pass the cortex, if it is far from what was expected there.
    odd = np.maximum(own, (2.5 * (own - expected) - 0.7) * (expected < 0))
    return gain * (
        _WIDE * wide * (0.4 + 0.6 * ramp(own, -1, 0.5))
        + _MIDDLE * middle * ramp(odd, -0.5, 2)
        + _FINE * fine * ramp(odd, 0, 1)
    )
