"""Warnings about an alignment."""

from __future__ import annotations

import numpy as np

from ..preprocess.resample import resample
from ..preprocess.scan import Scan
from ..volume import Volume, grid_of

_ENOUGH_SHOWN = 0.5
"""A slab with a smaller share of the anatomy can fit well in the wrong place, so its similarity does not tell."""


def pose_warnings(scan: Scan, template: Scan, brain: np.ndarray | None, matrix: np.ndarray) -> list[str]:
    """Warnings about the ``matrix`` that maps a scan's points to the atlases' template."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    degrees = np.degrees(np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1)))
    turned = (
        f"{scan.volume.name} had to be turned by {degrees:.0f} degrees to fit the atlases. "
        "Its header's orientation may be wrong."
    )
    return ([] if degrees < 60 else [turned]) + slab_warnings(scan, template, brain, matrix)


def slab_warnings(scan: Scan, other: Scan, brain: np.ndarray | None, matrix: np.ndarray) -> list[str]:
    """If a scan shows too little of the one that ``matrix`` maps its points to: of that one's brain, if it is known."""
    anatomy = other.foreground if brain is None or not brain.any() else brain
    lacks_only_a_skull = scan.stripped and not other.stripped and brain is None
    shown = Volume(np.isfinite(scan.volume.array) if lacks_only_a_skull else scan.foreground, scan.volume.affine)
    share = np.mean(resample(shown, grid_of(other.volume), np.linalg.inv(matrix), voxel_mm=np.zeros(3))[anatomy] > 0.5)
    if share >= _ENOUGH_SHOWN:
        return []
    return [
        f"{scan.volume.name} shows only about {share:.0%} of the anatomy in {other.volume.name}, too little to be sure "
        "where it lies. The alignment may be a centimetre or more off: check the result by eye."
    ]


def mutual_slab_warnings(fixed: Scan, moving: Scan, fixed_brain: np.ndarray | None, matrix: np.ndarray) -> list[str]:
    """`slab_warnings` of two scans, either of which may be the slab. ``matrix`` maps the fixed one's points."""
    return slab_warnings(fixed, moving, None, matrix) + slab_warnings(moving, fixed, fixed_brain, np.linalg.inv(matrix))
