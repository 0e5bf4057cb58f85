"""Where a scan shows the patient, where it is blank, and masks from users."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..io.storage import SpatialHeader
from ..volume import Grid, Volume, grid_of, reorient, require_3d
from .resample import resample

_PROBABILITY_LIMIT = 1.5
"""A floating-point mask that stays below this holds probabilities: interpolation can overshoot 1."""


def dilated(mask: np.ndarray, radius: int | np.ndarray) -> np.ndarray:
    """A mask of any dimension grown by a box of ``radius`` voxels."""
    return box_extreme(mask.astype(bool, copy=False), radius, np.logical_or)


def box_extreme(array: np.ndarray, radius: int | np.ndarray, keep: np.ufunc = np.maximum) -> np.ndarray:
    """The largest value, or what ``keep`` prefers, within a box around each voxel. Many times faster than SciPy."""
    result = array.copy()
    for axis, reach in enumerate(np.broadcast_to(radius, array.ndim).tolist()):
        done, leading = 0, (slice(None),) * axis
        while done < reach:
            step, before = min(done + 1, reach - done), result.copy()
            later, earlier = (*leading, slice(step, None)), (*leading, slice(-step))
            keep(result[later], before[earlier], out=result[later])
            keep(result[earlier], before[later], out=result[earlier])
            done += step
    return result


def sparse_centres(
    allowed: np.ndarray, origin: tuple[int, ...] | np.ndarray, patch: np.ndarray, one_in: int
) -> np.ndarray:
    """One in 1 to 4 of a mask's voxels, and those that none of their patches would cover.

    Patches overlap so much that little is lost. The centres lie on a lattice of the whole image,
    in which the mask's last three axes start at ``origin``.
    """
    if one_in == 1 or np.count_nonzero(patch[-3:]) < 3:
        return allowed
    k, j, i = np.ix_(*(np.arange(at, at + size) for at, size in zip(origin, allowed.shape[-3:], strict=True)))
    lattice = (k + j + i) % one_in == 1 if one_in < 4 else (k % 2 == j % 2) & (j % 2 == i % 2)
    return allowed & (lattice | ~dilated(lattice & allowed, patch))


def voxels_in(distance_mm: float, grid: Grid) -> np.ndarray:
    """The nearest whole number of voxels along each axis. A half goes down, whatever the header's rounding."""
    return np.floor(distance_mm / grid.spacing + 0.499).astype(int)


def blank_value(array: np.ndarray) -> float:
    """What software wrote where it erased the scan: the corners' value if it fills much of the array, or else 0."""
    corners = array[np.ix_([0, -1], [0, -1], [0, -1])]
    value = float(np.sort(corners, axis=None)[3])
    return value if np.count_nonzero(array == value) > 0.05 * array.size else 0.0


def blank_region(array: np.ndarray, blank: float) -> np.ndarray:
    """Solid blocks of the blank value: a stripped skull, or what lies beyond the field of view. Noise has none."""
    in_space = np.arange(array.ndim) >= array.ndim - 3
    return dilated(~dilated(array != blank, in_space), in_space)


def marked(array: np.ndarray) -> np.ndarray:
    """What a user's mask marks: labels above 0, or probabilities of at least a half."""
    return array >= 0.5 if array.dtype.kind == "f" and not (array >= _PROBABILITY_LIMIT).any() else array > 0


def to_grid(mask: Volume, grid: Grid) -> tuple[np.ndarray, int]:
    """A boolean mask on ``grid``, and how many of its voxels lie outside.

    A voxel is marked if its centre lies in the mask, or if it holds the centre of a piece of the mask no larger than
    itself. Otherwise a small lesion would vanish between thick slices.
    """
    if not grid_of(mask).matches(grid):
        mask = reorient(mask, grid.affine)
    if grid_of(mask).matches(grid):
        return mask.array, 0
    corner = np.rint(grid.to_index(mask.affine[:3, 3])).astype(int)
    k, j, i = (slice(max(at, 0), max(at + size, 0)) for at, size in zip(corner, mask.array.shape, strict=True))
    if grid.crop((k, j, i)).matches(grid_of(mask)):  # A part of the grid, as Slicer's segments are.
        inside = np.zeros(grid.shape, bool)
        inside[k, j, i] = mask.array
        return inside, 0
    inside, voxels = resample(mask, grid, None, "nearest").copy(), np.argwhere(mask.array)
    pieces = np.ceil(np.abs(np.linalg.solve(grid.affine, mask.affine)[:3, 2::-1]).max(axis=0) - 0.01).astype(int)
    for offset in (*(np.indices(pieces).reshape(3, -1).T + 0.5) / pieces - 0.5, np.zeros(3)):
        points = np.floor(grid.to_index(grid_of(mask).to_world(voxels + offset)) + 0.5).astype(np.int64)
        on_grid = ((points >= 0) & (points < grid.shape)).all(axis=1)
        inside[tuple(points[on_grid].T)] = True
    return inside, int((~on_grid).sum())


def fitted_to(mask: Volume, scan: Volume) -> tuple[Volume, list[str]]:
    """The mask as it belongs on a scan, and a warning if the two have the same size but lie in different places.

    A program that reads the other form of a NIfTI header saves a mask with that form. It fits voxel for voxel.
    """
    own, grid = grid_of(mask), grid_of(scan)
    if own.shape != grid.shape or own.matches(grid):
        return mask, []

    def places(volume: Volume) -> list[Grid]:
        other = header.other if (header := SpatialHeader.of(volume)) else None
        return [grid_of(volume), *([Grid(grid.shape, np.array(other))] if other else [])]

    if any(first.matches(second) for first in places(mask) for second in places(scan)):
        laid = f"{mask.name} fits {scan.name} by one of two positions in a header, and was laid on it voxel for voxel."
        return Volume(mask.array, scan.affine, mask.name), [laid]
    gap_mm = np.linalg.norm(own.corners() - grid.corners(), axis=1).max()
    return mask, [
        f"{mask.name} has the size of {scan.name}, but their headers put the same voxels up to {gap_mm:.1f} mm apart. "
        "The headers were followed. If the mask was meant voxel for voxel, give it the scan's header and run again."
    ]


def mask_on(mask: Volume, grid: Grid, scan_name: str = "the scan") -> np.ndarray:
    """A user's mask on a grid. It must not come out empty."""
    inside = marked(require_3d(mask).array)
    if not inside.any():
        raise InputError(f"The mask {mask.name} is empty.")
    inside = to_grid(Volume(inside, mask.affine), grid)[0]
    if not inside.any():
        raise InputError(f"The mask {mask.name} does not overlap {scan_name}.")
    return inside


def hidden_under(volume: Volume, lesions: Volume) -> Volume:
    """A 3D scan with no data (NaN) under a mask, which may lie on any grid."""
    inside = to_grid(Volume(marked(require_3d(lesions).array), lesions.affine), grid_of(require_3d(volume)))[0]
    return Volume(np.where(inside, np.float32(np.nan), volume.array), volume.affine, volume.name, volume.metadata)
