"""The other hemisphere, laid over a large lesion to give it a cortex, sulci and nuclei."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..alignment.affine import register_scans
from ..alignment.deform import SHORTEST_AXIS, deform
from ..alignment.options import RegistrationOptions
from ..alignment.pair import displacement_of
from ..alignment.transform import itk_transform
from ..errors import PatchSynthError
from ..preprocess.foreground import foreground_mask
from ..preprocess.resample import resample, thumbnail
from ..preprocess.scan import Scan
from ..progress import Progress
from ..volume import Volume, grid_of

_FLIP = np.diag([-1.0, 1.0, 1.0, 1.0])
_PLANE_VOXEL_MM, _FIT_VOXEL_MM, _DEFORMATION = 3.0, 1.5, RegistrationOptions()
_SEAM_MM, _TRUSTED_MM, _REACH_MM, _INTERPOLATION_BLUR = (1.0, 5.0), 6.0, 3.0, 0.1


def reflection_of(healthy: Volume) -> np.ndarray | None:
    """The RAS matrix that takes a head to its other side, however it is tilted; None if it has no such symmetry."""
    if min(healthy.array.shape) < SHORTEST_AXIS:
        return None
    small = thumbnail(healthy, _PLANE_VOXEL_MM)
    try:
        scan = Scan(small, foreground_mask(small) & np.isfinite(small.array), stripped=False)
        flipped = Scan(Volume(small.array, _FLIP @ small.affine), scan.foreground, stripped=False)
        return _FLIP @ register_scans(scan, flipped, "rigid").matrix
    except PatchSynthError:
        return None


def with_other_side(
    filled: Volume, lesion: np.ndarray, outside: np.ndarray, scans: tuple[Volume, Volume], reflection: np.ndarray
) -> tuple[np.ndarray, float]:
    """The lesion's values with the other side blended in, and the share of the lesion that the other side shows.

    ``filled`` is a patch fill, which continues the anatomy well for a few millimetres and no further. The other side is
    deformed to fit that rim and the tissue around, and takes over within it. ``scans`` are the whole image with NaN in
    all lesions, and the same with NaN in an erased background too. ``outside`` is that background in ``filled``.
    """
    grid, (healthy, tissue) = grid_of(filled), scans
    depth = ndimage.distance_transform_edt(lesion | outside, grid.spacing)
    trusted = Volume(np.where(lesion & (depth > _TRUSTED_MM), np.float32(np.nan), filled.array), filled.affine)
    field = deform(thumbnail(trusted, _FIT_VOXEL_MM), healthy, reflection, _DEFORMATION, Progress())
    other = resample(tissue, grid, itk_transform(reflection, displacement_of(*field)), "linear")
    shown, own = np.isfinite(other), filled.array
    if not shown[lesion].any():
        return own[lesion], 0.0
    gap_mm, nearest = ndimage.distance_transform_edt(~shown, grid.spacing, return_indices=True)
    other = other[tuple(nearest)]
    other -= _INTERPOLATION_BLUR * ndimage.laplace(other)
    # A bias field makes one side brighter.
    around = shown & ~lesion & ~outside & np.isfinite(own)
    if around.any() and min(levels := (np.median(own[around]), np.median(other[around]))) > 0:
        other *= levels[0] / levels[1]
    weight = np.interp(depth, _SEAM_MM, (0, 1)) * np.interp(gap_mm, (_REACH_MM / 2, _REACH_MM), (1, 0))
    values = np.where(np.isnan(own), other, own + weight * (other - own))[lesion]
    return values.clip(np.nanmin(tissue.array), np.nanmax(tissue.array)), float(np.mean(gap_mm[lesion] < _REACH_MM))
