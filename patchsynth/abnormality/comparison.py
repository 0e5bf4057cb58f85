"""An acquired and a synthesized scan on one grid: what every kind of map starts from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..alignment.fields import blurred
from ..atlas.study import PlacedAtlas, Study
from ..preprocess.resample import resample
from ..synthesis.engine.blocks import Blocks
from ..volume import Grid

THRESHOLD_DEVIATIONS = 5.5
"""It outlines generated lesions best: see ``python -m Testing.benchmarks.abnormality threshold``."""
_COARSE_MM = 2.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """The arrays lie on ``grid``, which is the study's cut to ``region``, and are finite in ``region``.

    ``aligned`` and ``matched`` are those of `Acquired`. ``spread`` is the synthesis's uncertainty, if it has one.
    """

    study: Study
    target: str
    grid: Grid
    region: np.ndarray
    aligned: np.ndarray
    matched: np.ndarray
    synthesized: np.ndarray
    spread: np.ndarray | None
    keeps_units: bool
    bias_correction: bool

    @property
    def blocks(self) -> Blocks:
        """The voxels on which all that is smooth is worked out."""
        return Blocks(self.grid, max(self.study.voxel_mm, _COARSE_MM))

    def atlas_scan(self, atlas: PlacedAtlas, contrast: str, grid: Grid) -> np.ndarray:
        """NaN where the atlas has no data, or was erased."""
        scan = resample(atlas.scans[contrast], grid, atlas.matrix)
        return np.where(scan == 0, np.float32(np.nan), scan) if self.study.atlases_stripped else scan


def smoothed(array: np.ndarray, region: np.ndarray, grid: Grid, sigma_mm: float) -> np.ndarray:
    """Outside the region counts as 0, so the brain's rim, where masks and alignment err most, counts for less."""
    inside = np.where(region, array, 0).astype(np.float32, copy=False)
    return blurred(inside, grid, sigma_mm) if sigma_mm else inside


def robust_deviation(values: np.ndarray) -> float:
    """The standard deviation of the normal distribution that has the same median absolute deviation. Never 0."""
    deviations = np.abs(values - np.median(values))
    return float(1.4826 * np.median(deviations) or deviations.mean() or 1.0)


def centre_and_deviation(values: np.ndarray) -> tuple[float, float]:
    """From the lower half of the values, where no lesion lies."""
    low, centre = np.percentile(values, (15.87, 50)).tolist()
    return centre, centre - low or 1.0
