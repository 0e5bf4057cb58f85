"""Rigid and affine registration by mutual information, for any two contrasts, with a check that it worked."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ..errors import AlignmentError
from ..metrics import similarity
from ..parallel import parallel_map
from ..preprocess.masks import dilated, voxels_in
from ..preprocess.resample import resample, thumbnail
from ..preprocess.scan import Scan
from ..volume import Volume, grid_of
from .descent import FEWEST_VOXELS, SAMPLES, Model, descend
from .fields import along_axes, gaussian
from .planar import flat_axis, register_slices
from .pose import find_poses

_LEAST_WITH_OUTLINE = 0.4
_LEAST_INSIDE = 0.15
"""Aligned heads of any two contrasts reach about 0.5 with their outline, and 0.2 inside even with a large tumour."""
_SURE_INSIDE, _OUTLINE_LOSS = 0.35, 0.95
_STRETCH_LIMITS = (0.5, 2.0)
_SHADING_MM = 20.0
_SLAB_SHARE, _MOST_FITS, _OTHER_SIZE = 0.45, 8, 2.5
_LEAST_MOVE_VOXELS = 0.2


@dataclass(frozen=True, eq=False)
class Alignment:
    """``matrix`` maps RAS points of the fixed scan to the moving one. ``score`` is their `similarity` under it."""

    matrix: np.ndarray
    score: float


def register_scans(fixed: Scan, moving: Scan, model: Model, moving_brain: np.ndarray | None = None) -> Alignment:
    """Align two scans; on the brain, if the moving one's is known. Raises `AlignmentError` if they do not match."""
    if (axis := flat_axis(fixed)) is not None and axis == flat_axis(moving):
        matrix, score = register_slices(fixed, moving, axis, model == "affine")
        if score < _LEAST_WITH_OUTLINE:
            raise _failure(fixed, moving, f"they are too unlike (similarity {score:.2f} of 1)")
        return Alignment(matrix, score)
    if axis is not None or flat_axis(moving) is not None:
        raise _failure(fixed, moving, "one is a single slice, which can only be aligned with a slice of the same plane")
    if moving.stripped and not fixed.stripped:
        # Samples come from the fixed scan, and must be able to stay inside the one that shows less.
        reverse = register_scans(moving, fixed, model)
        return Alignment(np.linalg.inv(reverse.matrix), reverse.score)
    size_mm = float(np.cbrt(1000 * _millilitres(moving)))
    voxel_mm = size_mm / 45
    (fixed_small, fixed_body), (moving_small, moving_body) = _both_shrunk(fixed, moving, voxel_mm)
    grid, known = grid_of(fixed_small), np.isfinite(fixed_small.array)
    margin = np.maximum(voxels_in(2 * voxel_mm, grid), 1)
    focus = moving_body if moving_brain is None else _shrunk_mask(moving_brain, moving.volume, moving_small)
    if min(np.count_nonzero(fixed_body & known), np.count_nonzero(focus)) < FEWEST_VOXELS:
        raise _failure(fixed, moving, "one of them shows too little anatomy")

    views = [(moving_small, moving_body)]
    if fixed.stripped and moving_brain is not None:
        views.append((Volume(np.where(focus, moving_small.array, 0), moving_small.affine), focus))
    around = dilated(fixed_body, margin) & known
    if fixed.stripped and not moving.stripped and moving_brain is None:
        around = fixed_body  # its outline would be matched with the scalp

    def fit(matrix: np.ndarray, view: int) -> tuple[Alignment, float]:
        """The alignment reached from a pose, and how good it is beside others."""
        shown = views[view][0]

        def focus_on_fixed() -> np.ndarray:
            return resample(Volume(focus, shown.affine), grid, matrix) > 0.5

        def inner_score() -> float:
            inside = ~dilated(~(focus_on_fixed() & fixed_body), 1)
            return similarity(fixed_small.array[inside], resample(shown, grid, matrix)[inside])

        # An outline that only one of the scans has, because only it is stripped, is kept out until the fit is close.
        same_outline = fixed.stripped == (moving.stripped or view == 1)
        before = 0.0, matrix
        # The first fit takes in the scalp, or bright fluid in one contrast may be matched with bright fat in another.
        for first_step, margins, rim in ((0.6, 3, 0), (0.2, 2, 1)):
            region = dilated(focus_on_fixed(), margins * margin) & around
            if fixed.stripped and not same_outline:
                region = dilated(fixed_body, rim) & known
                # Where fluid is bright, the dark outline is drawn past it to the skull, and the inside fits worse.
                before = (inner_score(), matrix) if rim else before
            with _naming(fixed, moving):
                matrix = descend(fixed_small, shown, region, matrix, model, first_step * voxel_mm)
        if before[0] and inner_score() < _OUTLINE_LOSS * before[0]:
            matrix, region = before[1], fixed_body & known
        if model == "rigid":
            matrix = _refined(fixed, moving, Volume(region, grid.affine), matrix, voxel_mm / 2)
        stretch = np.linalg.svd(matrix[:3, :3], compute_uv=False)
        if np.linalg.det(matrix) <= 0 or stretch.min() < _STRETCH_LIMITS[0] or stretch.max() > _STRETCH_LIMITS[1]:
            raise _failure(fixed, moving, f"the best fit stretches by {stretch.min():.2f} to {stretch.max():.2f}")
        outline, score = similarity(fixed_small.array[region], resample(shown, grid, matrix)[region]), inner_score()
        if outline < _LEAST_WITH_OUTLINE or score < _LEAST_INSIDE:
            raise _failure(fixed, moving, f"they are too unlike (similarity {min(outline, score):.2f} of 1)")
        return Alignment(matrix, score), outline + 2 * score

    # The pose with the most information is nearly always right for a whole head. For a slab, or after a poor fit,
    # several are fitted, and the best fit is taken.
    is_slab = np.ptp(np.argwhere(fixed_body) * grid.spacing, axis=0).min() < _SLAB_SHARE * size_mm
    fits, failures, tried = [], [], list[np.ndarray]()
    points = grid.to_world(np.argwhere(fixed_body)[::20])
    for many in (True,) if is_slab else (False, True):
        poses = [
            (information, matrix, n)
            for n, (view, body) in enumerate(views)
            for matrix, information in find_poses(
                fixed_small, view, (around, dilated(body, 2)), size_mm, model == "affine", many
            )
        ]
        for _, matrix, view in sorted(poses, key=lambda pose: -pose[0]):
            moved = points @ matrix[:3, :3].T + matrix[:3, 3]
            is_new = all(np.linalg.norm(moved - other, axis=1).mean() > 2 * voxel_mm for other in tried)
            if is_new and len(tried) < (_MOST_FITS if many else 1):
                tried.append(moved)
                try:
                    fits.append(fit(matrix, view))
                except AlignmentError as error:
                    failures.append(error)
        if fits and (many or fits[0][0].score > _SURE_INSIDE):
            return max(fits, key=lambda found: found[1])[0]
    sizes = _millilitres(fixed), _millilitres(moving)
    if fixed.stripped == moving.stripped and max(sizes) > _OTHER_SIZE * min(sizes):
        hint = f"; their sizes are {sizes[0]:.0f} and {sizes[1]:.0f} mL, so check the voxel size and the field of view"
        raise _failure(fixed, moving, failures[0]._cause + hint) from failures[0]
    raise failures[0]


