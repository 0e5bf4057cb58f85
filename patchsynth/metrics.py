"""How well two images agree. NaN means "no data"."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import numpy as np

from .errors import InputError
from .volume import bounding_box

SCORES = ("correlation", "SNR (dB)", "PSNR (dB)", "SSIM")
_SSIM_SIGMA = 1.5
_FEWEST_VOXELS = 50


def image_scores(estimate: np.ndarray, truth: np.ndarray, mask: np.ndarray) -> dict[str, float]:
    """Each of `SCORES`, over the voxels of ``mask`` that both images have."""
    mask = mask & np.isfinite(estimate) & np.isfinite(truth)
    if not mask.any():
        raise InputError("The two scans have no voxel in common, so they cannot be compared.")
    pair = estimate[mask], truth[mask]
    return dict(zip(SCORES, (correlation(*pair), snr(*pair), psnr(*pair), ssim(estimate, truth, mask)), strict=True))


def rmse(estimate: np.ndarray, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.subtract(estimate, truth, dtype=np.float64) ** 2)))


def snr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """10 log10(sum truth^2 / sum error^2)."""
    return _decibels(rmse(np.zeros(1), truth), rmse(estimate, truth))


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    """20 log10(range / RMSE), with the range of `_range`."""
    return _decibels(_range(truth), rmse(estimate, truth))


def _range(truth: np.ndarray) -> float:
    """From 0, or from the least value if that is negative, to the greatest."""
    return float(truth.max()) - min(float(truth.min()), 0.0)


def _decibels(signal: float, error: float) -> float:
    with np.errstate(divide="ignore"):
        return float(20 * np.log10(signal / error)) if error else np.inf


def ssim(estimate: np.ndarray, truth: np.ndarray, mask: np.ndarray) -> float:
    """The mean over ``mask`` of (2 mx my + c1) (2 cxy + c2) / ((mx^2 + my^2 + c1) (vx + vy + c2)).

    The moments are those of a Gaussian window of 1.5 voxels. It takes in only the mask, so that an empty background
    earns nothing. c1 = (0.01 range)^2 and c2 = (0.03 range)^2.
    """
    from scipy import ndimage  # It is slow to import, and a synthesis needs only the rest of this file.

    box, scale = bounding_box(mask), _range(truth[mask]) or 1.0
    mask = mask[box]
    x, y = (np.where(mask, image[box] / scale, 0).astype(np.float32) for image in (estimate, truth))
    weight, *sums = (
        ndimage.gaussian_filter(image, _SSIM_SIGMA, mode="constant", truncate=3.5)[mask]
        for image in (mask.astype(np.float32), x, y, x * x + y * y, x * y)
    )
    mx, my, squares, product = (total / weight for total in sums)
    luminance = (2 * mx * my + 0.01**2) / (mx**2 + my**2 + 0.01**2)
    structure = (2 * (product - mx * my) + 0.03**2) / (squares - mx**2 - my**2 + 0.03**2)
    return float(np.mean(luminance * structure, dtype=np.float64))


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """Of two masks; 1 if both are empty."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    return 2 * np.count_nonzero(np.logical_and(first, second)) / total if total else 1.0


def known_mean(images: Iterable[np.ndarray]) -> np.ndarray:
    """At each voxel, the mean of the images that have data there, in float32; NaN where none has."""
    total = count = np.zeros((), np.float32)
    for image in images:
        total, count = total + np.nan_to_num(image), count + np.isfinite(image)
    return (total / np.where(count > 0, count, np.float32(np.nan))).astype(np.float32, copy=False)


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's, where both have data; 0 if either is constant there."""
    known = np.isfinite(first) & np.isfinite(second)
    first, second = first[known], second[known]
    return float(np.corrcoef(first, second)[0, 1]) if known.any() and np.ptp(first) and np.ptp(second) else 0.0


def similarity(first: np.ndarray, second: np.ndarray) -> float:
    """The correlation ratio: from 0, unrelated, to 1, when ``first`` is a function of ``second``. NaN is skipped."""
    known = np.isfinite(first) & np.isfinite(second)
    first, second = first[known].astype(np.float64), second[known]
    if len(first) < _FEWEST_VOXELS or first.std() == 0:
        return 0.0
    bins = np.searchsorted(np.quantile(second, np.arange(1, 16) / 16), second)
    means = np.bincount(bins, first) / np.maximum(np.bincount(bins), 1)
    by_chance = len(means) / len(first)
    return float(np.sqrt(max(means[bins].var() / first.var() - by_chance, 0) / (1 - by_chance)))


def dice_by_label(first: np.ndarray, second: np.ndarray) -> dict[int, float]:
    """Of each label other than 0 that either has."""
    sizes, shared = Counter[int](), Counter[int]()
    for counts, labels in ((sizes, first), (sizes, second), (shared, first[first == second])):
        counts.update(
            dict(zip(*(part.tolist() for part in np.unique(labels[labels != 0], return_counts=True)), strict=True))
        )
    return {int(value): 2 * shared[value] / size for value, size in sorted(sizes.items())}
