"""Volumes to and from the nodes of the scene."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _

from ..errors import InputError
from ..provenance import PREFIX
from ..volume import Volume, require_3d

SCALAR_VOLUME = "vtkMRMLScalarVolumeNode"
LABELMAP = "vtkMRMLLabelMapVolumeNode"
SEGMENTATION = "vtkMRMLSegmentationNode"
_NAME_END = 6
_OURS = "MadeByPatchSynth"


def inScene(node: Any) -> bool:
    return node is not None and node.GetScene() is not None


def ownAffine(node: Any) -> np.ndarray:
    """The matrix from a volume node's array indices (i, j, k) to RAS, before its parent transforms."""
    ijkToRas, firstVoxel = vtk.vtkMatrix4x4(), np.eye(4)
    node.GetIJKToRASMatrix(ijkToRas)
    if node.GetImageData() is not None:
        firstVoxel[:3, 3] = node.GetImageData().GetExtent()[::2]
    return slicer.util.arrayFromVTKMatrix(ijkToRas) @ firstVoxel


def worldAffine(node: Any) -> np.ndarray:
    """The matrix from a volume node's array indices (i, j, k) to world RAS, through its parent transforms."""
    toWorld, parent = vtk.vtkMatrix4x4(), node.GetParentTransformNode()
    if parent is not None:
        if not parent.IsTransformToWorldLinear():
            raise InputError(
                _("{name} is under a non-linear transform. Harden the transform in the Data module first.").format(
                    name=node.GetName()
                )
            )
        parent.GetMatrixTransformToWorld(toWorld)
    return slicer.util.arrayFromVTKMatrix(toWorld) @ ownAffine(node)


def volumeFromNode(node: Any, copy: bool = True) -> Volume:
    """A volume node as it is seen in the views. Without ``copy``, use the result before the node can change."""
    image = node.GetImageData()
    if image is None or image.GetPointData().GetScalars() is None or image.GetNumberOfPoints() == 0:
        raise InputError(_("{name} is empty.").format(name=node.GetName()))
    if image.GetNumberOfScalarComponents() != 1:
        raise InputError(
            _("{name} has several values per voxel; a scalar volume is needed.").format(name=node.GetName())
        )
    array = slicer.util.arrayFromVolume(node)
    return Volume(array.copy() if copy else array, worldAffine(node), node.GetName(), provenanceOf(node))


def maskFromNode(node: Any, reference: Any, segmentIds: Sequence[str] | None = None) -> Volume:
    """A mask from a volume node, on its own grid, or from a segmentation, on the grid of the node ``reference``.

    A segmentation gives the union of ``segmentIds``, or else of its visible segments.
    """
    if not node.IsA(SEGMENTATION):
        return volumeFromNode(node)
    scan = volumeFromNode(reference, copy=False)
    mask = np.zeros(scan.array.shape, np.uint8)
    for segmentId in visibleSegmentIds(node) if segmentIds is None else segmentIds:
        if node.GetSegmentation().GetSegment(segmentId) is None:
            raise InputError(_("{name} no longer has the chosen segment.").format(name=node.GetName()))
        mask |= slicer.util.arrayFromSegmentBinaryLabelmap(node, segmentId, reference) > 0
    return Volume(mask, scan.affine, node.GetName())


def visibleSegmentIds(node: Any) -> list[str]:
    display = node.GetDisplayNode()
    return [i for i in node.GetSegmentation().GetSegmentIDs() if display is None or display.GetSegmentVisibility(i)]


