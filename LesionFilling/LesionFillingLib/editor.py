"""Slicer's Segment Editor, cut down to the tools that suit lesions."""

from __future__ import annotations

from typing import Any

import slicer

from .rows import Row

_EFFECTS = ("Paint", "Erase", "Draw", "Level tracing", "Threshold", "Scissors", "Islands", "Margin", "Smoothing")
_NODE_CLASS, _NODE_TAG = "vtkMRMLSegmentEditorNode", "LesionFilling"
_UNDO_STATES = 20
_SPHERE_OFFERED = "PatchSynth.SphereBrushOffered"


class LesionEditor:
    """It has an editor node of its own, so the Segment Editor module keeps its selection."""

    def __init__(self, layout: Any) -> None:
        self.widget = widget = slicer.qMRMLSegmentEditorWidget()
        widget.segmentationNodeSelectorVisible = widget.sourceVolumeNodeSelectorVisible = False
        widget.switchToSegmentationsButtonVisible = widget.specifyGeometryButtonVisible = False
        widget.autoShowSourceVolumeNode = widget.unorderedEffectsVisible = False
        widget.setMaximumNumberOfUndoStates(_UNDO_STATES)
        widget.setEffectNameOrder(list(_EFFECTS))
        self._attach()
        widget.setMRMLScene(slicer.mrmlScene)
        layout.addWidget(widget)
        self._shown: Row | None = None
        self._effects = slicer.qSlicerSegmentEditorEffectFactory.instance()
        self._effects.connect("effectRegistered(QString)", self._onEffectRegistered)

    def show(self, row: Row | None) -> None:
        """Edit a row's segmentation; the editor is hidden if it has none."""
        self._attach()
        segmentation = row.segmentation if row else None
        self.widget.setSegmentationNode(segmentation)
        if row and segmentation:
            self.widget.setSourceVolumeNode(row.volume)
            if row != self._shown and segmentation.GetSegmentation().GetSegment(row.segmentId):
                self.widget.setCurrentSegmentID(row.segmentId)
        self._shown = row
        self.widget.setVisible(segmentation is not None)

    def enter(self) -> None:
        self.widget.installKeyboardShortcuts()
        self.widget.updateWidgetFromMRML()

    def exit(self) -> None:
        self.widget.setActiveEffect(None)
        self.widget.uninstallKeyboardShortcuts()
        self.widget.removeViewObservations()

    def release(self) -> None:
        """Let go of the scene's nodes."""
        self._shown = None
        self.widget.setSegmentationNode(None)
        self.widget.removeViewObservations()

    def cleanup(self) -> None:
        self.exit()
        self._effects.disconnect("effectRegistered(QString)", self._onEffectRegistered)

    def _attach(self) -> None:
        node = slicer.mrmlScene.GetSingletonNode(_NODE_TAG, _NODE_CLASS)
        if node is None:
            node = slicer.vtkMRMLSegmentEditorNode()
            node.SetSingletonTag(_NODE_TAG)
            node = slicer.mrmlScene.AddNode(node)
        if node.GetAttribute(_SPHERE_OFFERED) is None:  # A flat brush marks one slice, and the fill rebuilds it.
            node.SetAttribute(_SPHERE_OFFERED, "1")
            node.SetAttribute("BrushSphere", "1")
        self.widget.setMRMLSegmentEditorNode(node)

    def _onEffectRegistered(self) -> None:
        self.widget.updateEffectList()
