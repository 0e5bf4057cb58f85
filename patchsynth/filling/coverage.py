"""Finding lesions that their mask covers only in part. Slicer's process imports this.

A fill continues whatever borders on the mask, so such a lesion is rebuilt from its uncovered part and stays visible.
This check reads the voxels under the mask, but it only warns: the fill does not depend on it.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..preprocess.masks import dilated
from ..volume import Grid, bounding_box
from .edits import TOUCHING

_AROUND_MM = 5.0
_STANDS_OUT = 2.0  # In robust standard deviations of the surrounding tissue.
_ALIKE = 0.4  # A voxel looks like the lesion if it is within this share of the lesion's contrast.
_COMMON = 0.1  # If more of the surroundings look like it, it may as well be cortex or a ventricle.
_OPEN_SHARE, _FEWEST_VOXELS = 0.6, 5
_FLAT_WIDTH = 3.0  # A mask on one slice that is this many slices wide is suspect, so less evidence will do.
_SIDES = (("left", "right"), ("back", "front"), ("bottom", "top"))


def coverage_warnings(image: np.ndarray, lesions: np.ndarray, grid: Grid) -> list[str]:
    """A warning that names the largest of the lesions that continue beyond their mask, if there are any."""
    if not lesions.any():
        return []
    box = bounding_box(lesions, np.maximum(np.rint(_AROUND_MM / grid.spacing), 2).astype(int))
    image, lesions, grid = image[box], lesions[box], grid.crop(box)
    labels = ndimage.label(lesions, TOUCHING)[0]
    if not (sides := open_sides(image, lesions, labels, grid)):
        return []
    sizes = np.bincount(labels[lesions])
    largest = max(sides, key=lambda label: sizes[label])
    position = ", ".join(str(round(mm)) for mm in grid.to_world(np.argwhere(labels == largest).mean(axis=0)))
    others = f" So do {len(sides) - 1} more." if len(sides) > 2 else " So does one more." * (len(sides) - 1)
    return [
        f"the lesion at RAS {position} seems to continue beyond its mask ({', '.join(sides[largest])}), and may stay "
        f"visible.{others} Check the neighbouring slices, and mask all of it."
    ]


def open_sides(image: np.ndarray, lesions: np.ndarray, labels: np.ndarray, grid: Grid) -> dict[int, tuple[str, ...]]:
    """For each lesion of ``labels`` that continues beyond the mask ``lesions``, the patient's sides where it does."""
    reach, found = np.maximum(np.rint(_AROUND_MM / grid.spacing), 2).astype(int), {}
    for label, tight in enumerate(ndimage.find_objects(labels), 1):
        if np.prod([part.stop - part.start for part in tight]) < _FEWEST_VOXELS:
            continue
        box = tuple(slice(max(part.start - n, 0), part.stop + n) for part, n in zip(tight, reach, strict=True))
        if steps := _open_steps(image[box].astype(np.float32), labels[box] == label, ~lesions[box], reach, grid):
            found[label] = tuple(dict.fromkeys(_side(grid, axis, sign) for axis, sign in steps))
    return found


def _open_steps(
    image: np.ndarray, own: np.ndarray, unmasked: np.ndarray, reach: np.ndarray, grid: Grid
) -> list[tuple[int, int]]:
    """The array axes and signs along which most of a lesion is followed by unmasked voxels that look like it."""
    around = image[dilated(own, reach) & unmasked & np.isfinite(image)]
    inside = image[own & np.isfinite(image)]
    if around.size == 0 or inside.size < _FEWEST_VOXELS:
        return []
    level = np.median(around)
    spread = 1.4826 * np.median(np.abs(around - level))
    contrast = max(np.percentile(inside, [10, 90]) - level, key=abs)
    if abs(contrast) <= _STANDS_OUT * spread:
        return []
    share = (image - level) / contrast
    distinct = np.mean((around - level) / contrast > 1 - _ALIKE) <= _COMMON
    lesion, steps = own & (share > 1 - _ALIKE), []
    for axis in range(3):
        voxels = np.count_nonzero(own.any(axis=axis))
        width_mm = np.sqrt(voxels * np.prod(grid.spacing) / grid.spacing[axis])
        flat = np.ptp(np.nonzero(own)[axis]) == 0 and width_mm >= _FLAT_WIDTH * grid.spacing[axis]
        if not (flat or distinct):
            continue
        alike = unmasked & (share > 0.5 if flat else np.abs(share - 1) < _ALIKE)
        rows, beyond = np.moveaxis(lesion, axis, 0), np.moveaxis(alike, axis, 0)
        needed = max((0.5 if flat else _OPEN_SHARE) * np.count_nonzero(rows.any(axis=0)), _FEWEST_VOXELS)
        for sign, exits in ((1, rows[:-1] & beyond[1:]), (-1, rows[1:] & beyond[:-1])):
            if np.count_nonzero(exits.any(axis=0)) >= needed:
                steps.append((axis, sign))
    return steps


def _side(grid: Grid, axis: int, sign: int) -> str:
    direction = sign * grid.affine[:3, 2 - axis]
    nearest = int(np.abs(direction).argmax())
    return _SIDES[nearest][int(direction[nearest] > 0)]
