"""Bringing a volume to another grid."""

from __future__ import annotations

from typing import Literal

import numpy as np
import SimpleITK as sitk

from ..itk import geometry_of, to_image, to_transform
from ..volume import Grid, Volume, grid_of, reorient

_INTERPOLATORS = {"nearest": sitk.sitkNearestNeighbor, "linear": sitk.sitkLinear, "cubic": sitk.sitkBSpline}


def resample(
    volume: Volume,
    grid: Grid,
    transform: np.ndarray | sitk.Transform | None = None,
    interpolation: Literal["nearest", "linear", "cubic"] = "linear",
    outside: float = 0.0,
) -> Volume:
    """A 3D volume on ``grid``. ``transform`` (a RAS matrix, or ITK's) maps points of the grid to the volume.

    Nearest keeps the data type; the others give float32. If the grids hold the same voxels, in any axis order,
    nothing is interpolated and the result may share memory with ``volume``.
    """
    dtype = volume.array.dtype if interpolation == "nearest" else np.dtype(np.float32)
    if transform is None:
        same = volume if grid_of(volume).matches(grid) else reorient(volume, grid.affine)
        if grid_of(same).matches(grid):
            return Volume(same.array.astype(dtype, copy=False), grid.affine, volume.name, volume.metadata)
        transform = np.eye(4)
    if isinstance(transform, np.ndarray):
        transform = to_transform(transform)
    source = to_image(Volume(volume.array.astype(dtype, copy=False), volume.affine))
    image = sitk.Resample(
        source, grid.shape[::-1], transform, _INTERPOLATORS[interpolation], *geometry_of(grid), outside
    )
    return Volume(sitk.GetArrayFromImage(image).astype(dtype, copy=False), grid.affine, volume.name, volume.metadata)
