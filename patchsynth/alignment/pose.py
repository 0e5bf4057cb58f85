"""A first pose for registration, found by trying many. Gradient descent alone loses tilted heads and partial views."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from ..volume import Volume, grid_of

_BINS = 8
_SAMPLES = 1500
_STARTS = 5
_ENOUGH_OVERLAP = 0.6
"""A pose that leaves a smaller share of the samples with data has its information scaled down."""
# A pose is a rotation vector in degrees, a shift in units of the anatomy's size, and a log scale.
_FIRST_STEP = np.array([20, 20, 20, 0.1, 0.1, 0.1, 0.08])
_GRID = np.array(list(itertools.product(range(-2, 3), *[range(-1, 2)] * 2, [0], range(-2, 3), range(-4, 5), [0])))
_QUARTER_TURNS = np.array([Rotation.as_rotvec(turn, degrees=True) for turn in Rotation.create_group("O")])
_TURN_MARGIN = 1.15
"""A pose that contradicts the headers' up and forward must have this many times the information of any other."""


def _binned(array: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Bins of equal count in ``reference``; no data gets one more."""
    edges = np.nanquantile(reference, np.arange(1, _BINS) / _BINS)
    return np.where(np.isnan(array), _BINS, np.searchsorted(edges, array)).astype(np.uint8)


def _centre(volume: Volume, region: np.ndarray) -> np.ndarray:
    return grid_of(volume).to_world(np.argwhere(region).mean(axis=0))


def _entropy(counts: np.ndarray) -> np.ndarray:
    counts = counts.reshape(len(counts), -1)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return -(shares * np.log(np.maximum(shares, 1e-12))).sum(axis=1)


def find_pose(
    fixed: Volume, moving: Volume, fixed_region: np.ndarray, moving_region: np.ndarray, size_mm: float, scaled: bool
) -> tuple[np.ndarray, float]:
    """The matrix, fixed to moving, with the most mutual information over the fixed region, and that information.

    Starts are the headers' own alignment, a grid of poses about the one that joins the regions' centres,
    and the quarter turns that a wrong header would need.
    """
    voxels = np.random.default_rng(0).permutation(np.argwhere(fixed_region))[:_SAMPLES]
    values = fixed.array[tuple(voxels.T)]
    rows = _binned(values, values).astype(np.intp) * (_BINS + 1)
    columns = np.pad(_binned(moving.array, moving.array[moving_region]), 1, "edge")
    fixed_centre, moving_centre = _centre(fixed, fixed_region), _centre(moving, moving_region)
    points = np.vstack([(grid_of(fixed).to_world(voxels) - fixed_centre).T, np.ones(len(voxels))]).astype(np.float32)
    to_index = np.linalg.inv(moving.affine)[2::-1]

    def matrices(poses: np.ndarray) -> np.ndarray:
        result = np.tile(np.eye(4), (len(poses), 1, 1))
        result[:, :3, :3] = Rotation.from_rotvec(poses[:, :3], degrees=True).as_matrix()
        result[:, :3, :3] *= np.exp(poses[:, 6, None, None])
        result[:, :3, 3] = moving_centre + size_mm * poses[:, 3:6]
        return result

    def information(poses: np.ndarray) -> np.ndarray:
        index = ((to_index @ matrices(poses)).astype(np.float32) @ points + 1.5).astype(np.int32)
        cells = columns.ravel()[np.ravel_multi_index(tuple(index.swapaxes(0, 1)), columns.shape, mode="clip")] + rows
        cells += np.arange(len(poses))[:, None] * _BINS * (_BINS + 1)
        counts = np.bincount(cells.ravel(), minlength=len(poses) * _BINS * (_BINS + 1))
        joint = counts.reshape(-1, _BINS, _BINS + 1)[..., :_BINS]  # the end of a field of view is no outline
        overlap = np.minimum(joint.sum(axis=(1, 2)) / len(rows) / _ENOUGH_OVERLAP, 1)
        return overlap * (_entropy(joint.sum(axis=1)) + _entropy(joint.sum(axis=2)) - _entropy(joint))

    def climb(pose: np.ndarray) -> np.ndarray:
        steps = np.diag(_FIRST_STEP)[: 7 if scaled else 6]
        moves = np.vstack([np.zeros(7), steps, -steps]) / 2
        for _ in range(3):
            for _ in range(12):
                best = int(information(pose + moves).argmax())
                if best == 0:
                    break
                pose = pose + moves[best]
                pose[6] = np.clip(pose[6], -0.3, 0.3)
            moves = moves / 2
        return pose

    def best_from(poses: np.ndarray, count: int, *more: np.ndarray) -> tuple[np.ndarray, float]:
        scores = np.concatenate([information(poses[n : n + 50]) for n in range(0, len(poses), 50)])
        ends = np.array([climb(pose) for pose in (*more, *poses[np.argsort(-scores, kind="stable")[:count]])])
        scores = information(ends)
        return matrices(ends)[scores.argmax()], float(scores.max())

    as_stored = np.concatenate([np.zeros(3), (fixed_centre - moving_centre) / size_mm, [0]])
    matrix, score = best_from(_GRID * _FIRST_STEP, _STARTS, as_stored)
    turns = [(*turn, 0, 0, up / 10, 0) for turn in _QUARTER_TURNS if turn.any() for up in range(-2, 3)]
    turned, turned_score = best_from(np.array(turns), 3)
    if turned_score > _TURN_MARGIN * score:
        matrix, score = turned, turned_score
    matrix[:3, 3] -= matrix[:3, :3] @ fixed_centre
    return matrix, score
