"""Bright spots: each peak of a FLAIR with its slopes, and the probability that it is a lesion."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from .tissue import Tissue

_DIMMEST, _DIMMEST_PEAK, _NEIGHBOUR_MM = 1.0, 1.8, 4.0
_EDGE, _EDGE_PER_PEAK, _EDGE_WIDTH = 1.7, 0.2, 0.25
"""A lesion ends where its brightness falls to `_EDGE` plus this share of its peak."""
_RIM_MM = (2.0, 5.0)
WEIGHTS = {
    "constant": -6.57,
    "log brightness": 9.33,
    "near sulci": -9.38,
    "in a ventricle": -5.24,
    "from the midline": 0.24,
    "thin": -0.95,
    "cortex nearby": -6.18,
    "white around": 3.23,
}
WEIGHTS_WITH_T1 = {"constant": -6.23, "FLAIR": 0.85, "white around": 7.7}
"""Two logistic regressions. ``python -m Testing.benchmarks.suggestion fit`` finds them, and names the scans."""


class Spots:
    """``voxels`` is a mask of all spots. ``number`` and ``inside`` give each voxel's spot, and how far it is in it."""

    def __init__(self, tissue: Tissue) -> None:
        self.voxels = tissue.brain & (tissue.brightness > _DIMMEST)
        self._brightness = tissue.brightness[self.voxels]
        peaks, self.number = np.unique(_peaks(tissue.brightness, self.voxels, tissue.grid.spacing), return_inverse=True)
        peak = self._brightness[peaks][self.number]
        self.inside = expit((self._brightness - _EDGE - _EDGE_PER_PEAK * peak) / _EDGE_WIDTH) * (peak > _DIMMEST_PEAK)
        self.inside *= np.interp(tissue.depth_mm[self.voxels], _RIM_MM, (0, 1))
        self.clues = {name: self.mean(values) for name, values in tissue.clues(self.voxels).items()}
        self.clues |= {"log brightness": np.log(self.mean(self._brightness)), "constant": np.ones(len(peaks))}

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over each spot, of a value for each voxel."""
        weights = self.inside + 1e-6
        return np.bincount(self.number, weights * values) / np.bincount(self.number, weights)

    def probability(self, white_around: np.ndarray | None) -> np.ndarray:
        """The image of the probability, given `Tissue.white_around` if there is a T1."""
        odds = sum(weight * self.clues[name] for name, weight in WEIGHTS.items())
        if white_around is not None:
            clues = {"constant": 1.0, "FLAIR": odds, "white around": self.mean(white_around[self.voxels])}
            odds = sum(weight * clues[name] for name, weight in WEIGHTS_WITH_T1.items())
        image = np.zeros(self.voxels.shape, np.float32)
        image[self.voxels] = expit(odds)[self.number] * self.inside
        return image


def _peaks(image: np.ndarray, voxels: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """For each voxel of a mask, which of them the steepest ascent from it ends at. It does not cross thick slices."""
    padded = np.pad(np.where(voxels, image, -np.inf), 1, constant_values=-np.inf)
    at, flat = np.flatnonzero(np.pad(voxels, 1)), padded.ravel()
    own, higher, steepest = flat[at], at.copy(), np.zeros(len(at))
    for step in np.indices((3, 3, 3)).reshape(3, -1).T - 1:
        if 0 < (distance := np.linalg.norm(step * spacing)) < max(_NEIGHBOUR_MM, 1.5 * spacing.min()):
            other = at + step @ padded.strides // padded.itemsize
            slope = (flat[other] - own) / distance
            higher, steepest = np.where(slope > steepest, other, higher), np.maximum(slope, steepest)
    higher = np.searchsorted(at, higher)
    while not np.array_equal(further := higher[higher], higher):
        higher = further
    return higher
