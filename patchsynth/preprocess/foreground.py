"""Finding the patient in a scan. SciPy could do each step, but takes longer to import than all of this takes."""

from __future__ import annotations

import numpy as np

from ..errors import InputError
from ..kernels import inlined, kernel
from ..patches.interpolate import box_mean
from ..volume import Volume, grid_of
from .masks import dilated, voxels_in

_CLOSING_MM = 6.0
_TISSUE_LEVEL = 0.1
"""Tissue starts this far up the robust intensity range."""


def foreground_mask(volume: Volume) -> np.ndarray:
    """The head, or whatever body the scan shows, without holes or specks."""
    grid, known = grid_of(volume), np.isfinite(volume.array)
    sample = volume.array[known][::7]
    if not sample.size or sample.min() == sample.max():
        raise InputError(f"{volume.name} is blank: it shows no anatomy.")
    low, high = np.percentile(sample, 2), np.percentile(sample[sample > sample.min()], 98)
    step = np.maximum(voxels_in(2.0, grid), 1)
    coarse = tuple(slice(None, None, s) for s in step)
    image = np.where(known[coarse], volume.array[coarse], np.float32(low)).astype(np.float32, order="C", copy=False)
    box_mean(image, (1, 1, 1), smooth := np.empty_like(image))
    tissue = smooth > low + _TISSUE_LEVEL * (high - low)
    if tissue.any():
        parts = pieces(tissue)[tissue]
        sizes = np.bincount(parts)
        tissue[tissue] = (sizes >= 0.1 * sizes.max())[parts]
    radius = voxels_in(_CLOSING_MM, grid) // step
    padded = np.pad(tissue, [(r, r) for r in radius], mode="edge")
    closed = ~dilated(~dilated(padded, radius), radius)
    head = closed[tuple(slice(r, r + n) for r, n in zip(radius, tissue.shape, strict=True))]
    for axes in ((1, 2), (0, 2), (0, 1)):  # Slice by slice, so that a cavity cut by the image's edge is filled too.
        head = ~reaching_edge(~head, axes)
    for axis in np.flatnonzero(step > 1):
        head = head.take(np.arange(grid.shape[axis]) // step[axis], axis)
    return head


def reaching_edge(mask: np.ndarray, axes: tuple[int, ...] = (0, 1, 2)) -> np.ndarray:
    """The part of a 3D mask that is joined, along these axes, to an end of one of them."""
    numbers = pieces(mask, axes)
    is_outer = np.zeros(numbers.max() + 1, bool)
    for axis in axes:
        is_outer[numbers.take([0, -1], axis)] = True
    is_outer[0] = False
    return is_outer.take(numbers, mode="clip")


def pieces(mask: np.ndarray, axes: tuple[int, ...] = (0, 1, 2)) -> np.ndarray:
    """Numbers, from 1, the parts of a 3D mask whose voxels share faces along these axes."""
    numbers = np.empty(mask.shape, np.int32)
    _number_pieces(np.ascontiguousarray(mask), (0 in axes, 1 in axes, 2 in axes), numbers.ravel())
    return numbers


@inlined
def _root(parents: np.ndarray, voxel: int) -> int:
    while parents[voxel] != voxel:
        parents[voxel] = parents[parents[voxel]]
        voxel = parents[voxel]
    return voxel


@kernel()
def _number_pieces(mask: np.ndarray, joined: tuple[bool, bool, bool], parents: np.ndarray) -> None:
    """Union-find, in which a voxel's parent comes before it. A second pass turns the parents into numbers."""
    (depth, height, width), flat, at = mask.shape, mask.ravel(), 0
    for z in range(depth):
        for y in range(height):
            steps = width * (joined[1] and y > 0), height * width * (joined[0] and z > 0)
            for x in range(width):
                in_run = joined[2] and x > 0 and flat[at - 1]
                parents[at] = -1 if not flat[at] else parents[at - 1] if in_run else at
                for step in steps:
                    if step and flat[at] and flat[at - step] and not (in_run and flat[at - step - 1]):
                        own, other = _root(parents, at), _root(parents, at - step)
                        parents[max(own, other)] = min(own, other)
                at += 1
    count = 0
    for at in range(len(flat)):
        count += parents[at] == at
        parents[at] = 0 if parents[at] < 0 else count if parents[at] == at else parents[parents[at]]
