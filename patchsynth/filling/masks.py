"""From the mask that a user has to the voxels that are filled. Slicer's process imports this."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..preprocess.masks import fitted_to, marked, to_grid
from ..volume import Grid, Volume, bounding_box, grid_of
from .growth import with_rims
from .options import FillOptions

_IMPLAUSIBLE_ML = 500
"""Above the heaviest lesion loads and the largest tumours, and well below a brain."""


def lesion_mask(
    mask: Volume, image: Volume, options: FillOptions, transform: np.ndarray | None = None
) -> tuple[np.ndarray, list[str]]:
    """The voxels of ``image`` to fill, as (frames, k, j, i), and warnings. ``transform`` maps the image to the mask."""
    frames, grid = image.array.shape[:-3], grid_of(image)
    mask, warnings = fitted_to(mask, image) if transform is None else (mask, [])
    marked = marked_voxels(mask, options)
    order: np.ndarray = np.arange(np.prod(marked.shape[:-3], dtype=int)).reshape(marked.shape[:-3])
    try:
        order = (order if order.size == np.prod(frames) else np.broadcast_to(order, frames)).ravel()
    except ValueError:
        raise InputError(
            f"{mask.name} holds {order.size} masks, but {image.name} holds {int(np.prod(frames))} volumes. "
            "Give one mask for all volumes, or one for each."
        ) from None
    affine = mask.affine if transform is None else np.linalg.inv(transform) @ mask.affine
    moved = [to_grid(Volume(frame, affine), grid) for frame in marked.reshape(-1, *marked.shape[-3:])]
    lost = sum(outside for _, outside in moved)
    if not any(lesion.any() for lesion, _ in moved):
        if lost:
            raise InputError(f"The lesions of {mask.name} lie wholly outside {image.name}. Do they belong together?")
        warnings.append(f"{mask.name} marks no voxel, so {image.name} is unchanged.")
    elif lost:
        warnings.append(f"{lost} voxels of {mask.name} lie outside {image.name} and were left out.")
    if (most_ml := max(np.count_nonzero(lesion) for lesion, _ in moved) * grid.voxel_ml) > _IMPLAUSIBLE_ML:
        warnings.append(f"{mask.name} marks {most_ml:.0f} mL as lesion. Check that it is not a brain mask or a scan.")
    scans = image.array.reshape(-1, *grid.shape)
    return np.array([grown(moved[n][0], scan, grid, options) for n, scan in zip(order, scans, strict=True)]), warnings


def grown(lesions: np.ndarray, image: np.ndarray, grid: Grid, options: FillOptions) -> np.ndarray:
    """A 3D mask with the margin that the options ask for."""
    lesions = dilate(lesions, grid.spacing, options.dilation_mm)
    return with_rims(image, lesions, grid.spacing) if options.grow_mask else lesions


def marked_voxels(mask: Volume, options: FillOptions) -> np.ndarray:
    """The lesions of a binary, labelled or probability mask, on its own grid."""
    array = mask.array
    if options.label:
        if options.mask_threshold is not None:
            raise InputError("Give either labels or a mask threshold, not both.")
        return np.isin(np.rint(array) if array.dtype.kind == "f" else array, options.label)
    if options.mask_threshold is not None:
        return array >= options.mask_threshold
    return marked(array)


def dilate(lesion: np.ndarray, spacing: np.ndarray, distance_mm: float) -> np.ndarray:
    """The voxels within a distance of a 3D mask."""
    if distance_mm == 0 or not lesion.any():
        return lesion
    distance_mm *= 1.001  # Spacings are rounded in files.
    radii, grown = (distance_mm / spacing).astype(int), np.zeros(lesion.shape, bool)
    box = bounding_box(lesion, radii)
    if np.count_nonzero(lesion) * np.prod(2 * radii + 1) > 10 * lesion[box].size:
        grown[box] = ndimage.distance_transform_edt(~lesion[box], sampling=spacing) <= distance_mm
        return grown
    # Scattered lesions are quicker to stamp. A step past the edge is cut short, and so stays within the distance.
    steps, points = np.indices(2 * radii + 1).reshape(3, -1).T - radii, np.array(np.nonzero(lesion[box]))
    last = np.array(lesion[box].shape)[:, np.newaxis] - 1
    for step in steps[np.linalg.norm(steps * spacing, axis=1) <= distance_mm]:
        grown[box][tuple(np.clip(points + step[:, np.newaxis], 0, last))] = True
    return grown
