"""Bringing an acquired scan to where the patient lay for the input, and to the atlases' intensity scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..alignment.affine import register_scans
from ..alignment.checks import slab_warnings
from ..atlas.aligned import off_grid_warnings
from ..atlas.checks import Probe, scale_warnings
from ..atlas.options import keeps_units
from ..atlas.place import matched_to_atlases
from ..errors import InputError
from ..preprocess.bias import correct_bias
from ..preprocess.resample import resample
from ..preprocess.scan import separate_background
from ..preprocess.series import Series
from ..synthesis.job import PreparedSynthesis
from ..volume import Volume


@dataclass(frozen=True, eq=False)
class Acquired:
    """Arrays on the study's grid, NaN where the scan has no data.

    ``aligned`` keeps the scan's own intensities. ``matched`` is prepared as an input is: it owes nothing to a
    synthesis, and so can score one.
    """

    aligned: np.ndarray
    matched: np.ndarray
    warnings: tuple[str, ...]


def place_acquired(prepared: PreparedSynthesis, volume: Volume) -> Acquired:
    study, grid, quantitative = prepared.study, prepared.study.grid, keeps_units(prepared.target, prepared.options)
    first = next(iter(prepared.inputs))
    scan = separate_background(volume, quantitative or prepared.options.aligned)
    warnings: list[str] = []
    if prepared.options.aligned:
        series = Series(grid, 1)
        warnings += off_grid_warnings([] if series.holds(volume) else [volume.name])
        aligned = series.image(volume if scan.stripped else scan.volume)[0]
    else:
        fixed = separate_background(prepared.inputs[first], keeps_units(first, prepared.options))
        matrix = register_scans(fixed, scan, "rigid").matrix
        warnings = slab_warnings(scan, fixed, study.brain, np.linalg.inv(matrix))
        aligned = resample(scan.volume, grid, matrix)
        if scan.stripped:
            aligned[~(resample(Volume(scan.foreground, scan.volume.affine), grid, matrix) > 0.5)] = np.nan
    region = (study.foreground if study.brain is None else study.brain) & np.isfinite(aligned)
    if not region.any():
        raise InputError(f"{volume.name} shows none of the anatomy in {prepared.inputs[first].name}.")

    placed, probe = Volume(aligned, grid.affine, volume.name), Probe(grid, region, study.voxel_mm)
    if quantitative or prepared.options.aligned:
        return Acquired(aligned, aligned, (*warnings, *scale_warnings(prepared.target, placed, study.atlases, probe)))
    if prepared.options.bias_correction:
        placed = correct_bias(placed, region)
    return Acquired(aligned, matched_to_atlases(prepared.target, placed, study.atlases, probe).array, tuple(warnings))
