"""Sampling a scan as another grid's voxels would have seen it, with NaN for "no data"."""

from __future__ import annotations

import numpy as np

from ..patches.interpolate import sample_affine
from ..volume import Grid, Volume, grid_of

_MOST_TAPS_PER_AXIS = 8


def sample(
    volume: Volume,
    grid: Grid,
    matrix: np.ndarray | None = None,
    *,
    voxel_mm: np.ndarray | None = None,
    spans: np.ndarray | None = None,
) -> np.ndarray:
    """The volume on ``grid``, whose points ``matrix`` maps to it. A voxel larger than the volume's is averaged over.

    ``voxel_mm`` is the size to average over, if that is not the grid's spacing. With the `row_spans` of a mask, the
    rest is left NaN.
    """
    to_index = np.linalg.inv(volume.affine) @ (np.eye(4) if matrix is None else matrix) @ grid.affine
    size = grid.spacing if voxel_mm is None else voxel_mm
    own_mm = grid_of(volume).spacing
    along = np.abs(to_index[2::-1, 2::-1] * own_mm[:, np.newaxis]).argmax(axis=0)  # its axis nearest each of the grid's
    counts = np.clip(np.floor(size / own_mm[along] + 0.49), 1, _MOST_TAPS_PER_AXIS).astype(int)
    taps = ((np.indices(tuple(counts)).reshape(3, -1).T + 0.5) / counts - 0.5) * size / grid.spacing
    out = np.empty(grid.shape, np.float32)
    spans = np.full((*grid.shape[:2], 2), (0, grid.shape[2]), np.int32) if spans is None else spans
    image = np.ascontiguousarray(volume.array, np.float32)
    sample_affine(image, in_array_order(to_index), np.ascontiguousarray(taps), spans, out)
    return out


def in_array_order(matrix: np.ndarray) -> np.ndarray:
    """A 4x4 map of (i, j, k) indices as a 3x4 one of (k, j, i)."""
    return np.ascontiguousarray(matrix[[2, 1, 0]][:, [2, 1, 0, 3]])


def row_spans(mask: np.ndarray) -> np.ndarray:
    """(k, j, 2): where each row of the mask starts and ends."""
    ends = np.stack([mask.argmax(axis=2), mask.shape[2] - mask[..., ::-1].argmax(axis=2)], axis=2)
    return (ends * mask.any(axis=2, keepdims=True)).astype(np.int32)


def coarser(grid: Grid, factor: np.ndarray) -> Grid:
    """The grid of about the same extent and the same centre, with voxels ``factor`` times as large."""
    shape = np.maximum(np.floor(np.array(grid.shape) / factor + 1e-3), 1).astype(int)
    affine = grid.affine.copy()
    affine[:3, :3] *= factor[::-1]
    affine[:3, 3] = grid.to_world((np.array(grid.shape) - 1 - (shape - 1) * factor) / 2)
    return Grid(tuple(shape.tolist()), affine)


def thumbnail(volume: Volume, voxel_mm: float) -> Volume:
    """The volume averaged to voxels of at least this size."""
    grid = grid_of(volume)
    small = coarser(grid, np.clip(voxel_mm / grid.spacing, 1, np.maximum(np.array(grid.shape) / 4, 1)))
    return Volume(sample(volume, small), small.affine, volume.name)
