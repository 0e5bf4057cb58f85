"""A first pose for registration, found by trying many. Gradient descent alone loses tilted heads and partial views."""

from __future__ import annotations

import itertools

import numpy as np

from ..kernels import kernel
from ..volume import Volume, grid_of

_BINS = 8
_SAMPLES = 1500
_STARTS = 5
_ENOUGH_OVERLAP = 0.6
"""A pose that leaves a smaller share of the samples with data has its information scaled down."""
# A pose is a rotation vector in degrees, a shift in units of the anatomy's size, and a log scale.
_FIRST_STEP = np.array([20, 20, 20, 0.1, 0.1, 0.1, 0.08])
_GRID = np.array(list(itertools.product(range(-2, 3), *[range(-1, 2)] * 2, [0], range(-2, 3), range(-4, 5), [0])))
_TURNS_ABOUT = {1: (90, 180), 2: (180,), 3: (120,)}
"""The turns that take a cube to itself, by the number of axes along which their own axis runs."""
_QUARTER_TURNS = [
    degrees * np.divide(axis, np.linalg.norm(axis))
    for axis in itertools.product((-1, 0, 1), repeat=3)
    for degrees in _TURNS_ABOUT.get(sum(map(abs, axis)), ())
    if degrees < 180 or axis > (0, 0, 0)
]
_TURN_MARGIN = 1.15
"""A pose that contradicts the headers' axes or sizes must have this many times the information of any other."""
_OTHER_SIZE = 0.15


def rotations(vectors: np.ndarray) -> np.ndarray:
    """The matrices of (n, 3) rotation vectors, by Rodrigues' formula. SciPy's class is slow to import."""
    angles = np.linalg.norm(vectors, axis=1)[:, None, None]
    cross = np.cross(np.eye(3), vectors[:, None]) / angles.clip(1e-12)
    return np.eye(3) + np.sin(angles) * cross + (1 - np.cos(angles)) * cross @ cross


@kernel()
def count_pairs(
    image: np.ndarray, matrices: np.ndarray, points: np.ndarray, rows: np.ndarray, counts: np.ndarray
) -> None:
    """counts[m, rows[n], the image's voxel nearest to matrices[m] points[:, n]] += 1. The image's edge is continued."""
    places, shape = np.empty((3, len(rows)), np.uint32), image.shape
    for m in range(len(matrices)):
        for axis in range(3):
            a, b, c, d = matrices[m, axis, 0], matrices[m, axis, 1], matrices[m, axis, 2], matrices[m, axis, 3]
            last = np.float32(shape[axis] - 1)
            for n in range(len(rows)):
                at = a * points[0, n] + b * points[1, n] + c * points[2, n] + d + np.float32(0.5)
                places[axis, n] = np.int32(min(at, last) if at > 0 else np.float32(0))
        for n in range(len(rows)):
            counts[m, rows[n], image[places[0, n], places[1, n], places[2, n]]] += 1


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


def find_poses(
    fixed: Volume, moving: Volume, regions: tuple[np.ndarray, np.ndarray], size_mm: float, scaled: bool, many: bool
) -> list[tuple[np.ndarray, float]]:
    """Matrices, fixed to moving, each with its mutual information over the fixed region: the best, or ``many``.

    Starts are the headers' own alignment, a grid of poses about the one that joins the regions' centres, the same for
    a head of another size, and the quarter turns that a wrong header would need.
    """
    fixed_region, moving_region = regions
    voxels = np.random.default_rng(0).permutation(np.argwhere(fixed_region))[:_SAMPLES]
    values = fixed.array[tuple(voxels.T)]
    rows = _binned(values, values)
    columns = np.ascontiguousarray(_binned(moving.array, moving.array[moving_region]))
    fixed_centre, moving_centre = _centre(fixed, fixed_region), _centre(moving, moving_region)
    points = np.ascontiguousarray((grid_of(fixed).to_world(voxels) - fixed_centre).T, np.float32)
    to_index = np.linalg.inv(moving.affine)[2::-1]

    def matrices(poses: np.ndarray) -> np.ndarray:
        result = np.tile(np.eye(4), (len(poses), 1, 1))
        result[:, :3, :3] = rotations(np.radians(poses[:, :3]))
        result[:, :3, :3] *= np.exp(poses[:, 6, None, None])
        result[:, :3, 3] = moving_centre + size_mm * poses[:, 3:6]
        return result

    def information(poses: np.ndarray) -> np.ndarray:
        counts = np.zeros((len(poses), _BINS + 1, _BINS + 1), np.int32)
        count_pairs(columns, (to_index @ matrices(poses)).astype(np.float32), points, rows, counts)
        joint = counts[:, :_BINS, :_BINS]  # the end of a field of view is no outline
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
                pose[6] = np.clip(pose[6], *log_scales)
            moves = moves / 2
        return pose

    def best_from(
        poses: np.ndarray, count: int, *more: np.ndarray, margin: float = 1
    ) -> list[tuple[np.ndarray, float]]:
        scores = information(poses)
        ends = np.array([climb(pose) for pose in (*more, *poses[np.argsort(-scores, kind="stable")[:count]])])
        return list(zip(matrices(ends), (information(ends) / margin).tolist(), strict=True))

    log_scales, starts = (-0.3, 0.3), _GRID * _FIRST_STEP
    as_stored = np.concatenate([np.zeros(3), (fixed_centre - moving_centre) / size_mm, [0]])
    found = best_from(starts, _STARTS, as_stored)
    turns = [(*turn, 0, 0, up / 10, 0) for turn in _QUARTER_TURNS for up in range(-2, 3)]
    found += best_from(np.array(turns), 3, margin=_TURN_MARGIN)
    if many:  # the best at each height, since a slab fits several about equally well
        found += [end for up in np.unique(starts[:, 5]) for end in best_from(starts[starts[:, 5] == up], 2)]
    # The two longest extents of the anatomy tell its size even in a slab.
    resize = np.log(_length(moving, moving_region) / _length(fixed, fixed_region))
    if scaled and abs(resize) > _OTHER_SIZE:
        log_scales = (resize - 0.3, resize + 0.3)
        found += best_from(starts + resize * np.eye(7)[6], _STARTS, margin=_TURN_MARGIN)
    for matrix, _ in found:
        matrix[:3, 3] -= matrix[:3, :3] @ fixed_centre
    return sorted(found, key=lambda end: -end[1])[: None if many else 1]


def _length(volume: Volume, region: np.ndarray) -> float:
    return float(np.sqrt(np.linalg.eigvalsh(np.cov(grid_of(volume).to_world(np.argwhere(region)).T))[1:].mean()))
