"""The single-resolution form of Guizard et al. 2015 that ``seg_FillLesions -other`` runs."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..parallel import parallel_map
from ..progress import Progress
from .canvas import Canvas
from .options import FillOptions
from .prados import VOXELS_PER_TASK, finish, scale_to_unit
from .prados_kernels import non_local_mean
from .scans import Fill, Scans

_PATCH_RADIUS, _SEARCH_RADIUS = 4, 10
_SWEEPS = (0.9, 0.7, 0.5, 0.3, 0.1)  # h^2


def fill(scans: Scans, options: FillOptions, progress: Progress) -> list[Fill]:
    """Sweep five times from the rim inward, replacing each voxel by a non-local mean. It starts from the lesion."""
    radius, reach = options.patch_radius or _PATCH_RADIUS, options.search_radius or _SEARCH_RADIUS
    canvas, anywhere = Canvas(scans.images, [radius] * 3), np.logical_or.reduce(scans.lesions)
    ranges = scale_to_unit(canvas, scans)
    positions = np.flatnonzero(canvas.of(anywhere))
    points, lesions = canvas.indices(positions), np.array([lesion[anywhere] for lesion in scans.lesions])

    def average(h2: float, task: np.ndarray) -> np.ndarray:
        means = np.empty((len(task), len(canvas.voxels)))
        for point, mean in zip(points[task], means, strict=True):
            non_local_mean(canvas.voxels.ravel(), canvas.bounds, point, radius, reach, h2, mean)
        return means

    layers = _layers(canvas, scans, positions, lesions.argmax(axis=0))
    for number, (h2, layer) in enumerate((h2, layer) for h2 in _SWEEPS for layer in layers):
        tasks = np.split(layer, range(VOXELS_PER_TASK, len(layer), VOXELS_PER_TASK))
        step = progress.part(number, len(_SWEEPS) * len(layers))
        means = np.concatenate(parallel_map(partial(average, h2), tasks, step))
        for row, lesion, mean in zip(canvas.voxels, lesions[:, layer], means.T, strict=False):
            row[positions[layer[lesion]]] = mean[lesion]
    reached = np.concatenate([*layers, np.empty(0, np.int64)])
    for row, lesion in zip(canvas.voxels, lesions, strict=False):
        row[np.setdiff1d(positions[lesion], positions[reached])] = np.nan
    return finish(canvas, positions, lesions, ranges)


def _layers(canvas: Canvas, scans: Scans, positions: np.ndarray, leading: np.ndarray) -> list[np.ndarray]:
    """Indices into ``positions``, rim first. A voxel's place is decided in the first volume that has it as lesion."""
    done = np.array([canvas.of(~lesion).ravel() for lesion in scans.lesions])
    layers, waiting = [], np.arange(len(positions))
    while (front := done[leading[waiting], positions[waiting] + canvas.faces[:, np.newaxis]].any(axis=0)).any():
        layers.append(waiting[front])
        done[:, positions[layers[-1]]] = True
        waiting = waiting[~front]
    return layers
