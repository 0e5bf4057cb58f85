"""Volumes and matrices to and from SimpleITK, which works in LPS where the rest of the package uses RAS."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk

from .volume import Grid, Volume, grid_of

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def geometry_of(grid: Grid) -> tuple[list[float], list[float], list[float]]:
    """ITK's origin, spacing and direction."""
    lps, spacing = RAS_TO_LPS @ grid.affine, grid.spacing[::-1]
    return lps[:3, 3].tolist(), spacing.tolist(), (lps[:3, :3] / spacing).ravel().tolist()


def to_image(volume: Volume) -> sitk.Image:
    array = volume.array.astype(np.uint8) if volume.array.dtype == bool else volume.array
    return _placed(sitk.GetImageFromArray(array, isVector=False), grid_of(volume))


def to_field(lps_mm: np.ndarray, grid: Grid) -> sitk.Image:
    """The image of a (k, j, i, 3) displacement field."""
    return _placed(sitk.GetImageFromArray(lps_mm.astype(np.float64, copy=False), isVector=True), grid)


def _placed(image: sitk.Image, grid: Grid) -> sitk.Image:
    origin, spacing, direction = geometry_of(grid)
    image.SetOrigin(origin)
    image.SetSpacing(spacing)
    image.SetDirection(direction)
    return image


def from_image(image: sitk.Image) -> Volume:
    lps = np.eye(4)
    lps[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    lps[:3, 3] = image.GetOrigin()
    return Volume(sitk.GetArrayFromImage(image), RAS_TO_LPS @ lps)


def to_transform(matrix: np.ndarray) -> sitk.AffineTransform:
    """The transform of a 4x4 RAS matrix."""
    lps = RAS_TO_LPS @ matrix @ RAS_TO_LPS
    return sitk.AffineTransform(lps[:3, :3].ravel().tolist(), lps[:3, 3].tolist())


def resampled(
    volume: Volume, grid: Grid, transform: np.ndarray | sitk.Transform, nearest: bool, threads: int
) -> np.ndarray:
    """Linear, and NaN beyond the volume; or the nearest voxel, and 0."""
    resampler, (origin, spacing, direction) = sitk.ResampleImageFilter(), geometry_of(grid)
    resampler.SetNumberOfThreads(threads)
    resampler.SetSize(grid.shape[::-1])
    resampler.SetOutputOrigin(origin)
    resampler.SetOutputSpacing(spacing)
    resampler.SetOutputDirection(direction)
    resampler.SetTransform(to_transform(transform) if isinstance(transform, np.ndarray) else transform)
    resampler.SetInterpolator(sitk.sitkNearestNeighbor if nearest else sitk.sitkLinear)
    resampler.SetDefaultPixelValue(0.0 if nearest else np.nan)
    return sitk.GetArrayFromImage(resampler.Execute(to_image(volume)))
