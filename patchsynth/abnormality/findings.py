"""From a map and a threshold to regions. Slicer's own process runs this, so it needs numpy and scipy alone."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..volume import Volume, bounding_box, grid_of, require_3d


class Finding(NamedTuple):
    """A connected region above the threshold. ``position`` is its peak's, in RAS millimetres."""

    label: int
    volume_ml: float
    peak: float
    position: tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Findings:
    """``regions`` run from the largest to the smallest, and ``labels`` numbers them from 1 on the map's grid."""

    labels: Volume
    regions: tuple[Finding, ...]


def findings(abnormality: Volume, threshold: float, smallest_ml: float = 0.0) -> Findings:
    """The regions of at least ``smallest_ml`` above the threshold. Voxels that touch at a corner are connected."""
    if not (math.isfinite(threshold) and threshold >= 0):
        raise InputError(f"The threshold must be a number of at least 0, not {threshold}.")
    grid, above = grid_of(abnormality), require_3d(abnormality).array > threshold
    labels, regions = np.zeros(grid.shape, np.int32), []
    if above.any():
        box = bounding_box(above)
        parts, _ = ndimage.label(above[box], np.ones((3, 3, 3)))
        where = np.flatnonzero(parts)
        part, values = parts.ravel()[where], abnormality.array[box][above[box]]
        sizes, peaks = np.bincount(part), np.zeros(part.max() + 1, values.dtype)
        np.maximum.at(peaks, part, values)
        at_peak, tops = values == peaks[part], np.zeros(len(peaks), np.intp)
        tops[part[at_peak]] = where[at_peak]
        positions = grid.crop(box).to_world(np.transpose(np.unravel_index(tops, parts.shape)))
        order = np.lexsort((-peaks, -sizes))
        order = order[(order > 0) & (sizes[order] * grid.voxel_ml >= smallest_ml)]
        numbers = np.zeros(len(sizes), np.int32)
        numbers[order] = np.arange(1, len(order) + 1)
        labels[box] = numbers[parts]
        rows = zip(
            (sizes * grid.voxel_ml)[order].tolist(), peaks[order].tolist(), positions[order].tolist(), strict=True
        )
        regions = [Finding(n, ml, peak, tuple(position)) for n, (ml, peak, position) in enumerate(rows, 1)]
    return Findings(Volume(labels, abnormality.affine, f"findings in {abnormality.name}"), tuple(regions))