def storeVolume(volume: Volume, node: Any = None, like: Any = None, nodeClass: str = SCALAR_VOLUME) -> Any:
    """Put a volume and its provenance in ``node``, or in a new node named after the volume, and return the node.

    ``like`` is the node on whose grid the volume lies. The result takes its geometry and its parent transform, and so
    moves with it.
    """
    array, affine = _storable(require_3d(volume).array), volume.affine
    if like is not None:
        if node is like or like.GetImageData() is None or like.GetImageData().GetDimensions()[::-1] != array.shape:
            problem = _("The result cannot be stored, because {name} has changed or would be overwritten.")
            raise InputError(problem.format(name=like.GetName()))
    elif np.linalg.det(affine[:3, :3]) < 0:  # Slicer expects right-handed volumes.
        array = array[::-1]
        affine = affine @ np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, len(array) - 1], [0, 0, 0, 1]])
    if node is None:
        node = addNode(nodeClass, volume.name)
    with slicer.util.NodeModify(node):
        if like is None:
            node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(affine))
        else:
            node.CopyOrientation(like)
            node.SetOrigin(tuple(ownAffine(like)[:3, 3].tolist()))
        node.SetAndObserveTransformNodeID(None if like is None else like.GetTransformNodeID())
        slicer.util.updateVolumeFromArray(node, array)
        setProvenance(node, volume.metadata)
    node.CreateDefaultDisplayNodes()
    return node


def shortName(node: Any) -> str:
    """A node's name without its middle if it is long, so that names built on it fit selectors and view corners."""
    name = node.GetName()
    return name if len(name) <= 2 * _NAME_END + 1 else f"{name[:_NAME_END]}~{name[-_NAME_END:]}"


def resultName(content: str, scan: Any) -> str:
    """What a result is comes first, and then whose it is."""
    return f"{content} ({shortName(scan)})"


def addNode(nodeClass: str, name: str) -> Any:
    return slicer.mrmlScene.AddNewNodeByClass(nodeClass, slicer.mrmlScene.GenerateUniqueName(name))


def addSegmentation(name: str, reference: Any, filled: bool = False) -> Any:
    """An empty segmentation on a volume node's grid and under its transform. Unless ``filled``, it shows outlines."""
    node = addNode(SEGMENTATION, name)
    node.SetAttribute(_OURS, "1")
    node.CreateDefaultDisplayNodes()
    node.GetDisplayNode().SetVisibility2DFill(filled)
    node.SetAndObserveTransformNodeID(reference.GetTransformNodeID())
    node.SetReferenceImageGeometryParameterFromVolumeNode(reference)
    return node


def silenceSegmentations() -> None:
    """For a scene that is closing: with several segmentations, the Data module logs errors about their displays."""
    for node in slicer.util.getNodesByClass(SEGMENTATION):
        if node.GetAttribute(_OURS) and node.GetDisplayNode():
            node.GetDisplayNode().SetDisableModifiedEvent(True)


def provenanceOf(node: Any) -> dict[str, str]:
    return {key: node.GetAttribute(key) for key in node.GetAttributeNames() or () if key.startswith(PREFIX)}


def setProvenance(node: Any, metadata: Mapping[str, str]) -> None:
    for key in provenanceOf(node):
        node.RemoveAttribute(key)
    for key, value in metadata.items():
        if key.startswith(PREFIX):
            node.SetAttribute(key, value)


def storeTable(name: str, columns: Mapping[str, Sequence[Any]], node: Any = None) -> Any:
    """Put columns of text or numbers in the table node ``node``, or in a new one, and return the node."""
    node = node or addNode("vtkMRMLTableNode", name)
    with slicer.util.NodeModify(node):
        node.RemoveAllColumns()
        for title, values in columns.items():
            column = vtk.vtkStringArray() if any(isinstance(v, str) for v in values) else vtk.vtkDoubleArray()
            column.SetName(title)
            for value in values:
                column.InsertNextValue(value)
            node.AddColumn(column)
        node.SetUseColumnTitleAsColumnHeader(True)
    return node


def _storable(array: np.ndarray) -> np.ndarray:
    """The same values in a type that a volume node accepts."""
    if array.dtype == bool:
        return array.astype(np.uint8)
    if array.dtype == np.float16:
        return array.astype(np.float32)
    if array.dtype.kind in "iu" and array.dtype.itemsize == 8:
        narrow = array.astype(np.int32)
        return narrow if np.array_equal(narrow, array) else array.astype(np.float64)
    return array
