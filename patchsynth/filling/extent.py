"""How far the `patch` method reaches. Slicer imports this to cut out what a live fill needs."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..preprocess.masks import dilated
from ..volume import Box, Grid, bounding_box
from .edits import TOUCHING
from .options import FillOptions

_PATCH_RADIUS, _SEARCH_RADIUS = 2, 7
_LARGE_DEPTH_MM, _BALL_PARTS = 7.0, 64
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


def large_lesions(lesions: np.ndarray, spacing: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    """The voxels of each lesion that is too thick for the tissue around it to tell what was inside."""
    box, found = bounding_box(lesions), []
    if not _fits(lesions[box], _LARGE_DEPTH_MM / np.sqrt(3) / spacing).any():
        return []
    labels = ndimage.label(lesions[box], TOUCHING)[0]
    reach = (_LARGE_DEPTH_MM / spacing - 1e-3).astype(int) * (np.array(lesions.shape) > 1)
    for label, part in enumerate(ndimage.find_objects(labels), 1):
        own = labels[part] == label
        if np.greater(own.shape, 2 * reach).all() and _holds_ball(np.pad(own, np.c_[reach, reach]), reach, spacing):
            found.append(tuple(at + p.start + b.start for at, p, b in zip(np.nonzero(own), part, box, strict=True)))
    return found


def _fits(mask: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """Where a box of the voxels nearer than ``radius`` along each axis lies within the mask."""
    return ~dilated(~mask, (radius - 1e-3).astype(int))


def _holds_ball(mask: np.ndarray, reach: np.ndarray, spacing: np.ndarray) -> bool:
    """The cubes around and within the ball mostly settle it. A distance transform would take far longer."""
    if _fits(mask, _LARGE_DEPTH_MM / spacing).any():
        return True
    steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    offsets = steps[np.linalg.norm(steps * spacing, axis=1) < _LARGE_DEPTH_MM] @ (mask[0].size, mask.shape[2], 1)
    centres = np.flatnonzero(_fits(mask, _LARGE_DEPTH_MM / np.sqrt(3) / spacing))
    flat = mask.ravel()
    for start in range(_BALL_PARTS):
        centres = centres[flat[centres[:, None] + offsets[start::_BALL_PARTS]].all(axis=1)]
    return bool(len(centres))


def working_box(lesion: np.ndarray, grid: Grid, options: FillOptions) -> Box:
    """What filling a non-empty mask looks at: its surroundings and the whole width of the head, or all of it."""
    if options.mirror and large_lesions(lesion, grid.spacing):
        return tuple(slice(0, size) for size in grid.shape)
    radius = (options.patch_radius or _PATCH_RADIUS) + 2 * (options.search_radius or _SEARCH_RADIUS)
    margin = _per_axis(radius, grid.spacing)
    across = np.argmax(np.abs(grid.affine[0, 2::-1]) / grid.spacing)
    margin[across] = grid.shape[across]
    return bounding_box(lesion, margin)
