"""A volume of the scene with its lesion mask."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk
from slicer.i18n import tr as _
from vtk.util.numpy_support import vtk_to_numpy

from patchsynth.errors import InputError
from patchsynth.filling.masks import marked_voxels
from patchsynth.filling.options import FillOptions
from patchsynth.preprocess.masks import to_grid
from patchsynth.slicer_support.nodes import (
    SEGMENTATION,
    addSegmentation,
    maskFromNode,
    resultName,
    visibleSegmentIds,
    volumeFromNode,
)
from patchsynth.volume import Volume, grid_of

COLOUR = (1.0, 0.35, 0.2)
LABELMAP_FORM = "Binary labelmap"


@dataclass(frozen=True)
class Row:
    """``mask`` is a volume node or a segmentation; of that, ``segmentId`` or else all visible segments count."""

    volume: Any
    mask: Any
    segmentId: str = ""

    @property
    def segmentation(self) -> Any:
        return self.mask if self.mask is not None and self.mask.IsA(SEGMENTATION) else None

    @property
    def segmentIds(self) -> list[str]:
        return [self.segmentId] if self.segmentId else visibleSegmentIds(self.mask)

    def marked(self, options: FillOptions) -> Volume:
        """The mask as booleans. The options' threshold and labels apply to a volume node, not to segments."""
        if self.segmentation is None:
            mask = volumeFromNode(self.mask, copy=False)
            return Volume(marked_voxels(mask, options), mask.affine, mask.name)
        segmentIds = self.segmentIds
        segments = [self.mask.GetSegmentation().GetSegment(segmentId) for segmentId in segmentIds]
        if None in segments:
            raise InputError(_("{name} no longer has the chosen segment.").format(name=self.mask.GetName()))
        scan, parent = volumeFromNode(self.volume, copy=False), self.mask.GetParentTransformNode()
        if (parent and not parent.IsTransformToWorldLinear()) or not all(
            s.GetRepresentation(LABELMAP_FORM) for s in segments
        ):
            return Volume(maskFromNode(self.mask, self.volume, segmentIds).array > 0, scan.affine, self.mask.GetName())
        marked, outside = np.zeros(scan.array.shape, bool), 0
        for layer in _layers(segments, parent):
            lesions, lost = to_grid(layer, grid_of(scan))
            marked |= lesions
            outside += lost
        if outside and not marked.any():
            problem = _("The segments of {mask} lie wholly outside {volume}. Do they belong together?")
            raise InputError(problem.format(mask=self.mask.GetName(), volume=scan.name))
        return Volume(marked, scan.affine, self.mask.GetName())


def _layers(segments: list[Any], parent: Any) -> Iterator[Volume]:
    """The segments' voxels, read in place: Slicer's export makes a whole volume and two nodes for each segment."""
    toWorld, values = vtk.vtkMatrix4x4(), dict[Any, list[int]]()
    if parent is not None:
        parent.GetMatrixTransformToWorld(toWorld)
    for segment in segments:
        values.setdefault(segment.GetRepresentation(LABELMAP_FORM), []).append(segment.GetLabelValue())
    for image, labels in values.items():
        if image.IsEmpty() or image.GetPointData().GetScalars() is None:
            continue
        toSegmentation, firstVoxel = vtk.vtkMatrix4x4(), np.eye(4)
        image.GetImageToWorldMatrix(toSegmentation)
        firstVoxel[:3, 3] = image.GetExtent()[::2]
        affine = slicer.util.arrayFromVTKMatrix(toWorld) @ slicer.util.arrayFromVTKMatrix(toSegmentation) @ firstVoxel
        array = vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])
        yield Volume(array == labels[0] if len(labels) == 1 else np.isin(array, labels), affine)


def editableMask(row: Row, options: FillOptions) -> Any:
    """A new segmentation on the volume's grid, with one segment: a copy of the row's mask, or empty."""
    grid = grid_of(volumeFromNode(row.volume, copy=False))
    lesions = None if row.mask is None else to_grid(row.marked(options), grid)[0]
    node = addSegmentation(resultName(_("lesions"), row.volume), row.volume)
    segmentId = node.GetSegmentation().AddEmptySegment("", _("lesions"), COLOUR)
    if lesions is not None and lesions.any():
        slicer.util.updateSegmentBinaryLabelmapFromArray(lesions.astype(np.uint8), node, segmentId, row.volume)
    return node
