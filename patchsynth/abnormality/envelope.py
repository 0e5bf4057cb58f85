"""A scan's envelope, the darkest value within one voxel, against the atlases' own.

Sulci are too thin to raise it, so it varies little between healthy people; a lesion raises it whatever the input shows.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from ..parallel import parallel_map
from ..preprocess.masks import dilated
from ..synthesis.engine.problem import Scale
from ..volume import Grid
from .comparison import robust_deviation, smoothed

_LEAST_SIGMA = 1.5
"""The least smoothing, in voxels: an envelope shows nothing smaller."""
_FLUID_SHARE = 0.8
"""Fluid's envelope is at least this far from the atlases' usual one to their highest."""
_RIM_PERCENT = 10
"""The lowest envelopes of the atlases are not brain, but the bone and sinuses at its rim."""
_ATLASES_TRIED = 5
_HEALTHY_PERCENT = 99.9


class Envelopes:
    """Compares envelopes over a region of a grid. An envelope is a list of the region's voxels, NaN for "no data"."""

    def __init__(self, grid: Grid, region: np.ndarray, smoothing_mm: float) -> None:
        voxel_mm = float(grid.spacing.min())
        self._grid, self._region, self._sigma_mm = grid, region, max(smoothing_mm, _LEAST_SIGMA * voxel_mm)
        self._size = 2 * Scale(grid.spacing, voxel_mm, grid.shape).voxels(1) + 1

    def of(self, scan: np.ndarray) -> np.ndarray:
        known = self._region & np.isfinite(scan)
        least = ndimage.minimum_filter(np.where(known, scan, np.float32(np.inf)), self._size)
        return np.where(known, least, np.float32(np.nan))[self._region]

    def excess(
        self,
        own: np.ndarray,
        atlases: Sequence[np.ndarray],
        synthesized: np.ndarray | None = None,
        trend: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> np.ndarray:
        """The smoothed image of (own - the atlases' median) / sqrt(their variance + the usual variance)."""
        theirs = np.sort(atlases, axis=0)  # NaN goes last
        count = np.isfinite(theirs).sum(axis=0)
        known = (count > 0) & np.isfinite(own)
        if not known.any():
            return np.zeros(self._grid.shape, np.float32)
        usual = np.take_along_axis(theirs, np.array([(count - 1) // 2, count // 2]), 0).mean(axis=0)
        floor = np.percentile(usual[known], _RIM_PERCENT)
        if synthesized is not None:
            usual = self._with_own_ventricles(usual, own, synthesized)
        change = np.nan_to_num(np.maximum(own, floor) - np.maximum(usual, floor))
        if trend is not None:
            change -= known * trend(self._image(change))[self._region]
        change[known] /= np.hypot(np.nanstd(theirs[:, known], axis=0), robust_deviation(change[known]))
        change /= robust_deviation(change[known])
        # The envelope shrank each lesion by a voxel: give that back.
        return ndimage.maximum_filter(
            smoothed(self._image(change), self._region, self._grid, self._sigma_mm), self._size
        )

    def healthy_excess(self, atlases: Sequence[np.ndarray]) -> float:
        """How far above its median the excess of a typical atlas rises, when that atlas is left out."""

        def rise(n: int) -> float:
            excess = self.excess(atlases[n], [*atlases[:n], *atlases[n + 1 :]])[self._region]
            return float(np.percentile(excess, _HEALTHY_PERCENT) - np.median(excess))

        if len(atlases) < 2:
            return 0.0
        return float(np.median(parallel_map(rise, range(min(len(atlases), _ATLASES_TRIED)))))

    def _with_own_ventricles(self, usual: np.ndarray, own: np.ndarray, synthesized: np.ndarray) -> np.ndarray:
        """The usual envelope; but the synthesized one where both scans show fluid in one piece with the atlases' own.

        Healthy ventricles differ in size more than a few atlases can show.
        """
        typical, highest = np.nanpercentile(usual, (50, 99.95))
        level = typical + _FLUID_SHARE * (highest - typical)
        pieces, _ = ndimage.label(self._image(np.minimum(own, synthesized) > level))
        ventricles = np.isin(pieces, pieces[self._image(usual > level)]) & (pieces > 0)
        return np.where(dilated(ventricles, 1)[self._region], np.maximum(usual, synthesized), usual)

    def _image(self, values: np.ndarray) -> np.ndarray:
        image = np.zeros(self._grid.shape, values.dtype)
        image[self._region] = values
        return image
