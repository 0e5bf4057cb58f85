"""The baseline of Ye et al. 2013: the healthy atlases' mean, deformably registered to the patient's input."""

from __future__ import annotations

import numpy as np

from ..alignment.deform import deform
from ..alignment.deformation import Deformation
from ..alignment.options import RegistrationOptions
from ..metrics import known_mean
from ..preprocess.resample import resample
from ..progress import Progress
from ..volume import Volume
from .comparison import Comparison


def warped_atlas(comparison: Comparison) -> np.ndarray:
    """The mean atlas's target contrast on the comparison's grid; NaN where no atlas has data."""
    study, grid = comparison.study, comparison.blocks.grid
    source, scan = next(iter(study.inputs.items()))

    def mean(contrast: str) -> Volume:
        return Volume(known_mean(comparison.atlas_scan(atlas, contrast, grid) for atlas in study.atlases), grid.affine)

    fixed = Volume(
        np.where(comparison.region, resample(scan, comparison.grid, None, "linear"), np.nan), comparison.grid.affine
    )
    field = deform(fixed, mean(source), np.eye(4), RegistrationOptions(), Progress())
    target, deformation = mean(comparison.target), Deformation(comparison.grid, np.eye(4), field)
    total, weight = (
        deformation.image(Volume(array, grid.affine))
        for array in (np.nan_to_num(target.array), np.isfinite(target.array))
    )
    return total / np.where(weight > 0.01, weight, np.nan)
