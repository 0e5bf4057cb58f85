"""Prados et al. 2016, as NiftySeg computes it: from the rim inward, each voxel copies the centre of its best match."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..parallel import parallel_map
from ..progress import Progress
from .canvas import Canvas
from .options import FillOptions
from .prados_kernels import add_cubes, best_source, march
from .scans import Fill, Scans, gap_notes

VOXELS_PER_TASK = 32
_MAX_RADIUS = 40
_MEAN_TOLERANCE = 0.1


class _LocalMean(NamedTuple):
    """The mean of the known voxels in a cube around each voxel, which rules out candidates in other tissue."""

    sums: np.ndarray
    counts: np.ndarray
    tolerance: float

    @classmethod
    def of(cls, canvas: Canvas, row: np.ndarray, radius: int) -> _LocalMean:
        known, side = np.isfinite(canvas.image(row)), 2 * radius + 1
        sums, counts = (
            ndimage.uniform_filter(image, side, np.float32, "constant") * np.float32(side**3)
            for image in (np.where(known, canvas.image(row), np.float32(0)), known.view(np.uint8))
        )
        means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0.5)
        spread = float(np.fmax.reduce(means, axis=None) - np.fmin.reduce(means, axis=None))
        return cls(canvas.of(sums).ravel(), canvas.of(counts).ravel(), max(_MEAN_TOLERANCE * spread, 1e-4))


def fill(scans: Scans, options: FillOptions, progress: Progress) -> list[Fill]:
    """Fill all images at once: where several have a lesion, they copy from the same place."""
    count, anywhere = len(scans.lesions), np.logical_or.reduce(scans.lesions)
    radii, mean_radius = _patch_radii(scans, anywhere, options)
    canvas = Canvas([scans.healthy(index) for index in range(len(scans.images))], [radii.max()] * 3)
    ranges = scale_to_unit(canvas, scans)
    voxels, positions = canvas.voxels[:count], np.flatnonzero(canvas.of(anywhere))
    points, lesions = canvas.indices(positions), np.array([lesion[anywhere] for lesion in scans.lesions])
    wanted = lesions.any(axis=1)
    barred = voxels[wanted].sum(axis=0) * np.float32(0)
    if scans.search_mask is not None:
        barred[~canvas.of(scans.search_mask).ravel()] = np.nan
    means = {index: _LocalMean.of(canvas, voxels[index], mean_radius) for index in np.unique(lesions.argmax(axis=0))}

    def search(task: np.ndarray) -> list[int]:
        images = canvas.voxels.ravel(), barred, canvas.bounds
        rules, reach = (options.in_plane, options.min_overlap, options.overlap_exponent), options.search_radius
        return [
            best_source(
                images, means[leading[n]], rules, points[n], radii[n], reach or options.search_factor * radii[n]
            )
            for n in task
        ]

    leading, waiting = lesions.argmax(axis=0), np.arange(len(positions))
    while waiting.size:
        around = voxels[leading[waiting], positions[waiting] + canvas.faces[:, np.newaxis]]
        front = waiting if options.in_plane else waiting[np.isfinite(around).any(axis=0)]
        done = len(positions) - len(waiting)
        step = progress.span(done / len(positions), (done + len(front)) / len(positions))
        tasks = np.split(front, range(VOXELS_PER_TASK, len(front), VOXELS_PER_TASK))
        sources = np.concatenate(parallel_map(search, tasks, step)).astype(np.int64)
        front, sources = front[sources >= 0], sources[sources >= 0]
        if not front.size:
            break
        for index, row in enumerate(voxels):
            filled = positions[front[lesions[index, front]]]
            row[filled] = row[sources[lesions[index, front]]]
            _smooth(canvas, row, filled, options)
            if index in means:
                add_cubes(means[index].sums, filled, row[filled], mean_radius, canvas.strides)
                add_cubes(means[index].counts, filled, np.ones_like(row[filled]), mean_radius, canvas.strides)
        waiting = np.setdiff1d(waiting, front, assume_unique=True)
    return finish(canvas, positions, lesions, ranges)


def scale_to_unit(canvas: Canvas, scans: Scans) -> list[tuple[float, float]]:
    """Scale each volume by the range of its image, lesions included. Returns the offsets and scales that undo it."""
    ranges = []
    for row, image in zip(canvas.voxels, scans.images, strict=True):
        low, high = (float(np.nan_to_num(extreme.reduce(image, axis=None))) for extreme in (np.fmin, np.fmax))
        ranges.append((low, (high - low) or 1.0))
        row -= low
        row /= ranges[-1][1]
    return ranges


def finish(canvas: Canvas, positions: np.ndarray, lesions: np.ndarray, ranges: list[tuple[float, float]]) -> list[Fill]:
    """Close what gaps are left, and undo `scale_to_unit` in the lesions."""
    fills = []
    for row, lesion, (low, scale) in zip(canvas.voxels, lesions, ranges, strict=False):
        notes = gap_notes(canvas.close_gaps(row, positions[lesion]))
        row[positions[lesion]] = row[positions[lesion]].astype(np.float64) * scale + low
        fills.append(Fill(canvas.image(row), notes))
    return fills


def _smooth(canvas: Canvas, row: np.ndarray, positions: np.ndarray, options: FillOptions) -> None:
    """(own + s * the sum of the known face neighbours) / (1 + s * their number)."""
    faces = canvas.faces[np.abs(canvas.faces) != canvas.strides[0]] if options.in_plane else canvas.faces
    around = row[positions + faces[:, np.newaxis]]
    total = row[positions] + options.smoothing * np.nansum(around, axis=0)
    row[positions] = total / (1 + options.smoothing * np.isfinite(around).sum(axis=0))


def _patch_radii(scans: Scans, anywhere: np.ndarray, options: FillOptions) -> tuple[np.ndarray, int]:
    """The patch radius of each lesion voxel, and the largest before ``min_known`` let any grow."""
    if options.patch_radius:
        radii = np.full(np.count_nonzero(anywhere), options.patch_radius)
    else:
        excluded = False if scans.search_mask is None else ~scans.search_mask
        depth = np.max([depth_at(lesion | excluded, anywhere) for lesion in scans.lesions], axis=0)
        radii = np.clip(np.floor(depth + 1.5), 2, _MAX_RADIUS).astype(np.int64)
    largest = int(radii.max())
    if options.min_known:
        for n, point in enumerate(np.argwhere(anywhere)):
            while radii[n] < _MAX_RADIUS:
                cube = tuple(slice(max(at - radii[n], 0), at + radii[n] + 1) for at in point)
                if 1 - np.mean([lesion[cube] for lesion in scans.lesions]) >= options.min_known:
                    break
                radii[n] += 1
    return radii, largest


def depth_at(region: np.ndarray, where: np.ndarray) -> np.ndarray:
    """How deep the voxels of ``where`` lie in ``region``: 0.5 on its rim, 0 outside."""
    padded = np.pad(region, 1, constant_values=True)
    strides = np.array([padded[0].size, padded.shape[2], 1])
    positions = np.flatnonzero(np.pad(region, 1))
    on_rim = ~np.logical_and.reduce([padded.ravel()[positions + face] for face in (*strides, *-strides)])
    depth = padded * np.float32(1e6)
    depth.ravel()[positions[on_rim]] = 0.5
    march(depth.ravel(), positions[~on_rim], strides)
    return depth[1:-1, 1:-1, 1:-1][where]
