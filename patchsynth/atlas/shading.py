"""A bias field too strong for N4, as at 7 T or under a surface coil, found by comparison with the atlases.

N4 knows no anatomy, and takes a head that is bright in its middle for one with more white matter there.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..preprocess.resample import coarser, resample
from ..volume import Volume, grid_of

_DEGREE, _ROUNDS, _FEWEST_POINTS, _FIELD_MM = 4, 3, 2000, 6.0
_EVENER = 0.9
_STRONG = 0.1
"""The standard deviation of the log field. What N4 leaves of an ordinary one, with a large tumour, stays below it."""


class Shading:
    """The polynomial in log scan = field + a log atlases, fitted robustly at RAS ``points``."""

    def __init__(self, points: np.ndarray, scan: np.ndarray, atlases: np.ndarray) -> None:
        usable = (scan > 0) & (atlases > 0)
        self.is_strong = False
        if np.count_nonzero(usable) < _FEWEST_POINTS:
            return
        points, observed = points[usable], np.log(scan[usable])
        self._centre, self._size = points.mean(axis=0), points.std(axis=0).max()
        design, weights = np.column_stack([self._terms(points), np.log(atlases[usable])]), np.ones(len(points))
        for _ in range(_ROUNDS):
            weighted = design.T * weights
            self._fit = np.linalg.lstsq(weighted @ design, weighted @ observed, rcond=1e-10)[0]
            errors = np.abs(observed - design @ self._fit)
            weights = 1 / (1 + (errors / max(2 * np.median(errors), 1e-6)) ** 2)
        field = design[:, :-1] @ self._fit[:-1]
        self._low, self._level, self._high = np.percentile(field, (0.1, 50, 99.9))
        # Large ventricles look like a dark middle too, but dividing that out does not make the tissue more even.
        before, after = (np.median(np.abs(logs - np.median(logs))) for logs in (observed, observed - field))
        self.is_strong = bool(field.std() > _STRONG and after < _EVENER * before)

    def _terms(self, points: np.ndarray) -> np.ndarray:
        powers = np.cumprod([np.ones(points.T.shape), *[((points - self._centre) / self._size).T] * _DEGREE], axis=0)
        orders = (order for order in itertools.product(range(_DEGREE + 1), repeat=3) if sum(order) <= _DEGREE)
        return np.transpose([powers[x, 0] * powers[y, 1] * powers[z, 2] for x, y, z in orders])

    def removed_from(self, volume: Volume, matrix: np.ndarray) -> Volume:
        """``matrix`` maps the points to the volume's space. Beyond them, the field is held within its range."""
        grid = grid_of(volume)
        coarse = coarser(grid, np.maximum(_FIELD_MM / grid.spacing, 1)).padded(1)
        points = coarse.to_world(np.indices(coarse.shape).reshape(3, -1).T)
        field = self._terms(np.linalg.solve(matrix[:3, :3], (points - matrix[:3, 3]).T).T) @ self._fit[:-1]
        gain = np.exp(self._level - field.clip(self._low, self._high)).reshape(coarse.shape)
        return Volume(volume.array * resample(Volume(gain, coarse.affine), grid), volume.affine, volume.name)
