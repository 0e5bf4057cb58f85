"""Bringing an acquired scan to where the patient lay for the input, and to the atlases' intensity scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..atlas.align import matched_to_atlases
from ..atlas.checks import Probe, scale_warnings, slab_warnings
from ..atlas.settings import keeps_units
from ..errors import InputError
from ..preprocess.affine import register_scans
from ..preprocess.bias import correct_bias
from ..preprocess.sampling import sample
from ..preprocess.scan import as_float, examine
from ..synthesis.job import Task
from ..volume import Volume, grid_of


@dataclass(frozen=True, eq=False)
class Acquired:
    """Arrays on the study's grid, NaN where the scan has no data.

    ``aligned`` keeps the scan's own intensities. ``matched`` is prepared as an input is: it owes nothing to a
    synthesis, and so can score one.
    """

    aligned: np.ndarray
    matched: np.ndarray
    warnings: tuple[str, ...]


def place_acquired(task: Task, volume: Volume) -> Acquired:
    study, grid, quantitative = task.study, task.study.grid, keeps_units(task.target, task.options)
    first = next(iter(task.inputs))
    scan = examine(volume, quantitative or task.options.aligned)
    warnings = []
    if task.options.aligned:
        if not grid_of(scan.volume).matches(grid):
            name = task.inputs[first].name
            raise InputError(f"The scans were said to be aligned, but {volume.name} is not on the grid of {name}.")
        aligned = as_float(volume).array if scan.stripped else scan.volume.array
    else:
        fixed = examine(task.inputs[first], keeps_units(first, task.options))
        matrix = register_scans(fixed, scan, "rigid").matrix
        warnings = slab_warnings(scan, fixed, study.brain, np.linalg.inv(matrix))
        aligned = sample(scan.volume, grid, matrix)
        if scan.stripped:
            aligned[~(sample(Volume(scan.foreground, scan.volume.affine), grid, matrix) > 0.5)] = np.nan
    region = (study.foreground if study.brain is None else study.brain) & np.isfinite(aligned)
    if not region.any():
        raise InputError(f"{volume.name} shows none of the anatomy in {task.inputs[first].name}.")

    placed, probe = Volume(aligned, grid.affine, volume.name), Probe(grid, region, study.voxel_mm)
    if quantitative or task.options.aligned:
        return Acquired(aligned, aligned, (*warnings, *scale_warnings(task.target, placed, study.atlases, probe)))
    if task.options.bias_correction:
        placed = correct_bias(placed, region)
    return Acquired(aligned, matched_to_atlases(task.target, placed, study.atlases, probe).array, tuple(warnings))
