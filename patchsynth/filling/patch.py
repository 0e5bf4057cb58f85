"""Filling by overlapping patches, each predicted from a blend of the most similar healthy ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..parallel import parallel_map
from ..progress import Progress
from .canvas import Canvas
from .extent import patch_radii, search_radii
from .options import FillOptions
from .patch_kernels import Images, predict_patches
from .rim import LOOK_OUT_VOXELS, find_rim
from .scans import Fill, Scans, gap_notes
from .texture import restore_texture

_MAX_GUIDES = 4
_GUIDE_WEIGHT = 0.3
"""Another visit never fits exactly. At full weight it makes the fill worse than none."""
_MIN_KNOWN = 0.1
_PATCHES_PER_TASK = 64
_MATCH_SIGMA, _VOTE_SIGMA = 0.45, 0.6  # In patch radii.
_MISFIT_FLOOR, _MISFIT_POWER = 1e-5, 0.25
_MIRROR = np.array([1, 1, -1])


@dataclass(frozen=True, eq=False)
class _Patch:
    """A patch's voxels: their offsets, as they are and mirrored, and their weights in matching and in voting."""

    offsets: np.ndarray
    match: np.ndarray
    vote: np.ndarray

    @classmethod
    def of(cls, radii: np.ndarray, strides: np.ndarray) -> _Patch:
        steps = np.indices(2 * radii + 1).reshape(3, -1).T - radii
        in_cell = (np.abs(steps) < np.maximum(radii, 1)).all(axis=1)
        steps = steps[in_cell | (((steps / (radii + 1)) ** 2).sum(axis=1) < 1.1)]
        distances = ((steps / np.maximum(radii, 1)) ** 2).sum(axis=1)
        # The search looks only at the first known voxels, so the order scatters them, mostly near the centre.
        order = np.argsort(distances + 1.3 * (np.arange(len(steps)) * 0.618034 % 1), kind="stable")
        steps, distances = steps[order], distances[order]
        match, vote = (np.exp(-distances / (2 * sigma**2)).astype(np.float32) for sigma in (_MATCH_SIGMA, _VOTE_SIGMA))
        return cls(np.array([steps @ strides, steps * _MIRROR @ strides]), match, vote)


def fill_image(scans: Scans, index: int, options: FillOptions, progress: Progress) -> Fill:
    lesion = scans.lesions[index]
    if not lesion.any():
        return Fill(scans.images[index])
    radii = patch_radii(options, scans.spacing, lesion.shape)
    canvas = Canvas([scans.healthy(index), *_guides(scans, index)], np.maximum(radii, LOOK_OUT_VOXELS))
    (offset, scale), *_ = (_normalise(canvas.image(row), row) for row in canvas.voxels)
    canvas.voxels[1:] *= _GUIDE_WEIGHT
    source, holes = canvas.voxels[0], np.flatnonzero(canvas.of(lesion))
    rim = find_rim(canvas, lesion, holes)
    source[rim.positions] = np.nan
    holes, estimate = np.sort(np.append(holes, rim.positions)), source.copy()
    estimate[rim.core] = rim.levels

    # One patch for each cell of a lattice, centred on the cell's share of the lesion.
    points = canvas.indices(holes)
    _, cells, sizes = np.unique(
        points // np.maximum(radii, 1) @ canvas.strides, return_inverse=True, return_counts=True
    )
    centres = np.rint(np.column_stack([np.bincount(cells, axis) / sizes for axis in points.T])).astype(np.int64)
    windows = np.stack([centres, _mirrored(canvas, lesion, centres)] if options.mirror else [centres], axis=1)
    allowed = source if scans.search_mask is None else np.where(canvas.of(scans.search_mask).ravel(), source, np.nan)
    reach = search_radii(options, scans.spacing)
    images = Images(canvas.voxels.ravel(), estimate, allowed, canvas.bounds)
    best = _vote(images, holes, windows, reach, _Patch.of(radii, canvas.strides), progress)

    notes = gap_notes(canvas.close_gaps(estimate, holes))
    donor, mirrored = best[cells].T
    steps = (points - centres[cells]) * np.where(mirrored[:, np.newaxis], _MIRROR, 1)
    restore_texture(canvas, estimate, holes, np.where(donor < 0, -1, donor + steps @ canvas.strides), options.texture)
    if rim.is_wide:
        notes.append(
            "some lesions reach beyond the mask. Their rim was ignored, but stays visible; grow the mask to fill it."
        )
    estimate[holes] = estimate[holes] * scale + offset
    return Fill(canvas.image(estimate), notes)


