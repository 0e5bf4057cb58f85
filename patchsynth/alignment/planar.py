"""Aligning two single slices within their plane."""

from __future__ import annotations

import numpy as np

from ..metrics import similarity
from ..preprocess.masks import dilated
from ..preprocess.scan import Scan
from ..volume import grid_of

_SAMPLES = 3000
_TURNS_DEGREES = range(-40, 41, 10)


def flat_axis(scan: Scan) -> int | None:
    """The array axis along which a scan has one slice only."""
    shape = scan.volume.array.shape
    return shape.index(1) if 1 in shape else None


def _frame(scan: Scan, axis: int) -> np.ndarray:
    """Maps (in-plane, in-plane, normal) millimetres about the anatomy's centre to RAS."""
    grid, frame = grid_of(scan.volume), np.eye(4)
    axes = (grid.affine[:3, 2::-1] / grid.spacing)[:, [*(a for a in range(3) if a != axis), axis]]
    frame[:3, :3] = axes * np.sign(axes[np.abs(axes).argmax(axis=0), range(3)])
    frame[:3, 3] = grid.to_world(np.argwhere(scan.foreground).mean(axis=0))
    return frame


def register_slices(fixed: Scan, moving: Scan, axis: int, affine: bool) -> tuple[np.ndarray, float]:
    """The matrix, fixed to moving, with the highest `similarity`, and that similarity."""
    from scipy import ndimage, optimize  # They are slow to import, and few scans are slices.

    grids = grid_of(fixed.volume), grid_of(moving.volume)
    sizes = [
        np.sqrt(np.count_nonzero(s.foreground) * np.delete(g.spacing, axis).prod())
        for s, g in zip((fixed, moving), grids, strict=True)
    ]
    to_plane, from_plane = np.linalg.inv(_frame(fixed, axis)), _frame(moving, axis)
    voxels = np.random.default_rng(0).permutation(np.argwhere(dilated(fixed.foreground, 3)))[:_SAMPLES]
    points = np.column_stack([grids[0].to_world(voxels), np.ones(len(voxels))])

    def matrix(pose: np.ndarray) -> np.ndarray:
        """A pose is a turn, two shifts in units of the anatomy's size and, if affine, two stretches and a shear."""
        step, (cos, sin) = np.eye(4), (np.cos(pose[0]), np.sin(pose[0]))
        step[:2, :2], step[:2, 3] = [[cos, -sin], [sin, cos]], sizes[1] * pose[1:3]
        if affine:
            step[:2, :2] = step[:2, :2] @ [[np.exp(pose[3]), pose[5]], [0, np.exp(pose[4])]] * sizes[1] / sizes[0]
        return from_plane @ step @ to_plane

    def cost(pose: np.ndarray, values: np.ndarray, image: np.ndarray) -> float:
        index = grids[1].to_index((points @ matrix(pose).T)[:, :3])
        return -similarity(values, ndimage.map_coordinates(image, index.T, order=1, mode="nearest"))

    poses = [np.array([np.radians(turn), 0, 0, 0, 0, 0][: 6 if affine else 3]) for turn in _TURNS_DEGREES]
    for blur in (0.025, 0.008):
        own, image = (
            ndimage.gaussian_filter(np.nan_to_num(scan.volume.array), blur * size / grid.spacing)
            for scan, size, grid in zip((fixed, moving), sizes, grids, strict=True)
        )
        given = own[tuple(voxels.T)], image
        start = min(poses, key=lambda pose: cost(pose, *given))
        simplex = start + 2 * blur * np.eye(len(start) + 1, len(start))
        settings = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4}
        found = optimize.minimize(cost, start, given, "Nelder-Mead", options=settings)
        poses = [found.x]
    return matrix(found.x), -float(found.fun)
