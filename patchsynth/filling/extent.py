"""How far the `patch` method reaches. Slicer imports this to cut out what a live fill needs."""

from __future__ import annotations

import numpy as np

from ..volume import Box, Grid, bounding_box
from .options import FillOptions

_PATCH_RADIUS, _SEARCH_RADIUS = 3, 7
_HALF_RUN = 8  # Candidates are compared sixteen at a time along the last axis.


def _per_axis(radius: int, spacing: np.ndarray) -> np.ndarray:
    """A radius for cubic voxels as one for each axis, so that it covers about the same millimetres along all."""
    stretch = np.round(np.prod(spacing) ** (1 / 3) / spacing, 3)
    return np.clip(np.rint(radius * stretch), 1, 2 * radius).astype(np.int64)


def patch_radii(options: FillOptions, spacing: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.minimum(_per_axis(options.patch_radius or _PATCH_RADIUS, spacing), (np.array(shape) - 1) // 2)


def search_radii(options: FillOptions, spacing: np.ndarray) -> np.ndarray:
    radii = _per_axis(options.search_radius or _SEARCH_RADIUS, spacing)
    radii[2] = -(-radii[2] // _HALF_RUN) * _HALF_RUN
    return radii


def working_box(lesion: np.ndarray, grid: Grid, options: FillOptions) -> Box:
    """What filling a non-empty mask looks at: its surroundings, and the whole width of the head."""
    radius = (options.patch_radius or _PATCH_RADIUS) + 2 * (options.search_radius or _SEARCH_RADIUS)
    margin = _per_axis(radius, grid.spacing)
    across = np.argmax(np.abs(grid.affine[0, 2::-1]) / grid.spacing)
    margin[across] = grid.shape[across]
    return bounding_box(lesion, margin)
