"""Bringing a volume to another grid."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from ..parallel import thread_count
from ..volume import Grid, Volume, grid_of, reorient

if TYPE_CHECKING:
    import SimpleITK as sitk

Interpolation = Literal["mean", "linear", "nearest"]
_MOST_TAPS_PER_AXIS = 8


def resample(
    volume: Volume,
    grid: Grid,
    transform: np.ndarray | sitk.Transform | None = None,
    interpolation: Interpolation = "mean",
    *,
    voxel_mm: np.ndarray | None = None,
    spans: np.ndarray | None = None,
) -> np.ndarray:
    """A 3D volume's voxels on ``grid``, whose points ``transform`` (a RAS matrix, or ITK's) maps to the volume.

    - ``mean`` is a scan as the grid's voxels would have seen it: linear, and averaged over a voxel that is larger than
      the volume's. It takes a matrix only, is the fastest and loads Numba. ``voxel_mm`` is another size to average
      over. With the `row_spans` of a mask, the rest is not computed.
    - ``linear`` does not average, and follows deformations.
    - ``nearest`` is for labels, and keeps their data type. A user's mask goes through `masks.to_grid` instead.

    Beyond the volume, the result is NaN, or 0 for ``nearest``. Without ``mean``, it may share the volume's memory.
    """
    if interpolation == "mean":
        return _averaged(volume, grid, transform, grid.spacing if voxel_mm is None else voxel_mm, spans)
    nearest = interpolation == "nearest"
    dtype = volume.array.dtype if nearest else np.dtype(np.float32)
    if transform is None:
        same = volume if grid_of(volume).matches(grid) else reorient(volume, grid.affine)
        if grid_of(same).matches(grid):
            return same.array.astype(dtype, copy=False)
        transform = np.eye(4)
    from ..itk import resampled  # A default synthesis need not wait for ITK to load.

    source = Volume(volume.array.astype(dtype, copy=False), volume.affine)
    return resampled(source, grid, transform, nearest, thread_count()).astype(dtype, copy=False)


def _averaged(
    volume: Volume, grid: Grid, matrix: np.ndarray | None, size: np.ndarray, spans: np.ndarray | None
) -> np.ndarray:
    from ..patches.interpolate import sample_affine
    from .halves import widened

    matrix = np.eye(4) if matrix is None else matrix
    if volume.array.dtype == np.float16:  # Convert only what is read.
        at = grid_of(volume).to_index(
            grid.padded(np.ceil(size / grid.spacing).astype(int)).corners() @ matrix[:3, :3].T + matrix[:3, 3]
        )
        last = np.array(volume.array.shape) - 1
        low, high = (np.clip(end, 0, last).astype(int) for end in (at.min(axis=0) - 1, at.max(axis=0) + 2))
        box = tuple(map(slice, low, high + 1))
        volume = Volume(widened(volume.array, box), grid_of(volume).crop(box).affine)
    to_index = np.linalg.inv(volume.affine) @ matrix @ grid.affine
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
    return Volume(resample(volume, small), small.affine, volume.name)


def cubic_spline(apart: np.ndarray) -> np.ndarray:
    """The weight of a cubic B-spline's control point at these distances, in spacings of its lattice."""
    return (np.maximum(2 - apart, 0) ** 3 - 4 * np.maximum(1 - apart, 0) ** 3) / 6
