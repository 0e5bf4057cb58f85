"""Bias fields that N4 leaves, found by comparison with the atlases.

N4 knows no anatomy, and takes a head that is bright in its middle for one with more white matter there. So it fails on
a strong field, as at 7 T or under a surface coil, and leaves a little of an ordinary one.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ..alignment.fields import along_axes, gaussian, tents
from ..preprocess.resample import coarser, resample
from ..volume import Volume, grid_of
from .checks import Probe
from .study import PlacedAtlas

_DEGREE, _ROUNDS, _FEWEST_POINTS, _FIELD_MM = 4, 3, 2000, 6.0
_EVENER = 0.9
_STRONG = 0.1
"""The standard deviation of the log field. What N4 leaves of an ordinary one, with a large tumour, stays below it."""
_WHITE_MM, _WHITE_PERCENT, _FAR = 10.0, 50, 0.01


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

    own, *theirs = map(level_of, [probe.values(t1), *probe.pooled(atlases, "T1")])
    gain = along_axes([np.mean(theirs, axis=0) / own], tents(grid_of(t1), grid))[0]
    return Volume(t1.array * gain, t1.affine, t1.name)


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
