"""How well the atlases' patches rebuild the input itself: one check for all that can be wrong with a scan."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..alignment.fields import along_axes, gaussian
from ..metrics import correlation
from ..parallel import parallel_map
from ..patches.interpolate import box_mean
from ..patches.search import search, triple, window_offsets
from ..preprocess.masks import box_extreme, dilated
from ..preprocess.resample import coarser, resample
from ..volume import Grid, Volume, bounding_box, grid_of

_PLANES, _WINDOW, _MOST_ATLASES, _BEST, _FEWEST_VOXELS = 4, 2, 20, 3, 500
_POOR, _MANY_VOXELS = 0.91, 6500
_USUAL_ATLASES, _LEAST_DETAIL, _MOST_UNEVEN = 8, 0.8, 1.4
"""A scan's traits are measured as multiples of the median of this many atlases."""


def rebuild_score(
    scan: Volume, region: np.ndarray, atlases: Sequence[tuple[Volume, np.ndarray]], voxel_mm: float
) -> float | None:
    """The agreement, up to 1, of a scan with what the best patches of the atlases make of it, on a few planes.

    ``atlases`` are scans of its contrast, each with the matrix that maps the scan's points to it.
    """
    whole = grid_of(scan)
    grid = whole.crop(bounding_box(region))
    grid = coarser(grid, np.clip(voxel_mm / grid.spacing, 1, grid.shape))
    inside = resample(Volume(region, scan.affine), grid, voxel_mm=np.zeros(3)) > 0.5
    patch = (np.array(whole.shape) > 1).astype(int)
    inside = ~dilated(~inside, patch)  # Masks and skull stripping differ at the rim.
    used = np.flatnonzero(inside.any(axis=(1, 2)))
    if not len(used):
        return None
    offsets, reach = window_offsets(_WINDOW * patch), (_WINDOW + 1) * patch
    planes = np.unique(used[(np.arange(1, _PLANES + 1) * len(used)) // (_PLANES + 1)])
    slabs: list[Grid] = [grid.crop((slice(k, k + 1), slice(None), slice(None))).padded(reach) for k in planes]
    centres = np.concatenate([np.pad(inside[k : k + 1], np.transpose([reach, reach])) for k in planes])

    def sampled(placed: tuple[Volume, np.ndarray]) -> np.ndarray:
        image = np.concatenate([resample(placed[0], slab, placed[1]) for slab in slabs])
        known = image[centres][np.isfinite(image[centres])]
        return (image - known.mean()) / (known.std() or np.float32(1)) if known.size else image

    own, *others = parallel_map(sampled, [(scan, np.eye(4)), *atlases[:_MOST_ATLASES]])
    centres &= np.isfinite(own)
    if np.count_nonzero(centres) < _FEWEST_VOXELS:
        return None
    stack, voxels = np.array(others), np.argwhere(centres)
    matches = search(own[np.newaxis], stack[:, np.newaxis], centres, patch, offsets)
    best = np.argsort(matches.cost[:, 0], axis=0, kind="stable")[:_BEST]
    chosen = np.take_along_axis(matches.offset[:, 0], best, 0)
    at = np.moveaxis(voxels + offsets[chosen], -1, 0)
    rebuilt = np.full(own.shape, np.nan, np.float32)
    rebuilt[centres] = np.where(chosen >= 0, stack[(best, *at)], np.nan).mean(axis=0)

    return max(correlation(own[centres], rebuilt[centres]), 0.0) * _plausibility(own, others, centres, patch)


def _plausibility(own: np.ndarray, others: Sequence[np.ndarray], centres: np.ndarray, patch: np.ndarray) -> float:
    """Below 1 for faults that small patches can copy: blur, and ripples or blotches where tissue should be even."""

    blur = gaussian(own.shape, np.maximum(0.7 * patch, 0.01))

    def patch_mean(image: np.ndarray) -> np.ndarray:
        box_mean(image, triple(patch), out := np.empty_like(image))
        return out

    def traits(image: np.ndarray) -> tuple[float, float, float, float]:
        known = centres & np.isfinite(image)
        if not known.any():
            return (np.nan,) * 4
        image = np.nan_to_num(image)
        smooth = along_axes([image], blur)[0]
        variance = patch_mean(smooth**2) - patch_mean(smooth) ** 2
        spread, values = np.sqrt(variance[known].clip(1e-12)), smooth[known]
        calmest, calm, lively = np.percentile(spread, (3, 10, 60))
        low, middle, high = np.percentile(values, (25, 50, 75))
        tops = box_extreme(np.where(known, smooth, low), np.array([0, 4, 4]))[known][values >= middle]
        blotches = np.subtract(*np.percentile(tops, (90, 10))) / (high - low or 1)
        sharpness = (image - patch_mean(image))[known].std()
        return float(sharpness), calmest / lively, blotches, np.median(values[spread <= calm]) - middle

    found, *theirs = parallel_map(traits, [own, *others[:_USUAL_ATLASES]])
    usual = np.nanmedian(theirs, axis=0)
    sharpness, ripples, blotches = np.divide(found[:3], np.where(usual[:3] > 0, usual[:3], np.nan))
    # The local top of the intensities is level only where the even tissue is the bright one, as on a T1.
    uneven = np.fmax(ripples, blotches if usual[3] > 0 and len(theirs) == _USUAL_ATLASES else 0)
    uneven *= patch.all() and np.count_nonzero(centres) > _MANY_VOXELS  # A slice or a crop is uneven by chance.
    return float(np.sqrt(np.fmin(sharpness / _LEAST_DETAIL, 1) * _MOST_UNEVEN / np.fmax(uneven, _MOST_UNEVEN)))


def rebuild_messages(score: float | None) -> tuple[list[str], list[str]]:
    """The warning and the note for a score."""
    if score is None:
        return [], ["How well the atlases rebuild the input could not be measured."]
    figure = f"The atlases rebuild the input with a score of {score:.2f}, where 1 is perfect."
    if score >= _POOR:
        return [], [figure]
    advice = "Look for noise, blur, artefacts, disease or another kind of scan, and check the result by eye."
    return [f"{figure} Below {_POOR} the result is less reliable. {advice}"], []
