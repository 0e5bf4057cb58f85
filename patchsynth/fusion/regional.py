"""How well each atlas fits the whole region around a voxel. A small patch cannot tell one gyrus from the next."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..alignment.fields import along_axes, gaussian
from ..parallel import parallel_map

_POWER, _WORST, _SAMPLES_A_SIGMA = 4, 0.1, 3.5


class RegionalFit:
    """Factors (least e / e)^4 for the atlases' weights, with e an atlas's mean absolute difference from the subject.

    The mean is taken where both have data, in a Gaussian window of ``sigma`` voxels. Images are (1, k, j, i).
    """

    def __init__(
        self, subject: Mapping[str, np.ndarray], atlases: Mapping[str, Sequence[np.ndarray]], sigma: np.ndarray
    ) -> None:
        self._steps = np.rint(sigma / _SAMPLES_A_SIGMA).astype(int).clip(1)
        (k, j, i), first = self._steps, next(iter(subject))
        every = np.s_[0, ::k, ::j, ::i]
        own = {name: image[every] for name, image in subject.items()}
        spreads = {name: np.nanstd(image) or np.float32(1) for name, image in own.items()}
        window = [rows[::2] for rows in gaussian(own[first].shape, sigma / self._steps)]

        def error(n: int) -> np.ndarray:
            apart = np.sum([np.abs(atlases[name][n][every] - own[name]) / spreads[name] for name in own], axis=0)
            known = np.isfinite(apart)
            total, weight = along_axes([np.where(known, apart, 0), known], window)
            return np.where(weight > 0, total / weight.clip(1e-12) + 1e-6, np.nan)

        errors = np.array(parallel_map(error, range(len(atlases[first]))))
        ratios = np.nan_to_num(np.fmin.reduce(errors) / errors, nan=1.0).clip(_WORST)
        self._factors = np.ascontiguousarray(np.moveaxis(ratios, 0, -1)) ** _POWER

    def at(self, voxels: np.ndarray) -> np.ndarray:
        """(voxel, atlas) factors for (voxel, 3) indices."""
        nearest = (voxels + self._steps) // (2 * self._steps)
        return self._factors[tuple(np.minimum(nearest, np.array(self._factors.shape[:3]) - 1).T)]
