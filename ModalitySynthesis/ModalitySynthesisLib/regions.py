"""The part of a volume that a preview covers."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from patchsynth.errors import InputError
from patchsynth.volume import Volume


def regionMask(node: Any, scan: Volume) -> Volume:
    """The voxels of ``scan`` that a slice node cuts, or that lie in a markups ROI."""
    if node.IsA("vtkMRMLSliceNode"):
        toLocal = np.linalg.inv(slicer.util.arrayFromVTKMatrix(node.GetSliceToRAS())) @ scan.affine
        # The views interpolate, so take every voxel that a point of the plane draws on.
        inside = np.abs(_coordinate(toLocal[2], scan)) < 0.999 * np.abs(toLocal[2, :3]).sum()
    else:
        toLocal = np.linalg.inv(slicer.util.arrayFromVTKMatrix(node.GetObjectToWorldMatrix())) @ scan.affine
        inside = np.ones(scan.array.shape, bool)
        for row, size in zip(toLocal[:3], node.GetSize(), strict=True):
            inside &= np.abs(_coordinate(row, scan)) <= size / 2
    if not inside.any():
        raise InputError(_("The region to preview lies outside {name}.").format(name=scan.name))
    return Volume(inside.astype(np.uint8), scan.affine, "preview region")


def _coordinate(row: np.ndarray, scan: Volume) -> np.ndarray:
    k, j, i = np.ix_(*(np.arange(size, dtype=np.float32) for size in scan.array.shape))
    perI, perJ, perK, offset = row.astype(np.float32)
    return perI * i + perJ * j + perK * k + offset
