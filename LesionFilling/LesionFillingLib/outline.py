"""The outline of a mask that is a volume, which Slicer would show opaque or not at all."""

from __future__ import annotations

from typing import Any

import slicer

from patchsynth.slicer_support.nodes import inScene
from patchsynth.volume import Volume, bounding_box, crop

from .rows import COLOUR, LABELMAP_FORM
from .segments import orientedImage


class MaskOutline:
    """A segmentation that no selector lists and no scene file holds."""

    def __init__(self) -> None:
        self.node: Any = None
        self._drawn: object = None

    def show(self, marked: Volume | None, maskNode: Any = None) -> None:
        """Outline the voxels ``marked`` of a volume node, or nothing."""
        part = crop(marked, bounding_box(marked.array)) if marked and marked.array.any() else None
        wanted = part and (part.affine.tobytes(), part.array.shape, part.array.tobytes())
        if wanted == self._drawn and inScene(self.node):
            return
        if inScene(self.node) and not slicer.mrmlScene.IsClosing():
            slicer.mrmlScene.RemoveNode(self.node)
        self.node, self._drawn = None, wanted
        if part is None:
            return
        self.node, display = slicer.vtkMRMLSegmentationNode(), slicer.vtkMRMLSegmentationDisplayNode()
        # The segment comes first: the Data module complains of changes to a segmentation that it does not list.
        self.node.GetSegmentation().AddSegment(_segment(part))
        display.SetVisibility2DFill(False)
        for node in (display, self.node):
            node.SetHideFromEditors(True)
            node.SetSaveWithScene(False)
        self.node.SetAndObserveDisplayNodeID(slicer.mrmlScene.AddNode(display).GetID())
        slicer.mrmlScene.AddNode(self.node)
        for composite in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode"):
            if composite.GetLabelVolumeID() == maskNode.GetID():  # It would hide the fill.
                composite.SetLabelVolumeID(None)


def _segment(mask: Volume) -> Any:
    segment = slicer.vtkSegment()
    segment.SetName(mask.name)
    segment.SetColor(*COLOUR)
    segment.AddRepresentation(LABELMAP_FORM, orientedImage(mask.array, mask.affine))
    return segment
