"""Deformable registration of two scans of one contrast, by SimpleITK's demons, from coarse to fine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

from ..itk import geometry_of, to_field, to_image, to_transform
from ..preprocess.intensity import landmarks, match_histogram
from ..preprocess.resample import coarser, resample
from ..volume import Grid, Volume, grid_of

_SHORTEST_AXIS = 4
"""ITK's filters need a few voxels along each axis."""
_FEWEST_VOXELS = 2000
"""A coarser level than this is skipped: it has too little anatomy to go by."""
_STEP_VOXELS = 2.0
_NOISE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Deformation:
    """Maps a point p of the fixed scan to ``matrix (p + field(p))`` in the moving one.

    ``field`` is (k, j, i, 3) on ``grid``, in LPS millimetres as ITK has it, and counts as 0 beyond that grid.
    """

    matrix: np.ndarray
    field: np.ndarray
    grid: Grid

    def transform(self) -> sitk.Transform:
        field = sitk.DisplacementFieldTransform(to_field(self.field, self.grid))
        return sitk.CompositeTransform([to_transform(self.matrix), field])

    def field_on(self, grid: Grid) -> np.ndarray:
        """The field on another grid, continued past its own edge."""
        return sitk.GetArrayFromImage(_field_on(to_field(self.field, self.grid), grid))


def register_deformable(
    fixed: Volume,
    moving: Volume,
    matrix: np.ndarray,
    *,
    voxel_mm: float,
    iterations: Sequence[int] = (30, 30, 5),
    smoothing: float = 1.5,
    local_radius: float = 0.0,
) -> Deformation:
    """Refine the affine ``matrix``, which maps RAS points of ``fixed`` to ``moving``, over the whole of ``fixed``.

    Parameters
    ----------
    fixed, moving
        Their intensity scales may differ. Where either is NaN nothing pulls, so crop or blank ``fixed`` to focus.
    voxel_mm
        The voxel size of the last level. Each level before it has voxels twice as large.
    iterations
        Of each level, the coarsest first.
    smoothing
        The standard deviation of the Gaussian that smooths the field after each step, in voxels of the level.
    local_radius
        If positive, intensities are standardised within a Gaussian of this many voxels, which makes the
        demons' squared difference a local correlation.
    """
    own = grid_of(fixed)
    grids = [_level(own, voxel_mm * 2**level) for level in reversed(range(len(iterations)))]
    field = None
    for grid, count in zip(grids, iterations, strict=True):
        too_small = np.prod(grid.shape) < _FEWEST_VOXELS and grid is not grids[-1]
        pair = _comparable(resample(fixed, grid), resample(moving, grid, matrix), local_radius) if count else None
        if pair is None or too_small or min(grid.shape) < _SHORTEST_AXIS:
            continue
        demons = sitk.FastSymmetricForcesDemonsRegistrationFilter()
        demons.SetNumberOfWorkUnits(1)
        demons.SetNumberOfIterations(count)
        demons.SetMaximumRMSError(0.0)
        demons.SetMaximumUpdateStepLength(_STEP_VOXELS)
        demons.SetStandardDeviations((smoothing * grid.spacing.min() / grid.spacing[::-1]).tolist())
        images = [to_image(Volume(array, grid.affine)) for array in pair]
        field = demons.Execute(*images) if field is None else demons.Execute(*images, _field_on(field, grid))
    last = grids[-1]
    if field is None:
        return Deformation(matrix, np.zeros((*last.shape, 3), np.float32), last)
    return Deformation(matrix, sitk.GetArrayFromImage(_field_on(field, last)).astype(np.float32), last)


def _level(grid: Grid, voxel_mm: float) -> Grid:
    largest = np.maximum(np.array(grid.shape) / _SHORTEST_AXIS, 1)
    factor = np.clip(voxel_mm / grid.spacing, 1, largest)
    return coarser(grid, np.where(factor < 1.1, 1.0, factor))


def _field_on(field: sitk.Image, grid: Grid) -> sitk.Image:
    size, identity = grid.shape[::-1], sitk.Transform()
    return sitk.Resample(field, size, identity, sitk.sitkLinear, *geometry_of(grid), 0.0, field.GetPixelID(), True)


def _comparable(fixed: np.ndarray, moving: np.ndarray, local_radius: float) -> list[np.ndarray] | None:
    """Both images on one scale, and 0 wherever either has no data. None if there is nothing to compare."""
    known = np.isfinite(fixed) & np.isfinite(moving)
    if not known.any() or np.ptp(fixed[known]) == 0 or np.ptp(moving[known]) == 0:
        return None
    moving = match_histogram(moving, landmarks(moving[known][::3]), landmarks(fixed[known][::3]))
    pair = [np.where(known, (a - a[known].mean()) / a[known].std(), 0).astype(np.float32) for a in (fixed, moving)]
    if not local_radius:
        return pair

    def blurred(image: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(image, local_radius, mode="nearest", truncate=2.5)

    weight = blurred(known.astype(np.float32)) + 1e-6
    centred = [(image - blurred(image) / weight) * known for image in pair]
    return [image / np.sqrt(blurred(image * image) / weight + _NOISE_SHARE) for image in centred]
