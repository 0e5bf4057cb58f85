"""Labels to and from the scene: a segmentation with its colour table and its table of volumes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _

from patchsynth.database.labels import Label
from patchsynth.errors import InputError
from patchsynth.fusion.result import FusionResult
from patchsynth.fusion.table import structures
from patchsynth.report.pictures import label_colour
from patchsynth.slicer_support.nodes import (
    LABELMAP,
    addNode,
    addSegmentation,
    resultName,
    setProvenance,
    storeTable,
    storeVolume,
)

_LARGEST_VALUE = 2**31 - 1
_LONGEST_COLOUR_TABLE = 65_536
_DEFAULT_COLOURS = ("vtkMRMLColorTableNodeLabels", "vtkMRMLColorTableNodeFileGeneric")
"""How the IDs of the tables that Slicer gives any labelmap begin. Their names say nothing about an atlas's labels."""


def storeSegmentation(result: FusionResult, scan: Any) -> Any:
    """A segment for each label that won somewhere, with its value, name and colour."""
    assert result.labels is not None
    looks = _looks(result)
    if max(looks, default=0) > _LARGEST_VALUE:
        raise InputError(_("Slicer cannot show label values above {limit}.").format(limit=_LARGEST_VALUE))
    node = addSegmentation(resultName(result.labels.name, scan), scan, filled=True)
    node.GetDisplayNode().SetOpacity2DFill(0.25)
    setProvenance(node, result.labels.metadata)
    array = result.labels.array
    labels = replace(result.labels, array=array.astype(np.int32) if array.itemsize > 2 else array)
    labelmap = storeVolume(labels, like=scan, nodeClass=LABELMAP)
    try:
        if max(looks, default=0) < _LONGEST_COLOUR_TABLE:
            # Slicer exports a segment under the value that this table has for its name.
            colours = _colourTable(looks, resultName(_("label colours"), scan))
            labelmap.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
        else:
            slicer.mrmlScene.RemoveNode(labelmap.GetDisplayNode())
        if not slicer.modules.segmentations.logic().ImportLabelmapToSegmentationNode(labelmap, node):
            raise InputError(_("Slicer could not turn the labels into segments."))
    finally:
        slicer.mrmlScene.RemoveNode(labelmap)
    with slicer.util.NodeModify(node):
        for index in range(node.GetSegmentation().GetNumberOfSegments()):
            segment = node.GetSegmentation().GetNthSegment(index)
            name, colour = looks[segment.GetLabelValue()]
            segment.SetName(name)
            segment.SetColor(*colour)
    return node


def storeVolumesTable(result: FusionResult, scan: Any) -> Any:
    looks, rows = _looks(result), structures(result)
    columns: dict[str, list[Any]] = {
        _("Segment"): [name for name, colour in looks.values()],
        _("Label"): [str(value) for value in looks],
        _("Volume (mL)"): list(result.label_ml.values()),
        _("Confidence"): [f"{row.confidence:.2f}" + _(" (low)") * row.low_confidence for row in rows],
        _("Left - right (%)"): [
            "" if row.asymmetry_percent is None else f"{row.asymmetry_percent:+.0f}" for row in rows
        ],
    }
    return storeTable(resultName(_("volumes"), scan), columns)


def labelsOf(labelmaps: Iterable[Any]) -> dict[int, Label]:
    """The names and colours in the colour table of the first labelmap node that has one of its own."""
    for node in labelmaps:
        colours = node.GetDisplayNode().GetColorNode() if node.GetDisplayNode() else None
        if node.IsA(LABELMAP) and colours is not None and not colours.GetID().startswith(_DEFAULT_COLOURS):
            labels, rgba = {}, [0.0] * 4
            for value in range(1, colours.GetNumberOfColors()):
                if colours.GetColorDefined(value) and colours.GetColorName(value) and colours.GetColor(value, rgba):
                    red, green, blue = (round(255 * channel) for channel in rgba[:3])
                    labels[value] = Label(colours.GetColorName(value), (red, green, blue))
            return labels
    return {}


def _looks(result: FusionResult) -> dict[int, tuple[str, list[float]]]:
    """Each label's name, made unique by its value if need be, and its colour from 0 to 1."""
    table = {value: result.label_table[value] for value in result.label_ml}
    uses = Counter(label.name for label in table.values())
    return {
        value: (name if uses[name] == 1 else f"{name} {value}", [part / 255 for part in label_colour(value, colour)])
        for value, (name, colour) in table.items()
    }


def _colourTable(looks: dict[int, tuple[str, list[float]]], name: str) -> Any:
    node = addNode("vtkMRMLColorTableNode", name)
    with slicer.util.NodeModify(node):
        node.SetTypeToUser()
        node.SetHideFromEditors(False)
        node.SetNumberOfColors(max(looks, default=0) + 1)
        node.SetColor(0, "Background", 0.0, 0.0, 0.0, 0.0)
        for value, (label, colour) in looks.items():
            node.SetColor(value, label, *colour, 1.0)
    return node
