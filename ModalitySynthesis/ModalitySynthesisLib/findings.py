"""The regions of an abnormality map above a threshold, as segments and a table."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from patchsynth.abnormality.findings import findings
from patchsynth.slicer_support.nodes import (
    LABELMAP,
    addSegmentation,
    resultName,
    setProvenance,
    storeTable,
    storeVolume,
    visibleSegmentIds,
    volumeFromNode,
)

from .results import ABNORMALITY, FINDINGS, FINDINGS_TABLE, INPUT, hideFindings, updateSummary

MOST_FINDINGS = 50
_COLOUR = (0.2, 0.9, 1.0)


def storeFindings(result: Any, threshold: float, smallest_ml: float) -> None:
    """Replace the findings of a synthesized volume node. Only the largest are kept, as Slicer slows with many."""
    mapNode = result.GetNodeReference(ABNORMALITY)
    abnormality = volumeFromNode(mapNode, copy=False)
    found = findings(abnormality, threshold, smallest_ml)
    regions = found.regions[:MOST_FINDINGS]
    names = [_("Finding {number}").format(number=region.label) for region in regions]
    scan = result.GetNodeReference(INPUT) or result

    segmentation = result.GetNodeReference(FINDINGS) or addSegmentation(resultName(_("findings"), scan), mapNode)
    segmentation.GetSegmentation().RemoveAllSegments()
    if regions:
        labels = np.where(found.labels.array <= MOST_FINDINGS, found.labels.array, 0).astype(np.uint8)
        labelmap = storeVolume(replace(found.labels, array=labels), like=mapNode, nodeClass=LABELMAP)
        try:
            slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(labelmap, segmentation)
        finally:
            slicer.mrmlScene.RemoveNode(labelmap)
    for index, name in enumerate(names):
        segment = segmentation.GetSegmentation().GetNthSegment(index)
        segment.SetName(name)
        segment.SetColor(*_COLOUR)
    setProvenance(segmentation, abnormality.metadata)

    columns = {
        _("Finding"): names,
        _("Volume (mL)"): [region.volume_ml for region in regions],
        _("Peak"): [region.peak for region in regions],
        **{axis: [region.position[index] for region in regions] for index, axis in enumerate("RAS")},
    }
    table = storeTable(resultName(_("findings table"), scan), columns, result.GetNodeReference(FINDINGS_TABLE))
    result.SetNodeReferenceID(FINDINGS, segmentation.GetID())
    result.SetNodeReferenceID(FINDINGS_TABLE, table.GetID())
    updateSummary(result, threshold=threshold, findings=len(found.regions))


def copyForEditing(result: Any) -> Any:
    """A segmentation of the visible findings that the threshold will not overwrite."""
    source = result.GetNodeReference(FINDINGS)
    name = resultName(_("lesions"), result.GetNodeReference(INPUT) or result)
    copy = addSegmentation(name, result.GetNodeReference(ABNORMALITY) or result)
    for segmentId in visibleSegmentIds(source):
        copy.GetSegmentation().CopySegmentFromSegmentation(source.GetSegmentation(), segmentId)
    hideFindings(result)
    return copy
