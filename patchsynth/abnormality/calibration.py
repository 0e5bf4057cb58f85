"""Robust fits that take out what a scanner adds, a bias field and its own contrast, and leave a lesion in.

N4 and histogram matching cannot do this: they take a large lesion for a bias field, and for part of the histogram.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..preprocess.masks import dilated
from ..volume import Grid
from .comparison import robust_deviation, smoothed

_DEGREE = 2
"""Of the bias field. A higher one begins to fit large tumours."""
_ROUNDS = 5
_OUTLIER_DEVIATIONS = 3.0
_OUTLIER_MM = 3.0
_SAMPLES = 30_000
_PERCENTILES = (2, 10, 25, 50, 75, 90, 98)
_DARKEST = 0.1


class Calibration:
    """Fits over a region of a grid. Without ``bias``, the field is a constant."""

    def __init__(self, grid: Grid, region: np.ndarray, bias: bool) -> None:
        self._grid, self._region = grid, region
        core = ~dilated(~region, 1)
        core = core if 2 * np.count_nonzero(core) > np.count_nonzero(region) else region
        self._samples = np.flatnonzero(core)[:: max(np.count_nonzero(core) // _SAMPLES, 1)]
        self._coverage = smoothed(region, region, grid, _OUTLIER_MM).take(self._samples)
        axes = np.meshgrid(*(np.linspace(-1, 1, n, dtype=np.float32) for n in grid.shape), indexing="ij")
        degrees = range(_DEGREE + 1 if bias else 1)
        factors = [f for degree in degrees for f in itertools.combinations_with_replacement(axes, degree)]
        self._terms = np.array([np.prod([np.ones_like(axes[0]), *f], axis=0) for f in factors])

    def trend(self, change: np.ndarray) -> np.ndarray:
        """The polynomial field that most of ``change`` follows."""
        return self._fit(change, [])[0]

    def scanner(self, acquired: np.ndarray, synthesized: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The acquired scan's bias field; then the landmarks of its corrected intensities, and those to give them.

        The field comes from log acquired = field + a log synthesized + b (log synthesized)^2. The landmarks are the
        percentiles of each scan, over the voxels that this model fits.
        """
        own, wanted = (
            np.log(np.maximum(scan / _level(scan[self._region]), _DARKEST)) for scan in (acquired, synthesized)
        )
        field, fitting = self._fit(own, [wanted, wanted**2])
        field = np.exp(field)
        corrected, reference = (acquired / field).take(fitting), synthesized.take(fitting)
        return field, np.percentile(corrected, _PERCENTILES), np.percentile(reference, _PERCENTILES)

    def _fit(self, values: np.ndarray, covariates: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Tukey's biweight regression on the polynomial and the covariates: its field, and the samples that fit.

        A sample is weighed by its neighbourhood's mean residual, where a faint but wide lesion stands out from noise.
        """
        terms = [*self._terms, *covariates]
        design = np.stack([term.take(self._samples) for term in terms], 1).astype(np.float64)
        local_design = np.stack([*design.T[: len(self._terms)], *map(self._local_mean, covariates)], 1)
        observed, local = values.take(self._samples), self._local_mean(values)
        weights = np.ones(len(design)) if covariates else _biweight(local)
        for _ in range(_ROUNDS):
            root = np.sqrt(weights)
            fitted = np.linalg.lstsq(design * root[:, None], observed * root, rcond=1e-6)[0]
            weights = _biweight(local - local_design @ fitted)
        field = np.tensordot(fitted[: len(self._terms)].astype(np.float32), self._terms, 1)
        return field.clip(field[self._region].min(), field[self._region].max()), self._samples[weights > 0]

    def _local_mean(self, array: np.ndarray) -> np.ndarray:
        return smoothed(array, self._region, self._grid, _OUTLIER_MM).take(self._samples) / self._coverage


def _level(values: np.ndarray) -> float:
    return float(np.median(np.abs(values))) or 1.0


def _biweight(residuals: np.ndarray) -> np.ndarray:
    distance = (residuals - np.median(residuals)) / (_OUTLIER_DEVIATIONS * robust_deviation(residuals))
    return np.maximum(1 - distance**2, 0) ** 2
