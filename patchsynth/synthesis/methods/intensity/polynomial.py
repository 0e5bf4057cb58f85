"""`polynomial`: a baseline of Iglesias et al. 2013, after Guimond et al. 2001.

The target is a polynomial of the voxel's own intensity, fitted to the atlases by least squares; with several inputs, a
sum of one for each.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebval, chebvander

from ....progress import Progress
from ...engine.problem import Estimate, Needs, Problem, Scale
from ...options import SynthesisOptions
from .pairs import map_intensities

_PAIRS_AT_A_TIME = 65536


def needs(options: SynthesisOptions, scale: Scale) -> Needs:
    return Needs(reach=np.zeros(3, int))


def estimate(problem: Problem, options: SynthesisOptions, progress: Progress) -> Estimate:
    terms = options.polynomial_degree + 1

    def fit(sources: np.ndarray, targets: np.ndarray, own: np.ndarray) -> np.ndarray:
        # Chebyshev's basis keeps the normal equations well conditioned.
        normal, right = np.zeros((terms * len(own),) * 2), np.zeros(terms * len(own))
        for first in range(0, len(targets), _PAIRS_AT_A_TIME):
            progress(first / len(targets))
            run = slice(first, first + _PAIRS_AT_A_TIME)
            basis = np.hstack(list(chebvander(2.0 * sources[:, run].astype(np.float64) - 1, terms - 1)))
            normal += basis.T @ basis
            right += targets[run] @ basis
        series = np.linalg.lstsq(normal, right, rcond=1e-12)[0].reshape(len(own), terms)
        return np.sum([chebval(2 * values - 1, part) for values, part in zip(own, series, strict=True)], axis=0)

    return map_intensities(problem, fit)
