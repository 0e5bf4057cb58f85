"""Two scans, aligned affinely and made ready to be compared."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import AlignmentError
from ..preprocess.bias import correct_bias
from ..preprocess.masks import dilated, voxels_in
from ..preprocess.resample import resample
from ..preprocess.scan import Scan
from ..progress import Progress
from ..volume import Grid, Volume, bounding_box, crop, grid_of
from .affine import register_scans
from .deform import SHORTEST_AXIS, deform
from .fields import jacobian_determinant
from .options import RegistrationOptions

_MARGIN_MM = 4.0
_FADE_MM = 16.0
"""The deformation fades to 0 over at least this distance beyond the box where it was fitted."""
_FOLDED_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class Pair:
    """``focus`` is the part of the fixed scan to match, and ``matrix`` maps its RAS points to the moving scan."""

    fixed: Scan
    moving: Scan
    focus: np.ndarray
    matrix: np.ndarray


def align_pair(fixed: Scan, moving: Scan, brain: np.ndarray | None, mask: np.ndarray | None = None) -> Pair:
    """The affine part, fitted on the brain if that is known on either side."""
    brain = fixed.foreground if fixed.stripped else brain
    matrix = None
    if brain is not None:
        with suppress(AlignmentError):
            matrix = np.linalg.inv(register_scans(moving, fixed, "affine", brain).matrix)
    if matrix is None:
        matrix = register_scans(fixed, moving, "affine", moving.foreground if moving.stripped else None).matrix
    if brain is None and moving.stripped:
        brain = resample(Volume(moving.foreground, moving.volume.affine), grid_of(fixed.volume), matrix) > 0.5
    return Pair(fixed, moving, next(m for m in (mask, brain, fixed.foreground) if m is not None), matrix)


def without_bias(pair: Pair, fixed: bool, moving: bool) -> Pair:
    """The pair with N4 applied to the scans named. Mutual information needs that; local correlation does not."""

    def corrected(scan: Scan, matrix: np.ndarray) -> Scan:
        region = resample(Volume(pair.focus, pair.fixed.volume.affine), grid_of(scan.volume), matrix) > 0.5
        return Scan(correct_bias(scan.volume, region), scan.foreground, scan.stripped)

    return Pair(
        corrected(pair.fixed, np.eye(4)) if fixed else pair.fixed,
        corrected(pair.moving, np.linalg.inv(pair.matrix)) if moving else pair.moving,
        pair.focus,
        pair.matrix,
    )


def deform_pair(pair: Pair, options: RegistrationOptions, progress: Progress) -> tuple[Volume, tuple[str, ...]]:
    """The displacement that matches the moving scan to the fixed one, and any warnings."""
    fixed, moving, grid = pair.fixed, pair.moving, grid_of(pair.fixed.volume)
    image, other = fixed.volume.array, moving.volume
    # An erased background is an outline to match only if both scans have one.
    if fixed.stripped:
        image = np.where(fixed.foreground | np.isnan(image), image, 0 if moving.stripped else np.nan)
    elif moving.stripped:
        other = Volume(np.where(moving.foreground, other.array, np.nan), other.affine)
    near = dilated(pair.focus, np.maximum(voxels_in(_MARGIN_MM, grid), 1))
    focused = Volume(np.where(near, image, np.nan).astype(np.float32), grid.affine)
    box = bounding_box(near, SHORTEST_AXIS // 2)
    field, field_grid = deform(crop(focused, box), other, pair.matrix, options, progress)

    inside = resample(Volume(pair.focus, grid.affine), field_grid) > 0.5
    folded, warnings = np.count_nonzero(jacobian_determinant(field)[inside] <= 0), []
    if folded > _FOLDED_SHARE * np.count_nonzero(inside):
        setting = "smoothing_mm" if options.model == "diffeomorphic" else "control_spacing_mm"
        warnings.append(
            f"The deformation folds over itself in {folded * field_grid.voxel_ml:.1f} mL. Check it by eye, "
            f"or raise {setting}."
        )
    return displacement_of(field, field_grid), tuple(warnings)


def displacement_of(field: np.ndarray, grid: Grid) -> Volume:
    """The field in RAS millimetres, ramped down to 0 around it, so that every program continues it alike."""
    faces = np.array([np.abs(np.take(field[axis], [0, -1], axis)).max() for axis in range(3)])
    margins = np.ceil(np.maximum(_FADE_MM / grid.spacing, 2 * faces)).astype(int)
    field = np.pad(field, [(0, 0), *((margin, margin) for margin in margins)], "linear_ramp")
    affine = grid.padded(margins).affine
    return Volume(np.tensordot(affine[:3, 2::-1].astype(np.float32), field, 1), affine, "displacement")