def _guides(scans: Scans, index: int) -> list[np.ndarray]:
    """The nearest other images in the list that are healthy somewhere in this one's lesions."""
    guides: list[np.ndarray] = []
    lesion = scans.lesions[index]
    for other in sorted(range(len(scans.images)), key=lambda other: abs(other - index))[1:]:
        shown = np.isfinite(scans.images[other][lesion])
        if other < len(scans.lesions):
            shown &= ~scans.lesions[other][lesion]
        if shown.any() and len(guides) < _MAX_GUIDES:
            guides.append(scans.healthy(other))
    return guides


def _normalise(image: np.ndarray, row: np.ndarray) -> tuple[float, float]:
    """Bring most of a volume's values between 0 and 1, in place. Returns the offset and scale that undo it."""
    sample = image[::3, ::3, ::3] if image.size > 100_000 else image
    sample = sample[np.isfinite(sample)]
    low, high, top = np.percentile(sample, [1, 99, 100]).tolist() if sample.size else (0.0, 1.0, 1.0)
    scale = (high - low) or (top - low) or 1.0
    row -= low
    row /= scale
    return low, scale


def _mirrored(canvas: Canvas, lesion: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The centres reflected in the midline, which is taken as the middle of the tissue in the rows around each."""
    tissue = (canvas.image(canvas.voxels[0])[::2, ::2] > 0.1) | lesion[::2, ::2]
    columns = np.arange(*canvas.bounds[:2, 2], dtype=np.float32)
    rows = tuple(((centres + canvas.start)[:, :2] // 2).T)
    mass, moment = (ndimage.uniform_filter(tissue @ weight, 17)[rows] for weight in (np.ones_like(columns), columns))
    middle = moment / np.maximum(mass, 1e-6)
    return np.column_stack([centres[:, :2], np.rint(2 * middle).astype(np.int64) - centres[:, 2]])


def _vote(
    images: Images, holes: np.ndarray, windows: np.ndarray, reach: np.ndarray, patch: _Patch, progress: Progress
) -> np.ndarray:
    """Fill the estimate by the patches' votes, in waves from the rim inward. Returns each patch's best candidate."""
    centres, estimate = windows[:, 0] @ images.bounds[2], images.estimate
    slots = np.zeros(len(estimate), np.int32)  # For each hole voxel, its place in the totals. Other votes go to 0.
    slots[holes] = np.arange(1, len(holes) + 1)
    sums, weights = np.zeros((2, len(holes) + 1))
    best = np.full((len(centres), 2), -1)

    def votes(task: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        values = np.full((len(task), len(patch.vote)), np.nan, np.float32)
        misfits, donors = np.ones(len(task), np.float32), best[task]
        predict_patches(
            images, centres[task], windows[task], reach, (patch.offsets, patch.match), (values, misfits, donors)
        )
        best[task] = donors
        voter, voxel = np.nonzero(np.isfinite(values))
        weight = patch.vote[voxel] * (misfits[voter] + _MISFIT_FLOOR) ** -_MISFIT_POWER
        return slots[centres[task[voter]] + patch.offsets[0, voxel]], weight, values[voter, voxel]

    waiting = np.arange(len(centres))
    while waiting.size:
        known = np.isfinite(estimate[centres[waiting, np.newaxis] + patch.offsets[0]]).mean(axis=1)
        if not known.any():
            break
        ready = known >= min(_MIN_KNOWN, known.max() / 2)
        done, wave, waiting = len(centres) - len(waiting), waiting[ready], waiting[~ready]
        tasks = np.split(wave, range(_PATCHES_PER_TASK, len(wave), _PATCHES_PER_TASK))
        step = progress.span(done / len(centres), (done + len(wave)) / len(centres))
        slot, weight, value = map(np.concatenate, zip(*parallel_map(votes, tasks, step), strict=True))
        sums += np.bincount(slot, weight * value, len(sums))
        weights += np.bincount(slot, weight, len(sums))
        voted = np.flatnonzero(weights[1:])
        estimate[holes[voted]] = sums[1:][voted] / weights[1:][voted]
    return best
