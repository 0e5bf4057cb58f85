"""A registration as a transform node."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk

from patchsynth.registration.result import RegistrationResult
from patchsynth.slicer_support.nodes import addNode, setProvenance
from patchsynth.volume import Volume


def storeTransform(result: RegistrationResult, name: str) -> Any:
    """The node under which the moving scan lies on the fixed one.

    The result maps fixed points to moving ones. That is the way resampling goes, which Slicer calls "from parent".
    """
    node = addNode("vtkMRMLTransformNode", name)
    matrix = slicer.util.vtkMatrixFromArray(result.matrix)
    if result.displacement is None:
        node.SetMatrixTransformFromParent(matrix)
    else:
        affine, whole = vtk.vtkTransform(), vtk.vtkGeneralTransform()
        affine.SetMatrix(matrix)
        whole.PostMultiply()
        whole.Concatenate(_gridTransform(result.displacement))
        whole.Concatenate(affine)
        node.SetAndObserveTransformFromParent(whole)
    setProvenance(node, result.volume.metadata)
    return node


def _gridTransform(displacement: Volume) -> Any:
    spacing, directions = np.linalg.norm(displacement.affine[:3, :3], axis=0), np.eye(4)
    directions[:3, :3] = displacement.affine[:3, :3] / spacing
    vectors = np.moveaxis(displacement.array, 0, -1).astype(np.float64).reshape(-1, 3)
    image = vtk.vtkImageData()
    image.SetDimensions(*displacement.array.shape[:0:-1])
    image.SetSpacing(*spacing)
    image.SetOrigin(*displacement.affine[:3, 3])
    image.GetPointData().SetScalars(numpy_to_vtk(vectors, deep=True))
    transform = slicer.vtkOrientedGridTransform()
    transform.SetDisplacementGridData(image)
    transform.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(directions))
    transform.SetInterpolationModeToLinear()
    return transform
