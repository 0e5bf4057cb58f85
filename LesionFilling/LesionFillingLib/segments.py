"""Changing a segment by a mask."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk

from patchsynth.preprocess.masks import to_grid
from patchsynth.volume import Grid, Volume, bounding_box


def orientedImage(mask: np.ndarray, affine: np.ndarray, first: Any = (0, 0, 0)) -> Any:
    """A labelmap for a segment. ``first`` is the index (i, j, k) of the mask's first voxel."""
    image = slicer.vtkOrientedImageData()
    image.SetExtent(np.transpose([first, np.add(first, mask.shape[::-1]) - 1]).ravel().tolist())
    image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(affine))
    image.GetPointData().SetScalars(numpy_to_vtk(mask.astype(np.uint8).ravel(), deep=True))
    return image


def changeSegment(node: Any, segmentId: str, voxels: Volume, add: bool) -> None:
    """Add or remove voxels, which may lie on any grid. The segmentation keeps its own."""
    matrix, lattice = vtk.vtkMatrix4x4(), slicer.vtkOrientedImageData()
    slicer.vtkMRMLTransformNode.GetMatrixTransformBetweenNodes(None, node.GetParentTransformNode(), matrix)
    voxels = Volume(voxels.array, slicer.util.arrayFromVTKMatrix(matrix) @ voxels.affine)
    mask, affine, first = voxels.array, voxels.affine, np.zeros(3, int)
    converter = slicer.vtkSegmentationConverter
    if geometry := node.GetSegmentation().GetConversionParameter(converter.GetReferenceImageGeometryParameterName()):
        converter.DeserializeImageGeometry(geometry, lattice, False)
        lattice.GetImageToWorldMatrix(matrix)
        affine, first, shift = slicer.util.arrayFromVTKMatrix(matrix), np.array(lattice.GetExtent()[::2]), np.eye(4)
        shift[:3, 3] = first
        mask = to_grid(voxels, Grid(lattice.GetDimensions()[::-1], affine @ shift))[0]
    if mask.any():
        box, logic = bounding_box(mask), slicer.vtkSlicerSegmentationsModuleLogic
        image = orientedImage(mask[box] == add, affine, first + np.array([part.start for part in box[::-1]]))
        mode = logic.MODE_MERGE_MAX if add else logic.MODE_MERGE_MIN
        logic.SetBinaryLabelmapToSegment(image, node, segmentId, mode, image.GetExtent())
