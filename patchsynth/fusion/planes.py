"""Borders that the atlases' raters drew between two slices, as between the head and the body of a hippocampus.

No intensity marks such a border, so the votes leave it ragged.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..atlas.study import PlacedAtlas
from ..database.atlases import load_image
from ..database.contrasts import LABELS
from ..io.cache import Arrays, cached, fingerprint
from ..parallel import parallel_map
from ..preprocess.series import whole_numbers
from ..volume import Grid, bounding_box, reorient
from .joint import Votes

_RECIPE = 2
_FEWEST_FACES, _FLAT_SHARE, _MOST_ASTRAY = 20, 0.6, 0.02
_FEWEST_ATLASES, _AGREEING_SHARE, _MOST_TILT_DEGREES = 5, 0.75, 12.0


class Plane(NamedTuple):
    """Along this axis of an array in RAS order, label ``before`` ends where label ``after`` begins."""

    before: int
    after: int
    axis: int


def usual_planes(atlases: Sequence[PlacedAtlas], grid: Grid) -> tuple[Plane, ...]:
    """Those that most atlases have. The scan must lie much as they do, or its slices cut the anatomy differently."""

    def of(placed: PlacedAtlas) -> tuple[list[list[int]], np.ndarray]:
        def build() -> Arrays:
            labels = reorient(whole_numbers(load_image(placed.atlas, LABELS)))
            return {"planes": np.array(planes_in(labels.array), np.int64), "affine": labels.affine}

        own = cached("planes", (_RECIPE, fingerprint(placed.atlas.images[LABELS])), build)
        normals = (np.linalg.inv(own["affine"]) @ placed.matrix @ grid.affine)[2::-1, 2::-1] / grid.spacing
        return own["planes"].tolist(), normals / np.linalg.norm(normals, axis=1, keepdims=True)

    planes, normals = zip(*parallel_map(of, atlases), strict=True)
    mean, counts = np.mean(normals, axis=0), Counter(Plane(*plane) for own in planes for plane in own)
    level = np.diag(mean) > np.cos(np.radians(_MOST_TILT_DEGREES)) * np.linalg.norm(mean, axis=1)
    enough = max(_FEWEST_ATLASES, _AGREEING_SHARE * len(atlases))
    return tuple(sorted(plane for plane, count in counts.items() if count >= enough and level[plane.axis]))


def planes_in(labels: np.ndarray) -> list[Plane]:
    """Where two labels touch mostly across one plane, and hardly a voxel of either lies on the other's side.

    Sagittal planes are left out: the midline is anatomy, which a tilt or a mass moves off the slices.
    """
    if not labels.any():
        return []
    labels, faces = labels[bounding_box(labels > 0)], Counter[tuple[int, ...]]()
    for axis in range(3):
        for last, (own, then) in enumerate(itertools.pairwise(np.moveaxis(labels, axis, 0))):
            at = (own != then) & (own > 0) & (then > 0)
            pairs, counts = np.unique(
                own[at].astype(np.uint64) << np.uint64(32) | then[at].astype(np.uint64), return_counts=True
            )
            faces.update(
                {(*divmod(p, 2**32), axis, last): n for p, n in zip(pairs.tolist(), counts.tolist(), strict=True)}
            )
    totals, found, voxels = Counter[frozenset[int]](), [], ndimage.value_indices(labels, ignore_value=0)
    for face, count in faces.items():
        totals[frozenset(face[:2])] += count
    for (before, after, axis, last), count in faces.items():
        if axis < 2 and count >= max(_FEWEST_FACES, _FLAT_SHARE * totals[frozenset((before, after))]):
            astray = max(np.mean(voxels[before][axis] > last), np.mean(voxels[after][axis] <= last))
            if astray <= _MOST_ASTRAY:
                found.append(Plane(before, after, axis))
    return found


def straighten(votes: Votes, region: np.ndarray, planes: Sequence[Plane]) -> None:
    """Divide each plane's two labels between the slices where the most votes stay on their own side."""
    if not planes:
        return
    involved = np.flatnonzero(np.isin(votes.labels, [plane[:2] for plane in planes]))
    labels, indices = votes.labels[involved], np.unravel_index(np.flatnonzero(region)[involved], region.shape)[1:]
    for first, second, axis in planes:
        own = np.flatnonzero((labels == first) | (labels == second))
        voxels, slices = involved[own], indices[axis][own]
        before, after = (
            votes.confidence[voxels] * (labels[own] == value)
            + votes.second_shares[voxels] * (votes.second_labels[voxels] == value)
            for value in (first, second)
        )
        is_before = slices < np.append(0, np.cumsum(np.bincount(slices, before - after))).argmax()
        moved = voxels[is_before != (labels[own] == first)]
        votes.second_labels[moved], votes.second_shares[moved] = votes.labels[moved], votes.confidence[moved]
        votes.labels[voxels] = labels[own] = np.where(is_before, first, second)
        votes.confidence[voxels] = np.where(is_before, before, after)