def _refined(fixed: Scan, moving: Scan, region: Volume, start: np.ndarray, voxel_mm: float) -> np.ndarray:
    """Two scans of one person match in detail, so fit that too. A move too small to measure is taken as none."""
    (fixed_small, _), (moving_small, _) = _both_shrunk(fixed, moving, voxel_mm)
    grid = grid_of(fixed_small)
    inside = (resample(region, grid) > 0.5) & np.isfinite(fixed_small.array)
    with _naming(fixed, moving):
        matrix = descend(fixed_small, moving_small, inside, start, "rigid", 0.2 * voxel_mm, 2 * SAMPLES)
    points = grid.to_world(np.argwhere(inside)[::10])
    moves_mm = np.linalg.norm(points @ matrix[:3, :3].T + matrix[:3, 3] - points, axis=1)
    return np.eye(4) if moves_mm.mean() < _LEAST_MOVE_VOXELS * grid_of(moving.volume).spacing.min() else matrix


def _failure(fixed: Scan, moving: Scan, cause: str) -> AlignmentError:
    error = AlignmentError(f"{fixed.volume.name} could not be aligned with {moving.volume.name}: {cause}.")
    error._cause = cause
    return error


@contextmanager
def _naming(fixed: Scan, moving: Scan) -> Iterator[None]:
    try:
        yield
    except AlignmentError as error:
        raise _failure(fixed, moving, str(error)) from error


def _millilitres(scan: Scan) -> float:
    return np.count_nonzero(scan.foreground) * grid_of(scan.volume).voxel_ml


def _both_shrunk(fixed: Scan, moving: Scan, voxel_mm: float) -> list[tuple[Volume, np.ndarray]]:
    return parallel_map(lambda scan: _shrunk(scan, voxel_mm), (fixed, moving))


def _shrunk(scan: Scan, voxel_mm: float) -> tuple[Volume, np.ndarray]:
    """A thumbnail and its foreground. Outliers and slow shading are removed, as they would take up the histogram."""
    small = thumbnail(scan.volume, voxel_mm)
    body = _shrunk_mask(scan.foreground, scan.volume, small)
    body &= np.isfinite(small.array)
    if not body.any():
        return small, body
    low, high = np.nanpercentile(small.array, 1), np.percentile(small.array[body], 99.5)
    values = (np.clip(small.array, low, high) - low) / max(high - low, 1e-30)
    sigma = _SHADING_MM / grid_of(small).spacing
    # Weighing by intensity keeps dark bone and air out of the local level.
    weights = np.where(body, values, 0)
    squares, sums = along_axes([weights**2, weights], gaussian(weights.shape, sigma))
    return Volume(values * (sums + 2e-4) / (squares + 1e-4), small.affine), body


def _shrunk_mask(mask: np.ndarray, volume: Volume, small: Volume) -> np.ndarray:
    return resample(Volume(mask, volume.affine), grid_of(small), voxel_mm=np.zeros(3)) > 0.5
