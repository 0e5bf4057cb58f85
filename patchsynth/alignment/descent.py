"""Improving a rigid or affine matrix by steps along the gradient of the mutual information at sampled points."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..errors import AlignmentError
from ..preprocess.resample import in_array_order
from ..volume import Volume, grid_of
from .pose import rotations
from .similarity import intensity_range, mutual_information
from .warping import warp

Model = Literal["rigid", "affine"]

FEWEST_VOXELS, SAMPLES = 50, 12_000
_MOST_STEPS, _RELAXATION, _LAST_STEP = 60, 0.6, 1 / 20


def descend(
    fixed: Volume,
    moving: Volume,
    region: np.ndarray,
    start: np.ndarray,
    model: Model,
    step_mm: float,
    samples: int = SAMPLES,
) -> np.ndarray:
    """Steps are of one length, which shrinks whenever the gradient turns back. Raises if the scans hardly overlap."""
    random, voxels = np.random.default_rng(0), np.argwhere(region)
    if len(voxels) < FEWEST_VOXELS:
        raise AlignmentError("they hardly overlap")
    # Points lie between the voxels. On them, interpolation would blur the moving scan least wherever the grids match.
    voxels = voxels[np.sort(random.choice(len(voxels), samples, replace=len(voxels) < samples))]
    points = grid_of(fixed).to_world(voxels + random.uniform(-0.5, 0.5, voxels.shape))
    # In a frame where the points have unit size about the origin, all parameters move them alike and need no scales.
    frame, radius_mm = np.eye(4), float(points.std(axis=0).mean())
    frame[:3] = np.column_stack([radius_mm * np.eye(3), points.mean(axis=0)])
    unit = np.vstack([(points - frame[:3, 3]).T / radius_mm, np.ones(samples)]).astype(np.float32)
    # `warp` takes displacements from the voxels of an image. A small cube keeps them precise.
    shape = (samples // 400, 20, 20)
    field = (unit[2::-1].reshape(3, *shape) - np.indices(shape)).astype(np.float32, order="C")
    wanted = np.ones(shape, bool)

    def sampled(volume: Volume, matrix: np.ndarray) -> np.ndarray:
        """(4, point): the values, and their derivatives along the frame's z, y and x."""
        to_index, out = np.linalg.inv(volume.affine) @ matrix, np.empty((4, *wanted.shape), np.float32)
        warp(
            np.ascontiguousarray(volume.array, np.float32),
            in_array_order(to_index).astype(np.float32),
            field,
            wanted,
            out,
        )
        return out.reshape(4, -1)

    metric = mutual_information(sampled(fixed, frame)[0], intensity_range(moving.array))
    matrix, step, before = start @ frame, step_mm / radius_mm, np.zeros((3, 4))
    for _ in range(_MOST_STEPS):
        found = sampled(moving, matrix)
        if np.count_nonzero(np.isfinite(found[0])) < FEWEST_VOXELS:
            raise AlignmentError("they hardly overlap")
        gradient = ((found[:0:-1] * metric(found[0])[1]) @ unit.T).astype(np.float64)
        if model == "rigid":
            gradient[:, :3] = (gradient[:, :3] - gradient[:, :3].T) / 2
        step *= _RELAXATION if np.vdot(gradient, before) < 0 else 1
        if step < _LAST_STEP * step_mm / radius_mm or not gradient.any():
            break
        move, before = np.eye(4), gradient
        move[:3] += step * gradient / np.linalg.norm(gradient)
        if model == "rigid":
            move[:3, :3] = rotations(move[[2, 0, 1], [1, 2, 0]][np.newaxis])[0]
        matrix = matrix @ move
    return matrix @ np.linalg.inv(frame)
